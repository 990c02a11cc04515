"""The public tests of coefficients."""

from typing import Any

import numpy as np

from ..coefficients.global_test import global_test
from ..coefficients.sequential import sequential_test
from ..geometry.design import Design
from ..results.tests import HDTestResult, SequentialResult
from ..shared.arguments import check_alpha
from ..shared.messages import listing
from .question import Question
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
    question = Question.of(request, method, calibration, standardize, n_resamples, rng)
    return global_test(question.design(*request.split(terms, controls), value=value), question.options)


def hd_sequential_test(
    results: Any,
    order: Any,
    *,
    alpha: float = 0.05,
    add: Any = None,
    controls: Any = None,
    method: str = "lan-wang-tsai",
    calibration: str = "auto",
    standardize: bool = True,
    cells: Any = None,
    n_resamples: int = 9999,
    rng: Any = 0,
) -> SequentialResult:
    """Find how many of some ranked regressors are needed before the rest explain nothing.

    Step k keeps the first k as controls and tests the rest, for k = 0, 1, ... until a test does not reject. The
    chance of keeping more than are needed is at most `alpha`, so the steps need no further correction.

    Parameters
    ----------
    results : statsmodels results
        Any fit that `hd_global_test` takes. As a method, this is the fit itself.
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
    method, calibration, standardize, cells, n_resamples, rng
        As for `hd_global_test`. Every step starts from the same state of `rng`.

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
    request = Request(results, add=add, cells=cells)
    request.refuse_with_add(controls=controls)
    question = Question.of(request, method, calibration, standardize, n_resamples, rng)
    labels, ranked = request.catalog.ranking(order)
    everything = np.concatenate(ranked)
    if request.added:
        pending, kept = np.arange(len(request.candidates.names)), np.ones(len(request.fit.names), dtype=bool)
    else:
        kept = request.split_at(everything)[1] if controls is None else request.split(controls=controls)[1]
        pending = np.flatnonzero(~kept & ~request.stand_in_references)
        if kept[everything].any():
            both = listing(request.fit.names[everything[kept[everything]]])
            raise ValueError(f"order ranks {both}, and controls keeps it from the start. Name it in one of them.")

    def design_after(count: int) -> Design:
        moved = np.concatenate([everything[:0], *ranked[:count]])
        tested = request.candidates.take(pending[~np.isin(pending, moved)])
        return question.design(tested, kept, also_kept=request.candidates.take(moved) if count else None)

    return sequential_test(design_after, labels, check_alpha(alpha), question.options)
