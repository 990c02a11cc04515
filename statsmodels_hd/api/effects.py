"""The effects that go into a paper: single coefficients, their combinations, and instrumented ones."""

from typing import Any

from ..adjusted.intervals import METHODS as ADJUSTMENTS
from ..adjusted.intervals import adjusted_intervals
from ..instruments.confidence_set import METHODS, confidence_set
from ..intervals import last_step
from ..intervals.options import IntervalOptions
from ..intervals.score import score_intervals
from ..intervals.single import Estimates, coefficient_intervals
from ..question.applicability import LINEAR
from ..reading.adjusted import check_adjustable, read_adjusted
from ..reading.contrasts import Contrasts, candidates_of, combinations_of, one_at_a_time, read_contrasts
from ..reading.declared import Declared
from ..reading.instruments import read_instrumented
from ..reading.request import Request
from ..results.coefficients import CoefficientsResult
from ..results.instruments import IVResult
from ..results.score_intervals import ScoreIntervalsResult
from ..shared.arguments import check_alpha, check_choice, check_coefficients, check_draws, check_number, check_rng
from ..shared.types import BlockLike, CoefficientsLike, Fitted, FloatArray, Seed, Selection
from .docstrings import INTERVALS
from .entry import method_of_fits


@method_of_fits(INTERVALS)
def coef_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: CoefficientsLike = 0,
    calibration: str = "auto",
    r_matrix: Any = None,
    dependence: Declared | None = None,
    adjust: BlockLike | None = None,
    method: str = "auto",
    progress: bool | None = None,
) -> CoefficientsResult:
    """Confidence intervals for single coefficients or their combinations, such as a treatment among many controls.

    Without `adjust` the estimates are the fit's own. After a linear model the standard error is the Hadamard one, which
    is unbiased under any variances and any number of controls. For a clustered fit it is CR2, and with
    ``cov_type="HAC"`` it comes from a fitted autoregression. Each has its own degrees of freedom. After a generalized
    linear or a Cox model the interval inverts the robust score test, and ``summary_frame(exponentiate=True)`` gives
    odds, rate or hazard ratios. After a Poisson fit of many parameters, and under spatial dependence, it is that of the
    fit's last least-squares step, unless the coefficient rests on few events.

    Parameters
    ----------
    value : float, array or Series
        The null values of the tests.
    calibration : {"auto", "robust", "finite-sample"}
        "auto" is "robust". "finite-sample" is the classical t interval, for a linear model with independent errors of
        equal variance.
    method : {"auto", "moments", "double-selection"}
        How to allow for `adjust`. "auto" is "moments", which holds however many of those controls confound.
        "double-selection" is shorter, holds only if few do, and needs scikit-learn. Its result has ``selected``.

    Returns
    -------
    CoefficientsResult

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> x = sm.add_constant(rng.normal(size=(200, 80)))
    >>> y = 0.5 * x[:, 1] + np.abs(x[:, 1]) * rng.normal(size=200)
    >>> sm.OLS(y, x).fit().coef_ci(terms="x1").conf_int().round(2)
    array([[0.13, 0.74]])
    """
    options = IntervalOptions(alpha, 0, "two-sided", calibration)
    request = Request(results, "coef_ci", add=add, calibration=calibration)
    linear = request.fit.kind is LINEAR
    check_choice(calibration, "calibration", ("auto", "robust", *["finite-sample"] * linear))
    if check_choice(method, "method", ADJUSTMENTS) != "auto" and adjust is None:
        raise ValueError(f"method={method!r} allows for further controls. Give them as adjust=.")
    if adjust is not None:
        check_adjustable(request, r_matrix=r_matrix is not None, calibration=not options.robust)
        design = request.design_for(terms, controls)
        values = check_coefficients(value, design.names, "value")
        return adjusted_intervals(read_adjusted(request, design, adjust), method, values, alpha)
    if r_matrix is None and linear:
        design = request.design_for(terms, controls)
        return coefficient_intervals(Estimates.of(design), options, check_coefficients(value, design.names, "value"))
    if r_matrix is None:
        contrasts = one_at_a_time(request, terms, controls)
    else:
        contrasts = read_contrasts(request, r_matrix, terms=terms, controls=controls, add=add)
    values = contrasts.values + check_coefficients(value, contrasts.labels, "value")
    if linear:
        design, matrix = combinations_of(request, contrasts)
        return coefficient_intervals(Estimates.of(design, (contrasts.labels, matrix)), options, values)
    return _after_nonlinear(request, contrasts, values, options, singly=r_matrix is None)


