"""The public tests of equal variance."""

from dataclasses import replace

from ..heteroscedasticity.dette_munk import dette_munk_test
from ..heteroscedasticity.li_yao import ALRT, CALIBRATIONS, CVT, LiYaoTest, li_yao_test
from ..heteroscedasticity.score import score_test
from ..reading.declared import Declared
from ..reading.outside import read_block, read_order
from ..reading.request import Request
from ..results.tests import HDTestResult
from ..shared.arguments import check_choice, check_draws, check_rng
from ..shared.types import BlockLike, CellsLike, Fitted, Seed
from .entry import method_of_fits

_CALIBRATION = """
calibration : {"auto", "simulation", "moments", "asymptotic"}
    "simulation" draws normal errors on the fit's own design. "moments" fits a distribution to the exact mean and
    variance on that design. "auto" is "moments" with over 2000 rows and 1000 residual degrees of freedom, and
    otherwise "simulation". "asymptotic" is as published.
"""


@method_of_fits(_CALIBRATION)
def het_test_cvt(
    results: Fitted,
    *,
    calibration: str = "auto",
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDTestResult:
    """Li and Yao's coefficient of variation test: are the errors one normal sample of equal variance?

    It keeps its power with many regressors and needs no model for the variance. The statistic is the residuals'
    kurtosis, so heavy tails make it reject too; `het_test_score` is free of that.

    Returns
    -------
    HDTestResult

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(300, 100))
    >>> y = np.exp(0.7 * x[:, 0]) * rng.normal(size=300)
    >>> statistic, pvalue = sm.OLS(y, sm.add_constant(x)).fit().het_test_cvt()
    >>> round(statistic, 2), pvalue
    (8.08, 0.0001)
    """
    return _li_yao(results, CVT, calibration, n_resamples, rng)


@method_of_fits(_CALIBRATION)
def het_test_alrt(
    results: Fitted,
    *,
    calibration: str = "auto",
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDTestResult:
    """Li and Yao's approximate likelihood ratio test: are the errors one normal sample of equal variance?

    It compares the arithmetic and the geometric mean of the squared residuals. A residual that is exactly zero has no
    logarithm, and is left out with a warning.

    Returns
    -------
    HDTestResult
    """
    return _li_yao(results, ALRT, calibration, n_resamples, rng)


def _li_yao(results: Fitted, test: LiYaoTest, calibration: str, n_resamples: int | str, rng: Seed) -> HDTestResult:
    check_choice(calibration, "calibration", CALIBRATIONS)
    design = Request(results, f"het_test_{test.method}").design_for()
    return li_yao_test(design, test, calibration, check_draws(n_resamples), check_rng(rng))


@method_of_fits()
def het_test_score(
    results: Fitted,
    exog_het: BlockLike | None = None,
    *,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDTestResult:
    """Test whether the error variance depends on the regressors, for errors of any shape.

    Parameters
    ----------
    exog_het : DataFrame, array, list of names or str, optional
        The columns that the variance may depend on, in any form that `hd_global_test` takes for ``add``, or as names
        of the model's columns. There may be more of them than rows. The default is the model's regressors.

    Returns
    -------
    HDTestResult

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(300, 20))
    >>> heavy_tails = sm.OLS(rng.standard_t(3, 300), sm.add_constant(x)).fit()
    >>> heavy_tails.het_test_cvt().pvalue, heavy_tails.het_test_score().pvalue
    (0.0001, 0.745)
    """
    request = Request(results, "het_test_score")
    design = candidates = request.design_for()
    if isinstance(exog_het, list | tuple) and all(isinstance(name, str) for name in exog_het):
        chosen = request.model.take(request.model.find(exog_het, "exog_het"))
        candidates = replace(design, block=chosen.block, names=chosen.names)
    elif exog_het is not None:
        chosen = read_block(request.fit, exog_het, "exog_het", with_model=False)
        candidates = replace(design, block=chosen.block, names=chosen.names)
    return score_test(design, candidates, check_draws(n_resamples), check_rng(rng))


@method_of_fits()
def het_test_dette_munk(
    results: Fitted,
    order: CellsLike,
    *,
    calibration: str = "auto",
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDTestResult:
    """Dette and Munk's test of whether the error variance changes smoothly, in any way, along one variable.

    It works from the differences of neighbouring residuals, so a smooth trend that the model has missed does no harm.

    Parameters
    ----------
    order : str, array or Series
        The variable that orders the rows: a column of the model or of its data, or one value a row. Ties are broken at
        random.
    calibration : {"auto", "permutation", "asymptotic"}
        "auto" is "permutation", which allows errors of any shape. "asymptotic" is the statistic's normal limit.

    Returns
    -------
    HDTestResult

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> x = np.linspace(0, 1, 1000)
    >>> y = x + np.exp(np.sin(12 * x)) * np.random.default_rng(0).normal(size=1000)
    >>> sm.OLS(y, sm.add_constant(x)).fit().het_test_dette_munk(x).pvalue < 0.001
    True
    """
    check_choice(calibration, "calibration", ("auto", "permutation", "asymptotic"))
    request = Request(results, "het_test_dette_munk")
    design, (name, values) = request.design_for(), read_order(request.fit, order)
    return dette_munk_test(design, name, values, calibration == "asymptotic", check_draws(n_resamples), check_rng(rng))
