"""The table of `coef_ci` after a nonlinear model. Each row is an `inversion`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..question.design import Design, PerfectFitError
from ..results.score_intervals import Profile, ScoreIntervalsResult
from ..shared.messages import NotApplicableError, Notes, about, listing
from ..shared.progress import Progress
from ..shared.types import FloatArray
from .inversion import profile, score_test


def score_intervals(
    candidates: Sequence[Callable[..., Design] | None],
    names: pd.Index,
    estimates: FloatArray,
    values: FloatArray,
    alpha: float,
) -> ScoreIntervalsResult:
    """Each of `candidates` gives the null design at a value of its coefficient, and is None if that is aliased."""
    if not any(candidates):
        raise NotApplicableError(
            f"coef_ci needs an identified coefficient, and has none in {listing(names) or 'this model'}."
        )
    notes, scores, bar = Notes(), np.full(len(names), np.nan), Progress(len(names), "coefficients")
    profiles = [Profile(np.empty(0), np.empty(0))] * len(names)
    for at, design_at in enumerate(candidates):
        if design_at is None:
            notes.add(
                about(
                    [names[at]], f"{names[at]} is aliased, or varies within a single cluster only, and has no figures."
                )
            )
            continue
        design = design_at(values[at])
        design.dependence.checks.require_units(design.controls, notes, "the intervals are long, or have no end")
        scores[at], sd = score_test(design)
        start = _start(design_at, estimates[at], values[at], sd)
        profiles[at], fitted = profile(design_at, start, alpha), partial(design_at, start, quiet=True)
        notes.joined(design.notes)
        bar.advance(1)
    # At any one estimate the null model is the whole fit, whose residuals hold no effect that was left out.
    whole = fitted()
    whole.dependence.checks.check_residuals(whole.null_resid, whole.controls, None, notes)
    result = ScoreIntervalsResult(
        title="Coefficients, each given all the others",
        statistic_name="z",
        method="score",
        calibration="robust",
        nobs=design.nobs,
        null_hypothesis="the coefficient has the given value" if values.any() else "the coefficient is zero",
        assumptions=design.model.assumptions(design.dependence),
        context={"Response": design.model.label(design.response), "Residual df": design.controls.df - 1},
        notes=notes,
        names=names.tolist(),
        estimate=np.where(np.isnan(scores), np.nan, estimates),
        value=values,
        alpha=float(alpha),
        profiles=profiles,
        scores=scores,
        gives_ratios=design.model.gives_ratios,
    )
    if (unbounded := np.isinf(result.conf_int()).any(axis=1)).any():
        result.notes.append(
            about(
                names[unbounded],
                f"The data bound {listing(names[unbounded])} on one side at most, as when a column separates the "
                "outcome or few rows carry it. Report the bound, and not the estimate.",
            )
        )
    if (outside := ~unbounded & ((estimates < result.lower) | (estimates > result.upper))).any():
        result.notes.append(
            about(
                names[outside],
                f"The fit's estimate of {listing(names[outside])} lies outside its interval. With so many controls it "
                "is biased away from zero, and the interval is corrected for that. Check too that the fit converged.",
            )
        )
    return result


def _start(design_at: Callable[..., Design], estimate: float, value: float, sd: float) -> float:
    """The estimate, unless the information there has all but vanished, as it does under separation."""
    try:
        there = score_test(design_at(estimate, quiet=True))[1] if np.isfinite(estimate) else np.inf
    except PerfectFitError:
        raise PerfectFitError(
            "The model fits its response perfectly, so no error is left from which to tell the estimates' variance. "
            "Check that the response is not a function of the regressors."
        ) from None
    except NotApplicableError:
        return value
    return estimate if there < 10 * sd else value
