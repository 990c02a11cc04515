"""The public tests of coefficients."""

from typing import Any

from ..coefficients.global_test import global_test
from ..coefficients.options import Options
from ..results.tests import HDTestResult
from .request import Request


def hd_global_test(
    results: Any,
    terms: Any = None,
    *,
    controls: Any = None,
    add: Any = None,
    value: Any = 0,
    method: str = "adaptive",
    calibration: str = "auto",
    standardize: bool = True,
    cells: Any = None,
    n_resamples: int = 9999,
    rng: Any = 0,
) -> HDTestResult:
    """Test whether a block of regressors explains anything beyond the controls, for any n and p.

    Parameters
    ----------
    results : statsmodels results
        A fit of OLS, WLS, GLS, GLM, Logit or Poisson. As a method, this is the fit itself.
    terms, controls : optional
        What is tested, or what is kept: column names, formula terms, positions or a mask. Give one or neither. With
        neither, everything but the intercept is tested. The intercept is kept unless `terms` names it.
    add : DataFrame, array, sparse matrix, Dask array or str, optional
        A block outside the model, or a formula's right-hand side to evaluate on the model's data. The whole model is
        then the controls. A DataFrame is matched to the fit by its index.
    value : float, array or Series
        The tested coefficients under the null hypothesis, in the units of the data.
    method : {"adaptive", "lan-wang-tsai", "zhong-chen", "wang-xu", "guo-cheng", "goeman", "max", "f"}
        The statistic. The adaptive test combines five that look for different kinds of signal.
    calibration : {"auto", "wild", "permutation", "exact", "asymptotic"}
        How the statistic becomes a p-value. "wild" allows independent errors of any shape and variance, or the fit's
        clusters; "permutation" needs exchangeable errors; "exact" needs normal errors; "asymptotic" is as published.
        "auto" is "wild", except for the F test of a linear fit without a robust `cov_type`, where it is "exact".
    standardize : bool
        Scale each tested column to unit variance after the controls are removed. The papers do not.
    cells : str, list of str or array, optional
        The cells of a factorial design: columns of the model's data, or one label a row. Their means join the
        controls, permutations stay within them, and "zhong-chen" uses its factorial statistic.
    n_resamples : int
        The number of draws for "wild" and "permutation".
    rng : int, Generator or None
        Whatever ``numpy.random.default_rng`` takes. The default is fixed, so a call repeats.

    Returns
    -------
    HDTestResult
        It unpacks as ``statistic, pvalue``. The adaptive test returns an `AdaptiveTestResult`, and "wang-xu" a
        `WangXuResult`.

    Notes
    -----
    The manual's page on tests of coefficients has the formulas, the limits and the references.

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> age, genes = rng.normal(size=60), rng.normal(size=(60, 2000))
    >>> y = age + 2 * genes[:, 7] + rng.normal(size=60)
    >>> test = sm.OLS(y, sm.add_constant(age)).fit().hd_global_test(add=genes)
    >>> test.pvalue < 0.001, test.components["pvalue"].idxmin()
    (True, 'max')
    """
    request = Request(results, add=add, cells=cells)
    request.fit.require_linear("hd_global_test")
    options = _options(request, method, calibration, standardize, n_resamples, rng)
    return global_test(request.design(*request.split(terms, controls), value=value), options)


def _options(request: Request, method: str, calibration: str, standardize: bool, n_resamples: int, rng: Any) -> Options:
    return Options.choose(
        request.fit.errors,
        request.fit.generalized,
        request.notes,
        method=method,
        calibration=calibration,
        standardize=standardize,
        n_resamples=n_resamples,
        rng=rng,
    )
