"""The results of intervals and regions."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.nulls import Null
from ..calibration.pivot import Pivot
from ..shared.arguments import check_alpha, check_coefficients, check_number
from ..shared.types import FloatArray
from .base import HDResult
from .tables import cell
from .tests import HDTestResult


@dataclass(frozen=True)
class Scale:
    """The increasing map from the parameter that a pivot tests to the one that is reported.

    `kind` is "linear" (unit * x), "root" (unit * sqrt x), "fraction" (x / (1 + x)) or "odds" (x / (1 - x)).
    """

    kind: str = "linear"
    unit: float = 1.0

    def forward(self, x: float) -> float:
        if self.kind == "fraction":
            return 1.0 if math.isinf(x) else x / (1 + x)
        if self.kind == "odds":
            return math.inf if x >= 1 else x / (1 - x)
        return self.unit * (math.sqrt(x) if self.kind == "root" else x)

    def backward(self, reported: float) -> float:
        if self.kind in ("fraction", "odds"):
            return Scale("odds" if self.kind == "fraction" else "fraction").forward(reported)
        x = reported / self.unit
        return x * x if self.kind == "root" else x

    def sd(self, x: float, sd: float) -> float:
        """A standard error by the delta method. That of a root stays finite at zero."""
        if self.kind == "root":
            return self.unit * sd / max(2 * math.sqrt(x), math.sqrt(sd))
        slope = {"linear": self.unit, "fraction": 1 / (1 + x), "odds": 1 + self.forward(x)}[self.kind]
        return sd * slope * (1 if self.kind == "linear" else slope)


@dataclass(kw_only=True, eq=False, repr=False)
class HDIntervalResult(HDResult):
    """A confidence interval, and the test of `value` that agrees with it. See `HDResult` for the common attributes.

    Attributes
    ----------
    estimate : float
        The bias-corrected estimate, cut to the parameter space.
    conventional : float
        The estimate without the correction, or NaN if there is none.
    lower, upper : float
        The bounds at level `alpha`.
    value, alternative
        What the test is of. Its `statistic` is a normal score: positive if the data point to more than `value`.
        The summary shows that test only if one of the two was given.
    """

    parameter: str
    estimate: float
    conventional: float
    alpha: float
    value: float
    alternative: str
    pivot: Pivot
    scale: Scale
    value_given: bool = False
    lower: float = field(init=False)
    upper: float = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.estimate, self.conventional = float(self.estimate), float(self.conventional)
        self.lower, self.upper = self._bounds(self.alpha)

    def _bounds(self, alpha: float) -> tuple[float, float]:
        lower, upper = (float(self.scale.forward(x)) for x in self.pivot.interval(alpha, self.alternative))
        if self.calibration != "asymptotic" and self.alternative == "two-sided":
            lower, upper = min(lower, self.estimate), max(upper, self.estimate)
        if self.calibration == "asymptotic" or (self.pvalue <= alpha) != (lower <= self.value <= upper):
            return lower, upper
        # `value` lies within the search's tolerance of a bound, and the test has the last word.
        if self.pvalue > alpha:
            return min(lower, self.value), max(upper, self.value)
        too_small, too_large = self.pivot.side_pvalues(self.scale.backward(self.value), self.alternative)
        edge = math.nextafter(self.value, math.inf if too_small < too_large else -math.inf)
        return (edge, max(upper, edge)) if too_small < too_large else (min(lower, edge), edge)

    @property
    def effect(self) -> FloatArray:
        """The estimate, as an array of one element."""
        return np.array([self.estimate])

    @property
    def sd(self) -> FloatArray:
        """An approximate standard error, as an array of one element. The default interval is not built from it."""
        return np.array([self.scale.sd(self.pivot.inside, self.pivot.sd)])

    @property
    def c_names(self) -> list[str]:
        """The row label of `summary_frame`."""
        return [self.parameter]

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """The bounds in an array of shape (1, 2), computed anew for another `alpha`."""
        same = alpha is None or alpha == self.alpha
        return np.array([(self.lower, self.upper) if same else self._bounds(check_alpha(alpha))])

    def pvalue_at(self, value: float) -> float:
        """The p-value of the same test for another null value."""
        candidate = candidate_for(check_number(value, "value"), self.pivot, self.scale, self.parameter)
        return self.pivot.pvalue(candidate, self.alternative)

    @property
    def _shows_test(self) -> bool:
        return self.value_given or self.value != 0 or self.alternative != "two-sided"

    def _figures(self, alpha: float | None) -> dict[str, object]:
        lower, upper = self.conf_int(alpha)[0]
        conventional = {} if math.isnan(self.conventional) else {"Conventional estimate": self.conventional}
        return {
            "Estimate": self.estimate,
            **conventional,
            f"{100 * (1 - (alpha or self.alpha)):.6g}% interval": f"[{cell(lower)}, {cell(upper)}]",
            **({"Alternative": self.alternative} if self._shows_test else {}),
            **super()._figures(alpha),
        }

    def _columns(self, alpha: float | None) -> dict[str, object]:
        lower, upper = self.conf_int(alpha)[0]
        estimates = {"estimate": self.estimate, "conventional": self.conventional, "sd": self.sd[0]}
        return {**estimates, "lower": lower, "upper": upper, **super()._columns(alpha)}


def candidate_for(value: float, pivot: Pivot, scale: Scale, parameter: str) -> float:
    """A reported value in the pivot's own scale."""
    lowest, highest = scale.forward(pivot.lowest), scale.forward(pivot.highest)
    if not lowest <= value <= highest:
        raise ValueError(f"value={value} is impossible: the {parameter} lies between {lowest:g} and {highest:g}.")
    return min(scale.backward(value), 1e250)