def _after_nonlinear(
    request: Request, contrasts: Contrasts, values: FloatArray, options: IntervalOptions, singly: bool
) -> CoefficientsResult:
    """By the fit's last step where that is the better, and otherwise by the score test."""
    estimates = contrasts.matrix @ request.fit.estimates

    def by_score(rows: Any) -> ScoreIntervalsResult:
        candidates = list(candidates_of(request, contrasts.take(rows), lenient=singly))
        return score_intervals(candidates, contrasts.labels[rows], estimates[rows], values[rows], options.alpha)

    if (step := _last_step(request, contrasts, singly)) is None:
        return by_score(slice(None))
    steps, rough = last_step.last_step_intervals(step, estimates, options, values)
    if rough.all():
        return by_score(rough)
    return last_step.joined(steps, by_score(rough), rough) if rough.any() else steps


def _last_step(request: Request, contrasts: Contrasts, singly: bool) -> Estimates | None:
    """After a Poisson fit of many parameters, and where the dependence has no test to invert."""
    fit = request.fit
    most = len(fit.names) + sum(len(factor.levels) for factor in fit.factors.values())
    needed = not fit.dependence.tests_estimates
    if not (needed or (fit.is_poisson and most >= last_step.MANY_PARAMETERS)):
        return None
    design, matrix = combinations_of(request, contrasts, at_estimates=True)
    if singly:
        design = design.take(matrix.argmax(axis=1))
    step = Estimates.of(design, None if singly else (contrasts.labels, matrix))
    return step if needed or step.full.residualizer.rank >= last_step.MANY_PARAMETERS else None


@method_of_fits()
def iv_ci(
    results: Fitted,
    endogenous: Selection = None,
    instruments: BlockLike | None = None,
    *,
    alpha: float = 0.05,
    value: float = 0,
    method: str = "jackknife",
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> IVResult:
    """The effect of one endogenous regressor, with a confidence set that holds for many or weak instruments.

    Parameters
    ----------
    results : statsmodels results
        The least-squares fit of the response on the endogenous regressor and the controls, which may have absorbed
        effects, weights and clusters. Or a fit of one of linearmodels' IV estimators, which names its own instruments.
    endogenous : str or int
        The regressor's name or position.
    instruments : DataFrame, array, sparse matrix, str or list of str
        As ``add`` of `hd_global_test`. One factor, such as ``"C(judge)"``, may have thousands of levels.
    alpha : float
        One minus the confidence level.
    value : float
        The effect that `pvalue` is of.
    method : {"jackknife", "anderson-rubin"}
        The set of the jackknife score, which is the shorter with many instruments. Or Anderson and Rubin's, which is
        empty if the instruments disagree.
    n_resamples : int or "auto"
        The wild draws behind Anderson and Rubin's set. "auto" is 4999, or 50 / `alpha` below a level of 1%.

    Returns
    -------
    IVResult

    Examples
    --------
    The true effect is 1. With 100 judges, two-stage least squares is pulled towards least squares:

    >>> import numpy as np, pandas as pd, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> cases = pd.DataFrame({"judge": np.arange(1000) % 100, "risk": rng.normal(size=1000)})
    >>> cases["x"] = 0.5 * rng.normal(size=100)[cases["judge"]] + cases["risk"]
    >>> found = smhd.ols("y ~ x", cases.eval("y = x + risk + @rng.normal(size=1000)")).fit().iv_ci("x", "C(judge)")
    >>> found.contains(1), found.estimate < found.tsls < found.ols
    (True, True)
    """
    check_choice(method, "method", METHODS)
    question = read_instrumented(Request(results, "iv_ci"), endogenous, instruments)
    draws = check_draws(n_resamples), check_rng(rng)
    return confidence_set(question, method, check_alpha(alpha), float(check_number(value, "value")), *draws)
