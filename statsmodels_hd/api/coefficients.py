"""The public tests of coefficients."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..adjusted.block import adjusted_test
from ..coefficients.columns import column_test
from ..coefficients.corrections import check_correction
from ..coefficients.global_test import global_test
from ..coefficients.sequential import sequential_test
from ..coefficients.statistic import RESAMPLED
from ..reading.adjusted import check_adjustable, read_adjusted
from ..reading.contrasts import design_of, read_contrasts
from ..reading.declared import Declared
from ..reading.ranking import read_ranking
from ..reading.sets import read_weights
from ..results.tests import HDTestResult, SequentialResult
from ..shared.arguments import check_alpha, check_coefficients
from ..shared.types import BlockLike, CellsLike, CoefficientsLike, Fitted, Seed, Selection
from .docstrings import SCANS, TESTS
from .entry import method_of_fits
from .options import check_missing, read_test


@method_of_fits(TESTS)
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
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    weights: CoefficientsLike | None = None,
    directional: float | str = False,
    missing: str = "raise",
    r_matrix: Any = None,
    dependence: Declared | None = None,
    adjust: BlockLike | None = None,
    progress: bool | None = None,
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
    >>> test.pvalue, test.components["pvalue"].idxmin(), test.strongest_column
    (0.0002, 'max', 7)
    """
    missing = check_missing(missing, scan=False)
    request, options = read_test(
        "hd_global_test", results, add, cells, method, calibration, standardize, n_resamples, rng, missing
    )
    options, direction = options.directed(directional)
    if adjust is not None:
        check_adjustable(
            request,
            r_matrix=r_matrix is not None,
            weights=weights is not None,
            directional=directional,
            **{"standardize=False": not standardize, "a calibration other than 'wild'": options.calibration != "wild"},
        )
        design = request.design(*request.split(terms, controls), value=value)
        return adjusted_test(read_adjusted(request, design, adjust), options)
    if r_matrix is not None:
        contrasts = read_contrasts(request, r_matrix, terms=terms, controls=controls, add=add, weights=weights)
        values = contrasts.values + check_coefficients(value, contrasts.labels, "value")
        design = design_of(request, contrasts._replace(values=values))
        emphasis = options.emphasis(None, direction, len(design.names))
        design = replace(design, emphasis=emphasis, geometries={})
        return global_test(request.fit.linearized(design, request.published), options)
    tested, kept = request.split(terms, controls)
    emphasis = options.emphasis(read_weights(weights, tested.names), direction, len(tested.names))
    return global_test(request.design(tested, kept, value=value, emphasis=emphasis), options)


@method_of_fits(TESTS, SCANS)
def hd_column_test(
    results: Fitted,
    terms: Selection = None,
    *,
    controls: Selection = None,
    add: BlockLike | None = None,
    correction: str | None = "maxt",
    alpha: float = 0.05,
    value: CoefficientsLike = 0,
    calibration: str = "auto",
    cells: CellsLike = None,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    missing: str = "skip",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each column of a block alone, given the controls, and adjust the p-values for their number.

    A column that is merely correlated with a causal one is rejected too. For each column given all the others, see
    `coef_ci`.

    Parameters
    ----------
    value : float, array or Series
        The tested coefficients under the null hypothesis. Each column is tested with the others at these values.
    calibration : {"auto", "wild", "permutation", "exact"}
        As for `hd_global_test`. "auto" is "wild", and "exact" gives the classical t tests.

    Returns
    -------
    DataFrame
        One row a column, in the block's order. ``estimate`` is its slope beside the controls, by maximum likelihood
        after a generalized linear model; ``sd``, ``lower`` and ``upper`` are robust, at level `alpha`, and not adjusted
        for selection. ``correlation`` is the partial one. ``statistic`` is the normal score of ``pvalue``; with another
        calibration than "wild" it is the classical t, and the interval is the classical one. Then come
        ``pvalue_adjusted``, ``reject`` and ``note``. With several responses or classes the figures are those of the
        strongest, which the note names. ``attrs`` holds the options, the draws made, and the common notes.

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> genes = rng.normal(size=(80, 2000))
    >>> fit = sm.OLS(genes[:, 7] - genes[:, 30] + rng.normal(size=80), np.ones(80)).fit()
    >>> fit.hd_column_test(add=genes).query("reject")[["estimate", "statistic", "pvalue_adjusted"]].round(3)
        estimate  statistic  pvalue_adjusted
    7      0.806      4.326            0.003
    30    -0.969     -5.429            0.000
    """
    missing, alpha, offered = check_missing(missing, scan=True), check_alpha(alpha), ("exact", *RESAMPLED)
    request, options = read_test(
        "hd_column_test", results, add, cells, "max", calibration, True, n_resamples, rng, missing, offered
    )
    correction = check_correction(correction, options)
    design = request.design(*request.split(terms, controls), value=value)
    value = check_coefficients(value, design.names, "value")
    return column_test(design, value, options, correction, alpha, skip=missing == "skip" and request.added)


@method_of_fits(TESTS)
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
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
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
    request, options = read_test(
        "hd_sequential_test", results, add, cells, method, calibration, standardize, n_resamples, rng
    )
    labels, design_after = read_ranking(request, order, controls)
    return sequential_test(design_after, labels, check_alpha(alpha), options)
