"""The result of `coef_ci` after a nonlinear model."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import special

from ..shared.arguments import check_alpha
from ..shared.types import TINY, FloatArray
from .coefficients import CoefficientsResult

# A profile that gains less than this in a step has levelled off.
LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Profile:
    """The signed normal scores of the tests of some candidates, which ascend."""

    candidates: FloatArray
    scores: FloatArray

    @classmethod
    def of_t(cls, estimate: float, sd: float, df: float, alpha: float) -> "Profile":
        """That of a t test, which is exact at this level."""
        if np.isnan(sd):
            return cls(np.empty(0), np.empty(0))
        half = np.union1d(np.arange(0, 10, 0.05), -special.ndtri(alpha / 2))
        reach = -sd * special.stdtrit(df, special.ndtr(-half))
        return cls(estimate + np.append(-reach[:0:-1], reach), np.append(half[:0:-1], -half))

    def bounds(self, alpha: float) -> tuple[float, float]:
        """Where the score first reaches the critical value on each side of its zero. It may never do so."""
        if not len(self.scores):
            return np.nan, np.nan
        critical, centre = -special.ndtri(alpha / 2), int(np.abs(self.scores).argmin())

        def end(side: int) -> float:
            candidates, scores = self.candidates[centre::side], -side * self.scores[centre::side]
            if not (beyond := np.flatnonzero(scores >= critical)).size:
                return side * np.inf
            around = slice(max(beyond[0] - 1, 0), beyond[0] + 1)
            return float(np.interp(critical, scores[around], candidates[around]))

        return end(-1), end(1)

    def stops_short_of(self, alpha: float) -> bool:
        """Whether the search left off on a side that was still rising, before it reached this level."""
        critical = -special.ndtri(alpha / 2)
        sides = (self.scores[::-1], -self.scores) if len(self.scores) > 1 else ()
        return any(heights[-2] + LEVEL < heights[-1] == heights.max() < critical for heights in sides)


@dataclass(kw_only=True, eq=False, repr=False)
class ScoreIntervalsResult(CoefficientsResult):
    """Intervals that invert score tests. `statistic` is the normal score of the p-value, and `df` is infinite.

    `sd` is the length of the 95% interval over 3.92, for a table or a meta-analysis. The interval is not symmetric.
    """

    profiles: list[Profile]
    scores: FloatArray
    sd: FloatArray = field(init=False)
    df: FloatArray = field(init=False)

    _shown: ClassVar[tuple[str, ...]] = ("estimate", "sd", "statistic", "pvalue")

    def __post_init__(self) -> None:
        self.notes, self.statistic, self.df = list(self.notes), self.scores, np.full(len(self.scores), np.inf)
        self.pvalue = np.maximum(2 * special.ndtr(-np.abs(self.scores)), TINY)
        self.lower, self.upper = self.conf_int().T
        self.sd = np.diff([each.bounds(0.05) for each in self.profiles])[:, 0] / (2 * special.ndtri(0.975))

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """The bounds, with a row for each coefficient. At another level than `alpha` they are interpolated."""
        alpha = check_alpha(self.alpha if alpha is None else alpha)
        if alpha < self.alpha and any(each.stops_short_of(alpha) for each in self.profiles):
            raise ValueError(f"The search for the ends did not go as far as this level. Call coef_ci(alpha={alpha:g}).")
        return np.array([each.bounds(alpha) for each in self.profiles])
