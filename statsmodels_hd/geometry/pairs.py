"""The pairs of rows whose errors may be correlated. All other pairs are independent."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray, IntArray
from .effects import dummies
from .locations import Locations
from .rank import row_products


class Pairs(ABC):
    @property
    @abstractmethod
    def coarsest(self) -> IntArray:
        """The codes of the fewest groups within which every pair is one of these. Their number limits the precision."""

    @property
    def partition(self) -> IntArray:
        """The same, for a method that needs rows of different groups to be independent."""
        return self.coarsest

    @abstractmethod
    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        """For each column, Σ parts[i] parts[j] over the pairs: the sandwich estimate of the variance of its sum."""

    def hold(self, groups: IntArray) -> bool:
        """Whether every pair within each of these groups is one of them."""
        owners = np.zeros(groups.max() + 1, dtype=self.coarsest.dtype)
        owners[groups] = self.coarsest
        return bool((owners[groups] == self.coarsest).all())


@dataclass(frozen=True, eq=False)
class Rows(Pairs):
    """Each row with itself alone."""

    nobs: int

    @property
    def coarsest(self) -> IntArray:
        return np.arange(self.nobs)

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        return row_products(parts.T)


@dataclass(frozen=True, eq=False)
class Clusters(Pairs):
    """The rows that have the same code."""

    codes: IntArray

    @property
    def coarsest(self) -> IntArray:
        return self.codes

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        totals = dummies(self.codes, np.ones(len(parts))).T @ parts
        return row_products(totals.T)


@dataclass(frozen=True, eq=False)
class TwoFactors(Pairs):
    """The rows that share a cluster of either factor. The first has the fewer clusters."""

    first: Clusters
    second: Clusters

    @cached_property
    def cells(self) -> Clusters:
        """The rows that share both."""
        keys = self.first.codes.astype(np.int64) * (self.second.codes.max() + 1) + self.second.codes
        return Clusters(np.unique(keys, return_inverse=True)[1])

    @property
    def coarsest(self) -> IntArray:
        return self.first.codes

    @property
    def partition(self) -> IntArray:
        raise NotApplicableError("This method needs independent groups of rows, which two-way clusters do not give.")

    def hold(self, groups: IntArray) -> bool:
        return self.first.hold(groups) or self.second.hold(groups)

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        return two_way(*(each.variance_of_sums(parts) for each in (self.first, self.second, self.cells)))


@dataclass(frozen=True, eq=False)
class Neighbours(Pairs):
    """The rows within a cutoff of each other, weighted by Bartlett's kernel 1 - distance / cutoff.

    The distances are those between the centres of cells of the given `radius`.
    """

    locations: Locations
    cutoff: float
    radius: float

    @cached_property
    def _cells(self) -> tuple[IntArray, FloatArray]:
        return self.locations.cells(self.radius)

    @cached_property
    def cells(self) -> IntArray:
        """That of each row."""
        return self._cells[0][self.locations.codes]

    @cached_property
    def kernel(self) -> sparse.csr_array:
        """Between the cells."""
        tree = KDTree(self._cells[1])
        near = tree.sparse_distance_matrix(tree, self.locations.chord(self.cutoff), output_type="ndarray")
        weights = 1 - self.locations.distance(near["v"]) / self.cutoff
        return sparse.csr_array((weights, (near["i"], near["j"])), (tree.n, tree.n))

    @property
    def coarsest(self) -> IntArray:
        return self.locations.codes

    @property
    def partition(self) -> IntArray:
        raise NotApplicableError("This method needs independent groups of rows, which spatial errors do not give.")

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        totals = dummies(self.cells, np.ones(len(parts))).T @ parts
        return row_products(totals.T, (self.kernel @ totals).T)


def two_way(first: FloatArray, second: FloatArray, cells: FloatArray) -> FloatArray:
    """V_A + V_B - V_AB (Cameron, Gelbach and Miller 2011), and at least the larger one-way variance."""
    return np.maximum(first + second - cells, np.maximum(first, second))
