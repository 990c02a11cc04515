"""The independent units of a fit, in coordinates in which each unit's own block of M is diagonal."""

from functools import cached_property

import numpy as np

from ..shared.memory import require
from ..shared.types import FloatArray, IntArray
from .clusters import fitted_share, members_of, pair_count, restored
from .hollow import Hollow
from .residualizer import Residualizer

# A direction whose m is below this has no digits left to estimate its variance from.
_LEAST = 1e-7
# From this much arithmetic in one product, solves are looser, or are left out where Σh² / sqrt(rank) is below that.
# It makes the intervals on 200,000 rows cheaper than their fit (the benchmark `tall`), and moves them by under 1%.
COSTLY, _SLIGHT = 1e8, 0.05


class ClusterCoordinates:
    """For each cluster, the eigenvectors of its block of BB' that have an eigenvalue, for a matrix B of few columns.

    The other directions do not meet those columns, and are dropped. So clusters may have any size.
    """

    def __init__(self, columns: FloatArray, members: list[IntArray]) -> None:
        require(12 * columns.size, "The errors within clusters", "Use fewer rows or columns.")
        columns = np.ascontiguousarray(columns)
        self._rows, self._rotations = members, [_eigenvectors(columns.take(rows, axis=0)) for rows in members]
        shapes = [rotation.shape[:2] for rotation in self._rotations]
        edges = np.cumsum([0, *(count * size for count, size in shapes)])
        # Each cluster's places in the new coordinates.
        self.members = [np.arange(*edges[at : at + 2]).reshape(shape) for at, shape in enumerate(shapes)]

    def __call__(self, matrix: FloatArray) -> FloatArray:
        """Columns with an entry for each row, in the new coordinates."""
        matrix = np.ascontiguousarray(matrix)  # Otherwise `take` would copy all of it for each size of cluster.
        parts = (turn @ matrix.take(rows, axis=0) for turn, rows in zip(self._rotations, self._rows, strict=True))
        return np.vstack([part.reshape(len(part) * part.shape[1], -1) for part in parts])

    def labels(self, clusters: IntArray) -> IntArray:
        """The cluster of each of the new coordinates."""
        pairs = zip(self._rows, self.members, strict=True)
        return np.concatenate([clusters[rows[:, 0]].repeat(len(places.T)) for rows, places in pairs])

    def back(self, matrix: FloatArray) -> FloatArray:
        """From the new coordinates to the rows."""
        found = np.empty((sum(rows.size for rows in self._rows), matrix.shape[1]))
        for rotation, rows, places in zip(self._rotations, self._rows, self.members, strict=True):
            found[rows] = rotation.swapaxes(1, 2) @ matrix[places]
        return found


class Units:
    """Rows stay as they are, and clusters take the `ClusterCoordinates` of Q. See `Hollow` for `damping`.

    Absorbed effects are not in Q. A form that involves them needs the clusters' blocks `in_full`. If `exact`,
    solutions are freed of the ridge wherever the design identifies them.
    """

    def __init__(
        self,
        residualizer: Residualizer,
        groups: IntArray,
        damping: float = 0.0,
        in_full: bool = False,
        exact: bool = False,
    ) -> None:
        self.nobs, self.df, self.groups, self.factors = residualizer.nobs, residualizer.df, groups, residualizer.factors
        self.residualizer, self.damping, self._in_full, self._exact = residualizer, damping, in_full, exact
        members, self.coordinates = members_of(groups), None
        if in_full or members[-1].shape[1] == 1:
            floats = 6 * residualizer.basis.size + 20 * in_full * pair_count(members)
            require(floats, "The variances of the errors", "Use calibration='finite-sample'.")
        else:
            self.coordinates = ClusterCoordinates(residualizer.basis, members)
            residualizer, members = Residualizer(self.coordinates(residualizer.basis)), self.coordinates.members
        self.hollow = Hollow.of(residualizer, members, _LEAST, damping)
        self.basis, self.levels = residualizer.basis, self.hollow.levels
        self.costly = self.basis.size * self.basis.shape[1] > COSTLY
        self._tolerance, leverage = 1e-6 if self.costly else 1e-11, float(np.sum((1 - self.levels) ** 2))
        # Then a residual holds next to nothing of other units' errors.
        self.slight = self.costly and not residualizer.factors and leverage < _SLIGHT * np.sqrt(self.basis.shape[1])
        # Whether MDM is as good as zero between units, or is not at hand there.
        self.blockwise = self.slight or bool(residualizer.factors)

    def rotated(self, matrix: FloatArray) -> FloatArray:
        """Columns with an entry for each row, in the new coordinates."""
        return matrix if self.coordinates is None else self.coordinates(matrix)

    def unrotated(self, matrix: FloatArray) -> FloatArray:
        return matrix if self.coordinates is None else self.coordinates.back(matrix)

    def residuals(self, resid: FloatArray) -> FloatArray:
        """A column of residuals, in the new coordinates."""
        return self.rotated(self.restored(resid[:, None]))

    def restored(self, resid: FloatArray) -> FloatArray:
        """Columns of residuals, with the shrinkage undone that absorbed effects cause within clusters."""
        return resid if self.coordinates is None else restored(self.factors, self.groups, resid)

    def share_in_effects(self, weights: FloatArray) -> FloatArray:
        """The `fitted_share` of each column, where absorbed effects keep it from showing in `levels`."""
        return fitted_share(self.residualizer, self.groups, weights) if self.factors else np.zeros(weights.shape[1])

    @cached_property
    def roots(self) -> FloatArray:
        """m^(-1/2), and zero at leverage one."""
        return np.divide(1.0, np.sqrt(self.levels), out=np.zeros_like(self.levels), where=self.levels > 0)

    @cached_property
    def maker(self) -> FloatArray:
        """The blocks of M."""
        if self._in_full:
            return self.residualizer.blocks(self.hollow)
        return np.sqrt(self.hollow.own) * self.hollow.identity

    def solve(self, targets: FloatArray) -> FloatArray:
        """`Hollow.solve`. With slight leverage it is the correction of HC2 and CR2."""
        if self.slight:
            return targets * self.hollow.outer(self.roots[:, None], self.roots[:, None])
        solution = self.hollow.solve(targets, self._tolerance)
        for _ in range(2 * self._exact):  # Each step leaves a thousandth of what the ridge took.
            solution = solution + self.hollow.solve(targets - self.hollow.sandwich(solution), 1e-4)
        return solution

    def covariance(self, resid: FloatArray, other: FloatArray | None = None) -> FloatArray:
        """The Hadamard estimate of the errors' covariance, or of that with another response's errors.

        What the design does not identify is taken to be as with independent errors of equal variance.
        """
        other = resid if other is None else other
        first, second = self.residuals(resid), self.residuals(other)
        products = (self.hollow.outer(first, second) + self.hollow.outer(second, first)) / 2
        mean = float(resid @ other) / self.df
        return mean * self.hollow.identity + self.solve((products - mean * self.maker)[None])[0]


def _eigenvectors(parts: FloatArray) -> FloatArray:
    """For each cluster's rows of Q, the matrix that takes its rows to the new coordinates."""
    if parts.shape[1] <= parts.shape[2]:
        return np.linalg.eigh(parts @ parts.swapaxes(1, 2))[1].swapaxes(1, 2)
    values, vectors = np.linalg.eigh(parts.swapaxes(1, 2) @ parts)
    real = values > 1e-11 * values[:, -1:]
    return (parts @ (vectors * (real / np.sqrt(np.where(real, values, 1.0)))[:, None, :])).swapaxes(1, 2)
