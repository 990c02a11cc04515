"""Two-point laws of mean zero, from which the wild draws take their skewness.

Every law of mean zero is a mixture of two-point laws of mean zero (Pinelis 2009). Given the pair that an error belongs
to, it is its own value u with the chance |r| / (|u| + |r|) and otherwise its partner r on the other side of zero,
whatever the shape of the errors. Symmetric errors pair u with -u, which is the Rademacher multiplier. Mammen's
multiplier has one skewness for every row, and so is wrong for both tails at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..shared.types import FloatArray, IntArray, UIntArray

# The shape is estimated within at most this many strata, of this many values on the thinner side of zero. More strata
# follow a shape that changes with the mean, and fewer estimate each better.
_MOST_STRATA, _THINNER_SIDE = 12, 25
# Units with less than this share of the squares hardly move the estimate of the skewness.
_INFLUENTIAL = 0.1


@dataclass(frozen=True, eq=False)
class TwoPoint:
    """Two values of opposite sign for each unit: the one that it has, and the one that it might have had."""

    own: FloatArray
    partner: FloatArray

    @classmethod
    def symmetric(cls, values: FloatArray) -> "TwoPoint":
        return cls(values, -values)

    @cached_property
    def variance(self) -> FloatArray:
        return np.abs(self.own * self.partner)

    @cached_property
    def skewed(self) -> bool:
        return bool((self.own + self.partner).any())

    @cached_property
    def gap(self) -> FloatArray:
        return self.own - self.partner

    @cached_property
    def chance(self) -> FloatArray:
        """That of each unit's own value."""
        return np.divide(np.abs(self.partner), np.abs(self.gap), out=np.ones_like(self.gap), where=self.gap != 0)

    @cached_property
    def _thresholds(self) -> UIntArray:
        return np.clip(np.rint(self.chance * 2.0**32) - 1, 0, 2**32 - 1).astype(np.uint32)

    def take(self, units: IntArray) -> "TwoPoint":
        return TwoPoint(self.own[units], self.partner[units])

    def times(self, factors: FloatArray | float) -> "TwoPoint":
        return TwoPoint(self.own * factors, self.partner * factors)

    def __call__(self, uniforms: UIntArray) -> FloatArray:
        """A draw for each uniform 32-bit integer. Small ones give a unit its own value."""
        values = np.multiply(uniforms <= self._thresholds, self.gap)
        values += self.partner
        return values


def _across(near: FloatArray, far: FloatArray) -> FloatArray:
    """For each size in `near`, the mean size in `far` over the same stretch of their cumulative sums.

    Sizes that are equal up to rounding share a stretch, so that the order of the rows decides nothing.
    """
    order = np.argsort(near)
    ordered, far = near[order], np.sort(far)
    starts = np.append(True, np.diff(ordered) > 1e-9 * ordered[1:])
    edges = np.append(0, np.cumsum(np.add.reduceat(ordered, np.flatnonzero(starts))))
    mass, squares = np.append(0, np.cumsum(far)), np.append(0, np.cumsum(far**2))
    edges *= mass[-1] / edges[-1]
    means = np.diff(np.interp(edges, mass, squares)) / np.maximum(np.diff(edges), 1e-300)
    partners = np.empty_like(near)
    partners[order] = np.clip(means, far[0], far[-1])[np.cumsum(starts) - 1]
    return partners


def _partner_sizes(centred: FloatArray, extremes: bool) -> FloatArray:
    """Matching the two sides outward from zero is exact for errors of one distribution. But it makes small values
    symmetric, and so gives too little variance to rows whose skewed errors have a small scale. A constant ratio of
    partner to value holds at any scale. The short side takes that, and the long tail takes the larger of the two.
    So does the short side if the draws must reach the `extremes` of the tail in any row.
    """
    sizes = np.abs(centred)
    tail, short = sorted((centred > 0, centred < 0), key=np.sum)
    if tail.any():
        ratio = (sizes[tail] @ sizes[tail]) / (sizes[short] @ sizes[short])
        matched = _across(sizes[short], sizes[tail]) if extremes else 0.0
        sizes[tail] = np.maximum(_across(sizes[tail], sizes[short]), sizes[tail] / ratio)
        sizes[short] = np.maximum(matched, sizes[short] * ratio)
    return sizes


