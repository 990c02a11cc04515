"""The filter that turns a stationary autoregression into its shocks, and its inverse, as banded matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..shared.types import FloatArray
from .residualizer import Residualizer

# Centring again takes half of what is added, so two would give the score a mean of zero. Its standard error is
# correlated with it, which biases their ratio by half as much again. The study `forecasts` varies it.
_RECENTRING = 3.0


def predictors(partial: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The filter of a series with these partial autocorrelations (Durbin and Levinson).

    The first rows, which lack a full past, have a triangular matrix of their own. The others share the weights.
    """
    first, weights = np.zeros((len(partial), len(partial))), np.ones(1)
    for row, reflection in enumerate(partial):
        first[row, : row + 1] = weights[::-1] * np.sqrt(np.prod(1 - partial[row:] ** 2))
        weights = np.append(weights, 0.0)
        weights = weights - reflection * weights[::-1]
    return first, weights


def autoregressive_filter(partial: FloatArray, nobs: int) -> sparse.csr_array:
    first, weights = predictors(partial)
    order = len(partial)
    rest = sparse.diags_array(list(weights[::-1]), offsets=range(order + 1), shape=(nobs - order, nobs))
    return sparse.vstack([sparse.csr_array(np.pad(first, ((0, 0), (0, nobs - order)))), rest], format="csr")


@dataclass(frozen=True, eq=False)
class Filter:
    """F, for which the errors ε have the uncorrelated shocks Fε.

    A stationary series has the same covariance with time reversed. So a shock may be what the earlier rows leave of a
    row's error, or if `forward` what the later ones leave.
    """

    partial: FloatArray
    nobs: int
    forward: bool = False

    @cached_property
    def matrix(self) -> sparse.csr_array:
        backward = autoregressive_filter(self.partial, self.nobs)
        return backward[::-1, ::-1] if self.forward else backward

    def _solve(self, matrix: sparse.sparray, lower: bool, columns: FloatArray) -> FloatArray:
        order = len(self.partial)
        offsets = range(0, -order - 1, -1) if lower else range(order, -1, -1)
        bands = [np.pad(matrix.diagonal(at), (max(at, 0), max(-at, 0))) for at in offsets]
        return linalg.solve_banded((order, 0) if lower else (0, order), bands, columns, check_finite=False)

    def shock_weights(self, weights: FloatArray) -> FloatArray:
        """F⁻ᵀv for each column v. The sum v'ε is that of the shocks with these weights."""
        return self._solve(self.matrix.T, self.forward, weights)

    def covariance_times(self, columns: FloatArray) -> FloatArray:
        """The errors' covariance F⁻¹F⁻ᵀ times each column."""
        return self._solve(self.matrix, not self.forward, self.shock_weights(columns))


@dataclass(frozen=True, eq=False)
class ShockWeights:
    """As a whitener of a block: for each column x, the weights F⁻ᵀMw of the shocks, whose sum is the score w'My.

    With w = Mx that is the score of least squares. If `efficient`, w = F'Mx pairs each regressor with the shock of its
    own time instead (Hayashi and Sims 1983).

    Centring takes later values into a regressor. If those respond to the present error, the score is biased (Stambaugh
    1999), and `_RECENTRING` times their share of the mean is added back.

    What the controls fit of x is kept, as F(x - Mx). The filtered controls remove it again, and so can tell a column
    that was nothing else from one that is merely small.
    """

    filter: Filter
    controls: Residualizer
    efficient: bool
    # The whitener that the block had before.
    first: FloatArray | None = None
    ndim = 2

    def __matmul__(self, columns: FloatArray) -> FloatArray:
        if self.first is not None:
            columns = self.first[:, None] * columns if self.first.ndim == 1 else self.first @ columns
        left = weights = self.controls.remove(columns.T).T
        if self.controls.has_level:
            shares = self.controls.level * left
            later = shares.sum(axis=0) - np.cumsum(shares, axis=0)
            weights = left + _RECENTRING * self.controls.level * later
        if self.efficient:
            weights = self.filter.matrix.T @ weights
        weights = self.controls.remove(weights.T).T
        return self.filter.shock_weights(weights) + self.filter.matrix @ (columns - left)
