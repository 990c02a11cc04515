"""Tests of every candidate value of a parameter, and the intervals that invert them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from scipy import optimize, special

from ..shared.types import TINY

ALTERNATIVES = ("two-sided", "larger", "smaller")


def normal_score(above: float, below: float) -> float:
    """The z with these upper and lower tails, taken from the smaller one."""
    return -float(special.ndtri(max(above, TINY))) if above < below else float(special.ndtri(max(below, TINY)))


def widened(tails: tuple[float, float], above: float, below: float) -> tuple[float, float]:
    """The tails after the variance of their normal score is multiplied by a factor, one for each tail."""
    z = normal_score(*tails)
    return float(special.ndtr(-z / math.sqrt(above))), float(special.ndtr(z / math.sqrt(below)))


def studentized(deviation: float, variances: tuple[float, float, float], k: int) -> tuple[float, float]:
    """The line a + bs that a deviation must pass to be as many standard errors as the observed one, at σ̂² = s.

    Its variance is v₀ + v₁s + v₂s², with s = 1 for the data and k degrees of freedom behind s. A line keeps the event a
    quadratic form. It is fitted where s lies when the deviation is this extreme; Student's t test, the case
    v₀ = v₂ = 0, comes out right to a few percent of the p-value.
    """
    total = sum(variances)
    constant, linear, quadratic = (part / total for part in variances)
    s = k / (k + deviation / total * deviation * linear)
    height = math.sqrt(constant + s * (linear + s * quadratic))
    slope = (linear / 2 + s * quadratic) / height
    sag = (quadratic - slope**2) / height * s * s / k
    return deviation * (height + sag - slope * s), deviation * slope


@dataclass(frozen=True, kw_only=True)
class Pivot(ABC):
    """A family of tests, one for each candidate in [lowest, highest]. Results keep one, so none may hold the data.

    A two-sided test splits its level evenly between the tails, except within `ramp` of an end of the parameter
    space. There the share of the tail that points outside falls to zero. So the test at zero has its full level, and
    the interval is never empty.
    """

    estimate: float
    sd: float
    lowest: float = 0.0
    highest: float = math.inf
    ramp: float = 0.0

    @property
    def inside(self) -> float:
        """The estimate, cut to the parameter space."""
        return self.clip(self.estimate)

    def clip(self, x: float) -> float:
        return min(max(x, self.lowest), self.highest)

    @abstractmethod
    def tails(self, candidate: float) -> tuple[float, float]:
        """The chances of a statistic at least as large, and at least as small, if the candidate is true."""

    def statistic(self, candidate: float) -> float:
        return normal_score(*self.tails(candidate))

    def _share_below(self, candidate: float, alternative: str) -> float:
        """The share of the level that is spent on a statistic that is too small."""
        if alternative != "two-sided":
            return float(alternative == "smaller")
        ramp = min(self.ramp, (self.highest - self.lowest) / 2)
        if candidate - self.lowest < ramp:
            return 0.5 * (candidate - self.lowest) / ramp
        if self.highest - candidate < ramp:
            return 1 - 0.5 * (self.highest - candidate) / ramp
        return 0.5

    def side_pvalues(self, candidate: float, alternative: str) -> tuple[float, float]:
        """The p-values for "the candidate is too small" and "too large". The test's is the smaller."""
        (above, below), share = self.tails(candidate), self._share_below(candidate, alternative)
        return (
            min(1.0, above / (1 - share)) if share < 1 and candidate < self.highest else 1.0,
            min(1.0, below / share) if share > 0 and candidate > self.lowest else 1.0,
        )

    def pvalue(self, candidate: float, alternative: str) -> float:
        return max(min(self.side_pvalues(candidate, alternative)), TINY)

    def interval(self, alpha: float, alternative: str) -> tuple[float, float]:
        """The candidates that are not rejected."""

        def margin(candidate: float, side: int) -> float:
            # On the scale of normal scores this is nearly linear, so the search takes few steps.
            share = self._share_below(candidate, alternative)
            share = share if side else 1 - share
            if share == 0:
                return 1.0
            tail = self.tails(candidate)[side]
            return normal_score(alpha * share, 1 - alpha * share) - normal_score(tail, 1 - tail)

        lower = self.lowest if alternative == "smaller" else self._crossing(lambda c: margin(c, 0))
        upper = self.highest if alternative == "larger" else self._crossing(lambda c: -margin(c, 1))
        return lower, max(lower, upper)

    def _crossing(self, increasing: Callable[[float], float]) -> float:
        """Where a function crosses zero, searching outward from the estimate; or the end of the space."""
        here = self.inside
        known = {here: increasing(here)}
        downward = known[here] > 0
        end, step = (self.lowest, -2.5 * self.sd) if downward else (self.highest, 2.5 * self.sd)
        for _ in range(100):
            if here == end:
                break
            there = self.clip(here + step)
            known[there] = increasing(there)
            if (known[there] > 0) != downward:
                return optimize.brentq(
                    lambda c: known[c] if c in known else increasing(c), here, there, xtol=1e-11 * self.sd
                )
            here, step = there, 3 * step
        return end


@dataclass(frozen=True, kw_only=True)
class WaldPivot(Pivot):
    """estimate ± z sd, cut to the parameter space. `sd` is NaN where the estimate of the variance is negative.

    If `published`, the p-value is the plain normal one even at an end of the space. `null_sd` replaces `sd` in the
    test of zero.
    """

    published: bool = False
    null_sd: float | None = None

    def statistic(self, candidate: float) -> float:
        return (self.estimate - candidate) / (self.null_sd if self.null_sd and candidate == 0 else self.sd)

    def tails(self, candidate: float) -> tuple[float, float]:
        z = self.statistic(candidate)
        return float(special.ndtr(-z)), float(special.ndtr(z))

    def pvalue(self, candidate: float, alternative: str) -> float:
        if not self.published:
            return super().pvalue(candidate, alternative)
        above, below = self.tails(candidate)
        return max({"larger": above, "smaller": below, "two-sided": 2 * min(above, below)}[alternative], TINY)

    def interval(self, alpha: float, alternative: str) -> tuple[float, float]:
        if math.isnan(self.sd):
            return math.nan, math.nan
        reach = -self.sd * float(special.ndtri(alpha / 2 if alternative == "two-sided" else alpha))
        lower = -math.inf if alternative == "smaller" else self.estimate - reach
        upper = math.inf if alternative == "larger" else self.estimate + reach
        return self.clip(lower), self.clip(upper)
