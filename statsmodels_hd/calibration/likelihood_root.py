"""Tests by the signed root of a profile likelihood ratio, which is nearly standard normal and nearly linear.

At an end of the parameter space the test is one-sided, which is Self and Liang's (1987) mixture of χ² laws. The ramp of
`Pivot` carries that over to the interval, much as Wu and Neale (2012) do.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from ..shared.types import FloatArray
from .pivot import Pivot

# The profile is evaluated where the root is about this far out, and then at the ends of the interval.
_HEIGHTS = (1.4, 2.8, 5.5)
_MOST_STEPS = 12


@dataclass(frozen=True, kw_only=True)
class RootPivot(Pivot):
    """`roots` fall as the `candidates` rise. Between them they are interpolated, and beyond them they stay."""

    candidates: FloatArray
    roots: FloatArray

    def statistic(self, candidate: float) -> float:
        return float(PchipInterpolator(self.candidates, self.roots)(np.clip(candidate, *self.candidates[[0, -1]])))

    def tails(self, candidate: float) -> tuple[float, float]:
        z = self.statistic(candidate)
        return float(special.ndtr(-z)), float(special.ndtr(z))


def root_pivot(
    height: Callable[[float], float], estimate: float, sd: float, lowest: float, value: float, alpha: float
) -> RootPivot:
    """Of a parameter in [lowest, 1]. `height` is the root's size at a candidate. It is exact at `value`."""
    heights = {estimate: 0.0}

    def visit(candidate: float) -> None:
        if min(abs(candidate - known) for known in heights) > 1e-9:
            heights[candidate] = height(candidate)

    for end in (lowest, 1.0):
        here, slope = estimate, 1 / sd
        for _ in range(_MOST_STEPS):
            wanted = next((each for each in _HEIGHTS if each > heights[here] + 0.5), None)
            if wanted is None or here == end:
                break
            reach = (wanted - heights[here]) / slope
            there = end if reach > abs(end - here) - 1e-6 else here + np.copysign(reach, end - here)
            heights[there] = height(there)
            here, slope = there, max((heights[there] - heights[here]) / abs(there - here), slope / 4)
    visit(value)

    pivot = RootPivot(estimate=estimate, sd=sd, lowest=lowest, highest=1.0, ramp=sd, **_monotone(heights, estimate))
    for bound in pivot.interval(alpha, "two-sided"):
        visit(bound)
    return replace(pivot, **_monotone(heights, estimate))


def _monotone(heights: dict[float, float], estimate: float) -> dict[str, Any]:
    """A candidate stands if one further out does."""
    candidates = np.array(sorted(heights))
    sizes, below = np.array([heights[each] for each in candidates]), candidates < estimate
    roots = np.append(np.minimum.accumulate(sizes[below]), -np.minimum.accumulate(sizes[~below][::-1])[::-1])
    return {"candidates": candidates, "roots": roots}
