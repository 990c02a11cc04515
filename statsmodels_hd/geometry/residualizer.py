"""The residual maker M of some controls, without an n x n matrix.

`Residualizer` holds M = I - QQ' as the orthonormal basis Q. `AbsorbedResidualizer` has the same methods for controls
that include factors of many levels, and callers need not know which of the two they have.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..shared.memory import batches, require
from ..shared.types import EPS, BoolArray, FloatArray, IntArray
from .block_diagonal import BlockDiagonal
from .rank import CONSTANT, column_norms, norm, numerical_rank_mask, precision_of, row_products, thin_svd

# Pairs of rows are summed only where both leverages exceed this. What the others add to ΣM⁴ is below 2Σh² over
# those rows, which is under a thousandth of the total.
PAIRED_LEVERAGE = 0.02
# Up to this many rows all pairs are summed, in double precision.
ALL_PAIRS_UP_TO = 1000

R = TypeVar("R", bound="Residualizer")


@dataclass(frozen=True, eq=False)
class Residualizer:
    """If `has_level`, the first column of `basis` is the direction of the intercept."""

    basis: FloatArray
    has_level: bool = False
    # Where some controls were rounded to single precision: what takes a column's coordinates in `basis` to the
    # rounding errors that removing them leaves in it.
    rounding: FloatArray | None = field(default=None, kw_only=True)

    @classmethod
    def from_columns(
        cls, columns: FloatArray, level: FloatArray | None = None, errors: FloatArray | None = None
    ) -> "Residualizer":
        """Remove `columns` and the intercept column `level`. Aliased columns do no harm.

        `errors` are the norms of the columns' rounding errors, if those are more than their last digits.
        """
        require(5 * columns.size, "Removing the controls", "Use fewer controls.")
        first = np.empty((len(columns), 0)) if level is None else (level / norm(level))[:, None]
        largest = np.abs(columns).max(axis=0, initial=0.0)
        centred = columns[:, largest > 0] / largest[largest > 0]
        before = column_norms(centred)
        noise = (
            precision_of(columns)[largest > 0] * before
            if errors is None
            else (errors / largest.clip(1e-300))[largest > 0]
        )
        for _ in range(2):
            centred -= first @ (first.T @ centred)
        after = column_norms(centred)
        varying = after > np.maximum(CONSTANT * before, noise)
        if not varying.any():
            return cls(first, level is not None)
        left, values, right = thin_svd(centred[:, varying] / after[varying])
        relative = noise[varying] / after[varying]
        real = np.flatnonzero(numerical_rank_mask(values, right, relative, max(columns.shape)))
        real, rough = real[: len(columns) - first.shape[1]], noise[varying] > 100 * EPS * before[varying]
        rounding = np.pad((right[real].T * relative[:, None] / values[real])[rough], ((0, 0), (first.shape[1], 0)))
        basis = np.hstack([first, left[:, real] - first @ (first.T @ left[:, real])])
        return cls(basis, level is not None, rounding=rounding if rough.any() else None)

    def weighted(self, whitener: FloatArray) -> "Residualizer":
        """That of the same columns, after a vector of row weights or a square matrix."""
        columns = self.basis * whitener[:, None] if whitener.ndim == 1 else whitener @ self.basis
        return Residualizer.from_columns(columns[:, int(self.has_level) :], columns[:, 0] if self.has_level else None)

    def weighted_fit(self, weights: FloatArray, scores: FloatArray) -> FloatArray:
        """X(X'WX)⁻¹X's: the fitted values of s / w in the regression with the weights w, which is a scoring step."""
        values, vectors = np.linalg.eigh((self.basis.T * weights) @ self.basis)
        values = values.clip(1e-15 * values.max(initial=0.0) + 1e-300)
        return self.basis @ (vectors @ (scores @ self.basis @ vectors / values))

    def weighted_fits(self, weights: FloatArray, scores: FloatArray) -> FloatArray:
        """The same for each row of weights. The scores have the axes (vector, row of weights, row of the data)."""
        parts = batches(len(weights), self.basis.size, 2**22)
        grams = np.concatenate([(self.basis.T * weights[part, None, :]) @ self.basis for part in parts])
        sums = np.moveaxis(scores @ self.basis, 0, -1)
        return (
            np.moveaxis(np.linalg.solve(np.nan_to_num(grams) + 1e-14 * np.eye(self.rank), sums), -1, 0) @ self.basis.T
        )

    def on_rows(self, rows: IntArray) -> "Residualizer":
        """That of the same columns on some of the rows, where their rank may be lower."""
        part = self.basis[rows]
        level = part[:, : int(self.has_level)] / column_norms(part[:, : int(self.has_level)])
        left, values, _ = thin_svd(part - level @ (level.T @ part))
        return Residualizer(np.hstack([level, left[:, values > 1e-8]]), self.has_level)

    def with_basis(self: R, basis: FloatArray) -> R:
        """That of a larger model, whose basis begins with this one's."""
        return replace(self, basis=basis, rounding=None)

    def dense(self) -> "Residualizer":
        """The same M, with all its controls in `basis`."""
        return self

    @property
    def nobs(self) -> int:
        return self.basis.shape[0]

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return self.nobs - self.rank

    @property
    def level(self) -> FloatArray:
        """The direction of the intercept, as a matrix of one column or none."""
        return self.basis[:, : int(self.has_level)]

    @property
    def batch_length(self) -> int:
        """How many vectors `remove` is best given at once: enough to repay a pass over the controls."""
        return max(2**16 // self.nobs, self.basis.shape[1])

    @property
    def beyond_effects(self) -> FloatArray:
        """The columns of `basis` that are orthogonal to the effects of `factors`."""
        return self.basis

    @property
    def factors(self) -> list[sparse.csr_array]:
        """For each factor that is not in `basis`, the largest first, its dummies scaled to norm one."""
        return []

    def absorb(self, columns: FloatArray, squares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Columns less the effects of `factors`, and the norms of the errors that solving for those leaves.

        `squares` are the columns' sums of squares.
        """
        return columns, np.zeros_like(squares)

    def remove(self, vectors: FloatArray) -> FloatArray:
        """M applied to one vector, or to each row of a matrix."""
        fitted = np.dot(vectors @ self.basis, self.basis.T)
        return np.subtract(vectors, fitted, out=fitted)

    def fitted_variances(self, variances: FloatArray) -> FloatArray:
        """Those of the fitted values, for independent errors of these variances."""
        return row_products(self.basis @ ((self.basis.T * variances) @ self.basis), self.basis)

    def sandwich(self, matrix: FloatArray) -> FloatArray:
        """MAM for a symmetric A, which may be overwritten."""
        half = matrix @ self.basis
        half -= 0.5 * self.basis @ (self.basis.T @ half)
        matrix -= np.hstack([half, self.basis]) @ np.hstack([self.basis, half]).T
        return matrix

    @cached_property
    def diagonal(self) -> FloatArray:
        """m = diag(M), one minus the leverage, and exactly zero for rows of leverage one."""
        diagonal = 1 - np.einsum("ij,ij->i", self.basis, self.basis)
        # The subtraction has no digits left near zero; the squared norm of the row of M has.
        near = np.flatnonzero(diagonal < 1e-6)
        for part in batches(len(near), self.nobs, 2**20):
            diagonal[near[part]] = np.sum(self.remove(1.0 * (near[part, None] == np.arange(self.nobs))) ** 2, axis=1)
        return np.where(diagonal > 1e-14, diagonal, 0.0)

    def leveled(self, resid: FloatArray, power: float = 0.5) -> FloatArray:
        """e / m^power, and zero for rows of leverage one. The default gives them the variance of the errors (HC2)."""
        return np.divide(resid, self.diagonal**power, out=np.zeros_like(resid), where=self.diagonal > 0)

    def entries(self, first: IntArray, second: IntArray) -> FloatArray:
        """M[i, j] for some pairs of different rows."""
        parts = batches(len(first), self.basis.shape[1], 2**18)
        return -np.concatenate([np.einsum("ij,ij->i", self.basis[first[at]], self.basis[second[at]]) for at in parts])

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        """The diagonal blocks of M."""
        return self.diagonal if layout.singles else layout.identity - layout.outer(self.basis, self.basis)

    def weighted_square_sum(self, weights: FloatArray) -> float:
        """Σ w[i] w[j] M[i, j]² over all pairs, for weights that are not negative."""
        inner = np.zeros((self.rank, self.rank))
        for rows in batches(self.nobs, self.rank, 2**18, 4096):
            scaled = self.basis[rows] * np.sqrt(weights[rows, None])
            inner += scaled.T @ scaled
        return float(np.sum(inner**2) + weights**2 @ (2 * self.diagonal - 1))

    def _strips(self, paired: BoolArray) -> Iterator[tuple[slice, FloatArray]]:
        """M above its diagonal, by runs of rows, each from its own first column on."""
        basis = self.basis[paired].astype(np.float32 if paired.sum() > ALL_PAIRS_UP_TO else float)
        for rows in batches(len(basis), len(basis), 0, 256):
            entries = -basis[rows] @ basis[rows.start :].T
            entries[np.tril_indices(len(entries))] = 0.0
            yield rows, entries

    def pair_sum(self, function: Callable[[FloatArray], FloatArray], weights: FloatArray | None = None) -> float:
        """Σ function(w[i] w[j] M[i, j]) over i ≠ j, for a function of third or higher order near zero."""
        paired, total = (self.diagonal < 1 - PAIRED_LEVERAGE) | (self.nobs <= ALL_PAIRS_UP_TO), 0.0
        for rows, entries in self._strips(paired):
            if weights is not None:
                scales = weights[paired].astype(entries.dtype)
                entries = entries * scales[rows, None] * scales[rows.start :]
            total += float(function(entries).sum())
        return 2 * total

    @cached_property
    def cube_sum(self) -> float:
        """Σ M[i, j]³ over all pairs."""
        return float(self.diagonal**2 @ self.diagonal) + self.pair_sum(lambda entries: np.square(entries) * entries)

    @cached_property
    def fourth_power_sum(self) -> float:
        """Σ M[i, j]⁴ over all pairs."""
        off_diagonal = self.pair_sum(lambda entries: np.square(np.square(entries)))
        return float(np.sum(np.square(self.diagonal**2))) + off_diagonal

    def excess_kurtosis(self, resid: FloatArray, factor: float) -> float:
        """The errors' excess kurtosis, from E Σe⁴ = σ⁴(3Σm² + κΣM⁴) with σ⁴ estimated by (e'e)² / factor."""
        shares = (resid / norm(resid)) ** 2
        return float(factor * (shares @ shares) - 3 * (self.diagonal @ self.diagonal)) / self.fourth_power_sum
