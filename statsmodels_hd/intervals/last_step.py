"""Intervals after a generalized linear model, from the last weighted least-squares step of its fit.

That step is a linear regression, so its standard errors are those of `single`: Hadamard, CR2 or Conley's, each with its
degrees of freedom. With many effects those cover better than the inverted score test, and need no further fit. But they
need a likelihood that is nearly quadratic, and a coefficient that rests on few events keeps the score interval.
"""

from dataclasses import fields, replace

import numpy as np
from scipy import special

from ..geometry.effects import dummies
from ..geometry.rank import row_products
from ..results.coefficients import CoefficientsResult
from ..results.score_intervals import Profile, ScoreIntervalsResult
from ..shared.messages import Notes
from ..shared.types import BoolArray, FloatArray
from .options import IntervalOptions
from .single import Estimates, coefficient_intervals

# A Poisson fit takes this route from so many parameters on, and a coefficient from so many effective events on. The
# study `gravity` varies both.
MANY_PARAMETERS, _FEWEST_EVENTS = 20, 10.0


def last_step_intervals(
    step: Estimates, estimates: FloatArray, options: IntervalOptions, values: FloatArray
) -> tuple[CoefficientsResult, BoolArray]:
    """`step` is of the design at the fit's own `estimates`. The mask has the rows that rest on too few events."""
    design = step.full.design
    linear = coefficient_intervals(step, options, values, _share_of_units(step))
    result = replace(
        linear,
        estimate=np.where(np.isnan(linear.estimate), np.nan, estimates),
        sd=linear.sd * design.model.link_unit,
        assumptions=design.model.assumptions(design.dependence),
        context={
            "Response": design.model.label(design.response),
            "Residuals": "of the fit's last least-squares step",
            "Residual df": step.full.df,
        },
        gives_ratios=design.model.gives_ratios,
    )
    rough = np.zeros(len(estimates), dtype=bool)
    rough[step.known] = design.model.effective_events(step.weights) < _FEWEST_EVENTS
    return result, rough & np.isfinite(result.sd)


def _share_of_units(step: Estimates) -> FloatArray:
    """The degrees of freedom are those of Pearson residuals with equal variances. Where the large means have the larger
    ones, as in trade, only this share as many units carry an estimate's variance.
    """
    design, squares = step.full.design, step.weights**2
    groups, ones = design.pairs.coarsest, np.ones(design.nobs)

    def units(variances: FloatArray) -> FloatArray:
        parts = dummies(groups, variances).T @ squares
        return parts.sum(axis=0) ** 2 / row_products(parts.T)

    return np.minimum(units(ones * design.model.variance_pattern()) / units(ones), 1.0)


def joined(steps: CoefficientsResult, scores: ScoreIntervalsResult, rough: BoolArray) -> ScoreIntervalsResult:
    """One table, in which the `rough` rows are those of `scores`."""
    profiles = [Profile.of_t(*row, steps.alpha) for row in zip(steps.estimate, steps.sd, steps.df, strict=True)]
    statistics = np.sign(steps.statistic) * -special.ndtri(steps.pvalue / 2)
    statistics[rough] = scores.scores
    for at, profile in zip(np.flatnonzero(rough), scores.profiles, strict=True):
        profiles[at] = profile
    given = {
        each.name: getattr(steps, each.name) for each in fields(steps) if each.init and each.name not in ("sd", "df")
    }
    given |= {"notes": Notes(steps.notes).joined(Notes(scores.notes)), "statistic_name": "z"}
    given["method"] = f"{steps.method}, and score where events are few"
    return ScoreIntervalsResult(**given, profiles=profiles, scores=statistics)