def _evidence_of_skew(centred: FloatArray) -> float:
    """The squared z statistic of the sign test about the mean."""
    signs = np.sign(centred)
    spread = signs - signs.mean() - centred * (signs @ centred) / (centred @ centred or 1.0)
    return float(signs.sum() ** 2 / (spread @ spread + 1))


def _strata(values: FloatArray, index: FloatArray | None) -> list[IntArray]:
    """Runs of `index` that hold equally many values from the thinner side of zero."""
    thin = values > 0 if 2 * np.sum(values > 0) < len(values) else values < 0
    count = min(int(thin.sum()) // _THINNER_SIDE, _MOST_STRATA)
    if index is None or count < 2:
        return [np.arange(len(values))]
    index = index.astype(np.float32)  # Rounding error must not split a level of the index.
    cuts = np.unique(np.quantile(index[thin], np.arange(1, count) / count, method="lower"))
    labels = np.searchsorted(cuts, index)
    # Ties in the index can leave a stratum too thin, and then it joins the one before.
    enough = np.bincount(labels[thin], minlength=len(cuts) + 1) >= _THINNER_SIDE // 2
    labels = np.maximum(np.cumsum(enough), 1)[labels]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def estimated_law(values: FloatArray, index: FloatArray | None = None, extremes: bool = False) -> TwoPoint:
    """From the values' own distribution, among units of like `index`. Values of zero stay zero.

    The pairs lean toward symmetry unless the skew is evident, since a few large values of one sign are as likely to be
    unequal variance.
    """
    active = np.flatnonzero(values)
    if not len(active):
        return TwoPoint.symmetric(values)
    strata = [active[part] for part in _strata(values[active], None if index is None else index[active])]
    own = values.copy()
    for units in strata:
        own[units] -= own[units].mean()
    own[np.abs(own) < 1e-12 * np.abs(values).max()] = 0.0
    evidence = sum(_evidence_of_skew(own[units]) for units in strata)
    expected = (np.sqrt(len(strata)) + 1) ** 2
    if evidence <= expected:
        return TwoPoint.symmetric(values)
    weight, sizes = 1 - expected / evidence, np.zeros_like(own)
    for units in strata:
        sizes[units] = _partner_sizes(own[units], extremes)
    return TwoPoint(own, -np.sign(own) * sizes**weight * np.abs(own) ** (1 - weight))


def with_partners_from_others(law: TwoPoint, units: IntArray, index: FloatArray | None) -> TwoPoint:
    """The same law, but these units take their skew from the others alone.

    A few noisy units of one sign would otherwise be their own evidence that such values are rare.
    """
    own = law.own[units]
    if not law.skewed or own @ own < _INFLUENTIAL * (law.own @ law.own):
        return law
    rest = law.own.copy()
    rest[units] = 0.0
    others, partners = estimated_law(rest, index), law.partner.copy()
    for unit, value in zip(units, own, strict=True):
        alike = np.flatnonzero(others.own * value > 0)
        nearest = alike[np.abs(others.own[alike] - value).argmin()] if len(alike) else None
        partners[unit] = -value if nearest is None else value * others.partner[nearest] / others.own[nearest]
    return TwoPoint(law.own, partners)


def binary_law(resid: FloatArray, steps: FloatArray) -> TwoPoint:
    """The known law of a response with two values. `steps` leads from each row's value to the other one.

    A linear fit can leave the range of the response. Such a fitted value is reflected back into it.
    """
    chance = np.abs(resid / steps)
    chance = np.clip(np.minimum(chance, 2 - chance), 0.0, 1.0)
    return TwoPoint(-chance * steps, (1 - chance) * steps)
