"""The wild cluster bootstrap (Cameron, Gelbach and Miller 2008): the rows of a cluster share one multiplier.

Where the clusters' totals are skewed, a total draws from its two-point law, and what varies within the cluster changes
sign with it. Without skewness that is the Rademacher multiplier of the whole cluster.
"""

import operator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..geometry.block import ROWS, Block
from ..geometry.clusters import diagonal_beyond
from ..geometry.effects import dummies
from ..geometry.kernel import Kernel
from ..geometry.tall import TallGeometry
from ..shared.memory import require
from ..shared.types import FloatArray, IntArray, UIntArray
from .checks import FEW_UNITS
from .law import Law, NullErrors, Terms, UnitScores
from .recentring import BlockRecentring, Recentring
from .two_point import TwoPoint, estimated_law


def webb_sizes(uniforms: UIntArray, clusters: int) -> FloatArray | float:
    """Few clusters have too few patterns of signs, and their multipliers vary in size too: Webb's (2023) six points."""
    return np.sqrt([1.0, 0.5, 1.5])[uniforms % 3] if clusters < FEW_UNITS else 1.0


@dataclass(frozen=True, eq=False)
class ClusterLaw(Law):
    clusters: IntArray
    totals: TwoPoint
    # The direction of a cluster's total, with norm one in each cluster, and the rest of the errors.
    level: FloatArray
    within: FloatArray
    # As `RowLaw.levels`.
    levels: FloatArray

    @classmethod
    def of(cls, null: NullErrors, clusters: IntArray, power: float) -> "ClusterLaw":
        """From the residuals over m^power."""
        controls = null.controls
        levels = diagonal_beyond(controls, clusters)
        errors = null.resid / np.where(levels > 0, levels, np.inf) ** power
        level = (controls.basis[:, 0] if controls.has_level else 1.0) * (controls.diagonal > 0)
        lengths = np.sqrt(np.bincount(clusters, level**2))
        level = level / np.where(lengths > 0, lengths, 1.0)[clusters]
        totals = np.bincount(clusters, level * errors).astype(float)
        within = errors - level * totals[clusters]
        return cls(clusters, estimated_law(totals, lengths), level, within, levels ** (2 * power - 1))

    @property
    def units(self) -> int:
        return len(self.totals.own)

    @cached_property
    def values(self) -> TwoPoint:
        """The multipliers of the rows of `loadings`: first the totals, and then the signs."""
        ones = np.ones(self.units)
        return TwoPoint(np.append(self.totals.own, ones), np.append(self.totals.partner, -ones))

    @cached_property
    def loadings(self) -> sparse.csr_array:
        return sparse.vstack([dummies(self.clusters, part).T for part in (self.level, self.within)], format="csr")

    @cached_property
    def own(self) -> sparse.csr_array:
        """A row for each cluster, with the errors that it has."""
        return sparse.csr_array(dummies(self.clusters, self.level * self.totals.own[self.clusters] + self.within).T)

    def __call__(self, uniforms: UIntArray) -> FloatArray:
        uniforms = np.tile(uniforms, 2)
        multipliers = self.values(uniforms) * webb_sizes(uniforms, self.units)
        totals, signs = (part[:, self.clusters] for part in np.hsplit(multipliers, 2))
        return totals * self.level + signs * self.within

    def recentring(self, kernel: Kernel, null: NullErrors) -> Recentring:
        return BlockRecentring(kernel, null.controls, null.resid, self.clusters)

    def independent_terms(self) -> tuple[TwoPoint, sparse.csr_array] | None:
        return None if self.totals.skewed else (TwoPoint.symmetric(np.ones(self.units)), self.own)

    def unit_scores(self, geometry: TallGeometry) -> UnitScores:
        require(5 * self.units * geometry.rank, f"The scores of {self.units} clusters", "Test fewer columns at a time.")
        sums, ones = sparse.csc_array(self.own * np.sqrt(self.levels)), np.ones(self.units)
        scores = geometry.reduce_basis(lambda rows, at: sums[:, at] @ rows, operator.add)
        return UnitScores(partial(Block(scores).reduce, axis=ROWS), ones, ones)

    def terms(self, units: IntArray) -> Terms:
        both = np.append(units, units + self.units)
        loadings = sparse.csr_array(self.loadings[both] * np.sqrt(self.levels))
        return Terms(self.values.take(both), loadings, np.tile(np.arange(len(units)), 2))