@dataclass(kw_only=True, eq=False, repr=False)
class BetaRegion(HDTestResult):
    """A confidence region for the coefficients: the points whose distance from `center` lies between two radii.

    Attributes
    ----------
    center : Series
        The least-squares coefficients.
    inner_radius, outer_radius : float
        The inner radius is zero for the ball.
    """

    coefficients: dict[Any, float]
    alpha: float
    alternative: str
    # A distance d from the centre has the statistic ((d / unit)² - bias) / spread.
    unit: float
    bias: float
    spread: float
    null: Null
    value_given: bool = True
    inner_radius: float = field(init=False)
    outer_radius: float = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inner_radius, self.outer_radius = self._radii(self.alpha)

    @property
    def _shows_test(self) -> bool:
        return self.value_given

    def _radii(self, alpha: float) -> tuple[float, float]:
        def radius(probability: float) -> float:
            return self.unit * math.sqrt(max(self.bias + self.spread * self.null.isf(probability), 0.0))

        return (0.0, radius(alpha)) if self.alternative == "larger" else (radius(1 - alpha / 2), radius(alpha / 2))

    @property
    def center(self) -> pd.Series:
        """The least-squares coefficients."""
        return pd.Series(self.coefficients)

    @property
    def radii(self) -> tuple[float, float]:
        """The inner and the outer radius."""
        return self.inner_radius, self.outer_radius

    def contains(self, beta: Any) -> bool:
        """Whether the region holds these coefficients: a scalar, an array, or a Series that is matched by name."""
        center = self.center
        gap = (check_coefficients(beta, center.index, "beta") - center.to_numpy()) / self.unit
        return bool(self.inner_radius <= self.unit * np.linalg.norm(gap) <= self.outer_radius)

    def _columns(self, alpha: float | None) -> dict[str, object]:
        inner, outer = self.radii if alpha is None else self._radii(check_alpha(alpha))
        return {"inner_radius": inner, "outer_radius": outer, **super()._columns(alpha)}

    def _figures(self, alpha: float | None) -> dict[str, object]:
        radii = self._columns(alpha)
        return {
            "Region": f"{100 * (1 - (alpha or self.alpha)):.6g}% {'ball' if self.alternative == 'larger' else 'shell'}",
            "Distance from the estimate": f"[{cell(radii['inner_radius'])}, {cell(radii['outer_radius'])}]",
            **super()._figures(alpha),
        }
