"""The arguments that all intervals share, and the step from a pivot to a result."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..calibration.pivot import ALTERNATIVES, Pivot
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..question.full_fit import FullFit
from ..results.intervals import HDIntervalResult, Scale, candidate_for
from ..results.routine import CUT, Shorter
from ..shared.arguments import NOT_GIVEN, check_alpha, check_choice, check_number
from ..shared.messages import Notes

PUBLISHED = "many rows, and well-conditioned regressors with even leverage (the published calibration)"
EQUAL_VARIANCE = "independent errors of equal variance"
_OWN = "this package's own, which extends Guo and Cheng's estimate (see Derivations in the manual)"


@dataclass(frozen=True)
class IntervalOptions:
    alpha: float
    value: float
    alternative: str
    calibration: str

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        check_number(self.value, "value")
        check_choice(self.alternative, "alternative", ALTERNATIVES)
        check_choice(self.calibration, "calibration", ("auto", "robust", "finite-sample", "asymptotic"))

    @property
    def published(self) -> bool:
        return self.calibration == "asymptotic"

    @property
    def resolved(self) -> str:
        return "robust" if self.calibration == "auto" else self.calibration

    @property
    def robust(self) -> bool:
        return self.resolved == "robust"

    def assumptions(self, full: FullFit) -> str:
        if self.robust:
            return full.design.dependence.assumption
        return f"{EQUAL_VARIANCE}, and {PUBLISHED}" if self.published else f"{EQUAL_VARIANCE}, without heavy tails"

    def check_cov_type(self, design: Design) -> None:
        if design.dependence.robust and not self.robust:
            design.notes.warn(
                f"{design.dependence.declared}, but calibration={self.calibration!r} assumes "
                "independent errors of equal variance, and may cover too rarely otherwise."
            )

    def least_squares(self, design: Design, purpose: str, geometry: Geometry | None = None) -> FullFit:
        """The full fit that an interval starts from."""
        way_out = (
            "Without them, fve_ci() and snr_ci() still work under a further assumption, and so does hd_global_test()."
        )
        full = FullFit.of(design, purpose, way_out, geometry=geometry)
        self.check_cov_type(design)
        return full

    def result(
        self,
        pivot: Pivot,
        scale: Scale,
        *,
        parameter: str,
        conventional: float,
        method: str,
        assumptions: str,
        nobs: int,
        context: dict[str, object],
        notes: Notes,
        if_equal: Callable[[], Pivot] | None = None,
    ) -> HDIntervalResult:
        """`if_equal` makes the finite-sample pivot of an interval that starts from Guo and Cheng's estimate."""
        if if_equal is not None and not self.published:
            context = context | {"Procedure": _OWN}
            self._complete_notes(notes, if_equal, scale)
        if math.isnan(pivot.sd):
            notes.warn(
                "The published estimate of the variance is negative, so the interval is NaN. The default calibration "
                "always gives one."
            )
        if pivot.inside != pivot.estimate:
            notes.add(f"{CUT} {parameter} fell outside the possible values, and was cut.")
        candidate = candidate_for(self.value, pivot, scale, parameter)
        relation = {"two-sided": "is", "larger": "is at most", "smaller": "is at least"}[self.alternative]
        return HDIntervalResult(
            title=parameter[0].upper() + parameter[1:],
            parameter=parameter,
            estimate=scale.forward(pivot.inside),
            conventional=conventional,
            statistic=pivot.statistic(candidate),
            statistic_name="z",
            pvalue=pivot.pvalue(candidate, self.alternative),
            method=method,
            calibration=self.resolved,
            nobs=nobs,
            null_hypothesis=f"the {parameter} {relation} {self.value:g}",
            assumptions=assumptions,
            context=context,
            notes=notes,
            alpha=float(self.alpha),
            value=float(self.value),
            alternative=self.alternative,
            value_given=self.value is not NOT_GIVEN,
            pivot=pivot,
            scale=scale,
        )

    def _complete_notes(self, notes: Notes, if_equal: Callable[[], Pivot], scale: Scale) -> None:
        for at, note in enumerate(notes):
            if isinstance(note, Shorter):
                notes[at] = note.with_bounds(*map(scale.forward, if_equal().interval(self.alpha, self.alternative)))


def root(variance: float) -> float:
    """The standard deviation, or NaN for a published estimate of the variance that is not positive."""
    return math.sqrt(variance) if variance > 0 else math.nan
