"""The law of the wild draws: one coin for each row or cluster chooses between two values of its errors."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..geometry.clusters import diagonal_beyond
from ..geometry.design import Design
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..shared.types import BoolArray, FloatArray, IntArray, UIntArray
from .pairs import Pairs, binary_pairs, pair_up, paired_as_others

FEW_UNITS = 12
_MILD_SKEW = 0.1
# So few clusters have too few patterns of signs, and their draws vary in size too (Webb's six-point law).
_SIZES = np.sqrt([1.0, 0.5, 1.5])


@dataclass(frozen=True, eq=False)
class RowLaw:
    """Independent rows, in units of the norm of the null residuals."""

    pairs: Pairs
    # For a response with two values, the part of a squared residual that is evidence is this slope times the residual.
    slopes: FloatArray | None = None
    # What the shape of the errors is taken to change with.
    index: FloatArray | None = None
    # See `Design.turns`.
    turns: UIntArray | None = None

    @classmethod
    def of(cls, design: Design, power: float = 1.0, skew: bool = True, extremes: bool = False) -> "RowLaw":
        """From the residuals over m^power. Without `skew` they only change sign, unless their pairs are known.

        e / m is each row's error of prediction from the other rows, so an outlier cannot hide behind its leverage.
        """
        controls, scale = design.controls, norm(design.null_resid)
        resid = design.null_resid / scale
        if design.steps is not None:
            known = binary_pairs(resid, design.steps / scale)
            pairs = Pairs(controls.leveled(known.own), controls.leveled(known.other))
            slopes = known.own + known.other
            if design.family is not None:
                # Removing the controls leaks noise into a drawn residual, which a steep slope magnifies. The residual
                # of a nonlinear fit near the edge of its range has no such noise.
                slopes = slopes / (1 + (1 - controls.diagonal) * design.nobs * slopes**2)
            return cls(pairs, slopes, turns=design.turns)
        errors = controls.leveled(resid, power)
        if not skew:
            return cls(Pairs.symmetric(errors))
        index = _spread_index(controls, errors) if design.means is None else design.means
        return cls(pair_up(errors, index, extremes), index=index)

    @property
    def units(self) -> int:
        return len(self.pairs.own)

    def carried_by(self, rows: IntArray) -> "RowLaw":
        """The law for a block that these rows carry."""
        return self if self.slopes is not None else replace(self, pairs=paired_as_others(self.pairs, rows, self.index))

    def only(self, rows: IntArray) -> "RowLaw":
        """The same law with all other rows held at their values."""
        other = self.pairs.own.copy()
        other[rows] = self.pairs.other[rows]
        return replace(self, pairs=Pairs(self.pairs.own, other))

    def __call__(self, coins: UIntArray) -> FloatArray:
        return self.pairs(coins if self.turns is None else coins + self.turns)


def _spread_index(controls: Residualizer, errors: FloatArray) -> FloatArray | None:
    """The errors' size as the controls predict it from the other rows, if they clearly do."""
    free = controls.rank - controls.has_level
    if not free:
        return None
    sizes = np.abs(errors)
    left = controls.remove(sizes)
    fitted = sizes - controls.leveled(left, 1.0)
    varying = controls.diagonal > 0
    first, second = fitted[varying] - fitted[varying].mean(), sizes[varying] - sizes[varying].mean()
    correlation = first @ second / (norm(first) * norm(second) or 1.0)
    return fitted if special.ndtr(-correlation * np.sqrt(controls.df)) < 1e-3 else None


@dataclass(frozen=True, eq=False)
class ClusterLaw:
    """Independent clusters. The total of a cluster has a partner, and what varies within it changes sign.

    One coin serves both, so without skew the cluster's errors change sign as a whole.
    """

    clusters: IntArray
    totals: Pairs
    # The direction of a cluster's total, with norm one in each cluster, and the rest of the errors.
    level: FloatArray
    within: FloatArray

    @classmethod
    def of(cls, design: Design, clusters: IntArray, power: float = 1.0) -> "ClusterLaw":
        controls = design.controls
        levels = diagonal_beyond(controls, clusters)
        errors = design.null_resid / norm(design.null_resid) / np.where(levels > 0, levels, np.inf) ** power
        level = (controls.basis[:, 0] if controls.has_level else 1.0) * (controls.diagonal > 0)
        lengths = np.sqrt(np.bincount(clusters, level**2))
        level = level / np.where(lengths > 0, lengths, 1.0)[clusters]
        totals = np.bincount(clusters, level * errors).astype(float)
        return cls(clusters, pair_up(totals, lengths), level, errors - level * totals[clusters])

    @property
    def units(self) -> int:
        return len(self.totals.own)

    def parts(self, units: IntArray | slice = slice(None)) -> tuple[Pairs, Pairs]:
        """The multipliers of `level` and of `within`."""
        totals = Pairs(self.totals.own[units], self.totals.other[units])
        return totals, Pairs.symmetric(np.ones(len(totals.own)))

    def __call__(self, coins: UIntArray) -> FloatArray:
        totals, signs = (pairs(coins)[:, self.clusters] for pairs in self.parts())
        errors = totals * self.level + signs * self.within
        return errors * _SIZES[coins % 3][:, self.clusters] if self.units < FEW_UNITS else errors


def lopsidedness(shapes: FloatArray) -> FloatArray:
    """For columns of norm one or zero, what their hollow forms' skewness gains for each unit of squared skewness."""
    second, third, fourth, sixth = shapes
    return np.sqrt(2) * (third**2 - sixth) / np.maximum(second**2 - fourth, 0.01) ** 1.5


def squared_skewness(design: Design) -> float:
    resid = design.null_resid / norm(design.null_resid)
    return len(resid) * float(np.square(resid) @ resid) ** 2


def signs_suffice(squared_skew: float, mean_lopsidedness: ArrayLike, dimension: ArrayLike) -> BoolArray:
    """Whether changes of sign miss little of the statistic's skewness, with `dimension` = (tr K)² / tr K².

    They are then the more powerful, because they leave an outlier in its own row.
    """
    return squared_skew * np.asarray(mean_lopsidedness) < _MILD_SKEW * np.sqrt(dimension)
