"""The independent units of a fit, in coordinates in which each unit's own block of M is diagonal."""

from functools import cached_property

import numpy as np

from ..geometry.clusters import members_of, restored
from ..geometry.residualizer import Residualizer
from ..shared.memory import require
from ..shared.types import FloatArray, IntArray
from .hollow import Hollow

# A direction whose m is below this has no digits left to estimate its variance from.
_LEAST = 1e-7
# From this much arithmetic in one product, solves are looser, or are left out where leverage is slight.
_COSTLY = 1e8
_SLIGHT = 0.05


class Units:
    """Rows stay as they are. A cluster is turned to the eigenvectors of its block of QQ'.

    At most rank(Q) of those meet the regressors, and the others are dropped, so clusters may have any size.
    """

    def __init__(self, residualizer: Residualizer, clusters: IntArray | None, faint: float = 0.0) -> None:
        self.nobs, self.df, self.clusters = residualizer.nobs, residualizer.df, clusters
        self.members = members_of(self.nobs, clusters)
        self._turns: list[FloatArray] = []
        self.factors, absorbed = residualizer.factors, bool(residualizer.factors)
        if self.members[-1].shape[1] == 1:
            require(6 * residualizer.basis.size, "The variances of the rows", "Use calibration='finite-sample'.")
            self.hollow = Hollow.of(residualizer, self.members, _LEAST, faint)
        else:
            require(12 * residualizer.basis.size, "The variances within clusters", "Use calibration='finite-sample'.")
            self._turns = [_turn(residualizer.basis[rows]) for rows in self.members]
            edges = np.cumsum([0, *(turn[:, :, 0].size for turn in self._turns)])
            places = [
                np.arange(at, at + t[:, :, 0].size).reshape(t.shape[:2])
                for at, t in zip(edges, self._turns, strict=False)
            ]
            self.hollow = Hollow(Residualizer(self.turned(residualizer.basis)), places, _LEAST, faint)
        self.basis, self.levels = self.hollow.basis if self._turns else residualizer.basis, self.hollow.levels
        self.costly = costly = self.basis.size * self.basis.shape[1] > _COSTLY
        self._tolerance = 1e-6 if costly else 1e-11
        # Then a residual holds next to nothing of other units' errors.
        self.slight = (
            costly
            and not (absorbed and self.hollow.singles)
            and float(np.sum((1 - self.levels) ** 2)) < _SLIGHT * np.sqrt(self.basis.shape[1])
        )
        # Whether MDM is as good as zero between units, or is not at hand there.
        self.blockwise = self.slight or (absorbed and self.hollow.singles)

    def turned(self, matrix: FloatArray) -> FloatArray:
        """Columns with an entry for each row, in the new coordinates."""
        if not self._turns:
            return matrix
        parts = (turn @ matrix[rows] for turn, rows in zip(self._turns, self.members, strict=True))
        return np.vstack([part.reshape(-1, matrix.shape[1]) for part in parts])

    def residuals(self, resid: FloatArray) -> FloatArray:
        """A column of residuals, in the new coordinates."""
        if self.clusters is None or not self._turns:
            return resid[:, None]
        return self.turned(restored(self.factors, self.clusters, resid[:, None]))

    @cached_property
    def roots(self) -> FloatArray:
        """m^(-1/2), and zero at leverage one."""
        return np.divide(1.0, np.sqrt(self.levels), out=np.zeros_like(self.levels), where=self.levels > 0)

    @cached_property
    def maker(self) -> FloatArray:
        """The blocks of M."""
        return np.sqrt(self.hollow.own) * self.hollow.identity

    def solve(self, targets: FloatArray) -> FloatArray:
        """`Hollow.solve`. With slight leverage it is the correction of HC2 and CR2."""
        if self.slight:
            return targets * self.hollow.outer(self.roots[:, None], self.roots[:, None])
        return self.hollow.solve(targets, self._tolerance)

    def covariance(self, resid: FloatArray, other: FloatArray | None = None) -> FloatArray:
        """The Hadamard estimate of the errors' covariance, or of that with another response's errors.

        What the design does not identify is taken to be as with independent errors of equal variance.
        """
        other = resid if other is None else other
        first, second = self.residuals(resid), self.residuals(other)
        products = (self.hollow.outer(first, second) + self.hollow.outer(second, first)) / 2
        mean = float(resid @ other) / self.df
        return mean * self.hollow.identity + self.solve((products - mean * self.maker)[None])[0]


def _turn(parts: FloatArray) -> FloatArray:
    """For each cluster's rows of Q, the matrix that takes its rows to the new coordinates."""
    if parts.shape[1] <= parts.shape[2]:
        return np.linalg.eigh(parts @ parts.swapaxes(1, 2))[1].swapaxes(1, 2)
    values, vectors = np.linalg.eigh(parts.swapaxes(1, 2) @ parts)
    real = values > 1e-11 * values[:, -1:]
    return (parts @ (vectors * (real / np.sqrt(np.where(real, values, 1.0)))[:, None, :])).swapaxes(1, 2)
