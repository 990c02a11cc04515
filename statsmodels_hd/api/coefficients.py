"""The public tests of coefficients."""

from ..coefficients.global_test import global_test
from ..coefficients.sequential import sequential_test
from ..reading.ranking import read_ranking
from ..results.tests import HDTestResult, SequentialResult
from ..shared.arguments import check_alpha
from ..shared.types import BlockLike, CellsLike, CoefficientsLike, Fitted, Seed, Selection
from .docstrings import TESTS, documented
from .options import read_test


@documented(TESTS)
def hd_global_test(
    results: Fitted,
    terms: Selection = None,
    *,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: CoefficientsLike = 0,
    method: str = "adaptive",
    calibration: str = "auto",
    standardize: bool = True,
    cells: CellsLike = None,
    n_resamples: int = 9999,
    rng: Seed = 0,
) -> HDTestResult:
    """Test whether a block of regressors explains anything beyond the controls, for any n and p.

    Parameters
    ----------
    value : float, array or Series
        The tested coefficients under the null hypothesis, in the units of the data.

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
    request, options = read_test(results, add, cells, method, calibration, standardize, n_resamples, rng)
    return global_test(request.design(*request.split(terms, controls), value=value), options)


@documented(TESTS)
def hd_sequential_test(
    results: Fitted,
    order: Selection,
    *,
    alpha: float = 0.05,
    add: BlockLike | None = None,
    controls: Selection = None,
    method: str = "lan-wang-tsai",
    calibration: str = "auto",
    standardize: bool = True,
    cells: CellsLike = None,
    n_resamples: int = 9999,
    rng: Seed = 0,
) -> SequentialResult:
    """Find how many of some ranked regressors are needed before the rest explain nothing.

    Step k keeps the first k as controls and tests the rest, for k = 0, 1, ... until a test does not reject. The
    chance of keeping more than are needed is at most `alpha`, so the steps need no further correction. Every step
    starts from the same state of `rng`.

    Parameters
    ----------
    order : list
        Names, formula terms or positions, the most important first. The ranking must not use the response.
    alpha : float
        The level of each step.
    add : DataFrame, array, sparse matrix, Dask array or str, optional
        The block that holds the ranked columns. Its other columns are tested at every step, and the whole model is
        kept.
    controls : optional
        Without `add`, the columns of the model that are kept from the start; all others are tested. By default, those
        that `order` does not name.

    Returns
    -------
    SequentialResult

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(150, 200))
    >>> fit = sm.OLS(3 * x[:, 0] + 2 * x[:, 1] + rng.normal(size=150), np.ones(150)).fit()
    >>> fit.hd_sequential_test(range(200), add=x).selected
    [0, 1]
    """
    request, options = read_test(results, add, cells, method, calibration, standardize, n_resamples, rng)
    labels, design_after = read_ranking(request, order, controls)
    return sequential_test(design_after, labels, check_alpha(alpha), options)
