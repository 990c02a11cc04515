"""The residual maker of controls that include factors with too many levels for a dense basis.

M = I - P - QQ', where P projects on the effects and Q is an orthonormal basis of what they leave of the other
controls. Applying M is exact. So are its entries between rows if there is one factor, with P = GG' for its dummies G of
norm one. Further factors enter those entries through the leverages alone, as M ≈ S(I - GG' - QQ')S with the diagonal S
that gives M its true diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..shared.memory import require
from ..shared.types import FloatArray, IntArray
from .block_diagonal import BlockDiagonal
from .effects import Effects
from .rank import ALIASED, column_norms, norm, precision_of, thin_svd
from .residualizer import ALL_PAIRS_UP_TO, PAIRED_LEVERAGE, Residualizer

# Up to this many rows x levels, a dense basis of the dummies is the faster algorithm for the sums over pairs of rows.
DENSE_FLOATS = 2**22


def residualizer_of(
    columns: FloatArray, level: FloatArray | None, errors: FloatArray | None = None, effects: Effects | None = None
) -> Residualizer:
    """That of some columns, an intercept and the effects of some factors, by the algorithm that suits their size."""
    if effects is None:
        return Residualizer.from_columns(columns, level, errors)
    absorbed = AbsorbedResidualizer.of(effects, columns, errors)
    return absorbed.dense() if effects.nobs * effects.width <= DENSE_FLOATS else absorbed


@dataclass(frozen=True, eq=False)
class AbsorbedResidualizer(Residualizer):
    """`basis` holds the direction of the intercept, which is among the effects, and then Q."""

    effects: Effects = field(kw_only=True)

    @classmethod
    def of(
        cls, effects: Effects, columns: FloatArray | None = None, errors: FloatArray | None = None
    ) -> "AbsorbedResidualizer":
        alone = cls(effects.root[:, None] / norm(effects.root), True, effects=effects)
        if columns is None or not columns.size:
            return alone
        norms = column_norms(columns)
        left, unsolved = alone.absorb(columns, norms**2)
        errors = (precision_of(columns) * norms if errors is None else errors) + unsolved
        rest = Residualizer.from_columns(left, effects.root, errors)
        return cls(rest.basis, True, rounding=rest.rounding, effects=effects)

    def weighted(self, whitener: FloatArray) -> Residualizer:
        """Row weights keep the effects absorbed. A filter mixes the rows of different levels, and so cannot."""
        if whitener.ndim == 2:
            return self.dense().weighted(whitener)
        effects = Effects(self.effects.factors, self.effects.root * whitener)
        return AbsorbedResidualizer.of(effects, self.beyond_effects * whitener[:, None])

    def weighted_fit(self, weights: FloatArray, scores: FloatArray) -> FloatArray:
        root = np.sqrt(weights)
        columns = np.column_stack([self.beyond_effects * root[:, None], scores / root])
        left = Effects(self.effects.factors, self.effects.root * root).remove(columns)
        products = left.T @ left
        slopes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-15)[0]
        return (columns[:, -1] - left @ np.append(-slopes, 1.0)) / root

    def weighted_fits(self, weights: FloatArray, scores: FloatArray) -> FloatArray:
        weights, scores = np.nan_to_num(weights).clip(1e-14), np.nan_to_num(scores)
        return np.array([[self.weighted_fit(*pair) for pair in zip(weights, each, strict=True)] for each in scores])

    def on_rows(self, rows: IntArray) -> Residualizer:
        codes = [np.unique(factor[rows], return_inverse=True)[1] for factor in self.effects.factors]
        part = self.basis[rows, 1:]
        return residualizer_of(part, None, np.full(part.shape[1], 1e-9), Effects(codes, self.effects.root[rows]))

    def dense(self) -> Residualizer:
        require(
            5 * self.nobs * (self.effects.width + self.basis.shape[1]),
            f"A dense basis of {self.rank} effects on {self.nobs} rows, which this method works from,",
            "Use a part of the panel. With independent or clustered errors, hd_global_test() and coef_ci() need none.",
        )
        # A reflection turns the largest factor's dummies into the intercept and contrasts that are orthogonal to it.
        largest, *others = self.factors
        mirror = (largest.T @ self.basis[:, 0]) + (np.arange(largest.shape[1]) == 0)
        contrasts = largest.toarray()[:, 1:] - np.outer(largest @ mirror, mirror[1:] / mirror[0])
        parts, count = [self.basis, contrasts], self.effects.rank - largest.shape[1]
        if count:
            rest = sparse.hstack(others).toarray()
            parts.append(thin_svd(rest - largest @ (largest.T @ rest))[0][:, :count])
        basis = np.hstack(parts)
        rounding = (
            None
            if self.rounding is None
            else np.pad(self.rounding, ((0, 0), (0, basis.shape[1] - self.basis.shape[1])))
        )
        return Residualizer(basis, True, rounding=rounding)

    @property
    def rank(self) -> int:
        return self.effects.rank + self.basis.shape[1] - 1

    @property
    def batch_length(self) -> int:
        return max(super().batch_length, 8 * len(self.factors))

    @property
    def beyond_effects(self) -> FloatArray:
        return self.basis[:, 1:]

    @property
    def factors(self) -> list[sparse.csr_array]:
        return self.effects.unit_dummies

    def absorb(self, columns: FloatArray, squares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What is only rounding error becomes exactly zero."""
        centred = columns - np.dot(self.level, self.level.T @ columns)
        left, sizes = self.effects.remove(centred), column_norms(centred)
        left[:, column_norms(left) <= ALIASED * sizes + 1e-13 * np.sqrt(squares)] = 0.0
        return left, sizes * (ALIASED / 8)

    def remove(self, vectors: FloatArray) -> FloatArray:
        return super().remove(self.effects.remove(np.atleast_2d(vectors).T).T.reshape(vectors.shape))

    def fitted_variances(self, variances: FloatArray) -> FloatArray:
        """Each row's leverage times the variance of its level of the largest factor. That is exact for one factor."""
        groups, shares = self.effects.groups, self.effects.own_leverage
        return (1 - self.diagonal) * np.bincount(groups, shares * variances)[groups]

    def sandwich(self, matrix: FloatArray) -> FloatArray:
        return self.remove(self.remove(matrix).T)

    @cached_property
    def diagonal(self) -> FloatArray:
        levels = self.effects.diagonal - np.einsum("ij,ij->i", self.basis[:, 1:], self.basis[:, 1:])
        return np.where(levels > 1e-9, levels, 0.0)

    @cached_property
    def scales(self) -> FloatArray:
        """The diagonal of S."""
        room = self.diagonal + (1 - self.effects.own_leverage - self.effects.diagonal).clip(0)
        return np.sqrt(np.divide(self.diagonal, room, out=np.zeros_like(room), where=room > 0))

    @cached_property
    def _columns(self) -> Residualizer:
        return Residualizer(self.basis[:, 1:])

    def entries(self, first: IntArray, second: IntArray) -> FloatArray:
        groups, weights = self.effects.groups, self.factors[0].data
        shared = (groups[first] == groups[second]) * weights[first] * weights[second]
        return (self._columns.entries(first, second) - shared) * self.scales[first] * self.scales[second]

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        if layout.singles:
            return self.diagonal
        return self.effects.blocks(layout) - layout.outer(self.basis[:, 1:], self.basis[:, 1:])

    def weighted_square_sum(self, weights: FloatArray) -> float:
        """What further factors spread of a row's sum m over all rows meets the mean weight."""

        def products(values: FloatArray) -> list[FloatArray]:
            """The parts of B' diag(values) B, for B = [G, Q], whose squares add up to its own."""
            largest, scaled = self.factors[0], self.basis[:, 1:] * values[:, None]
            return [largest.power(2).T @ values, np.sqrt(2) * (largest.T @ scaled), self.basis[:, 1:].T @ scaled]

        levels, scaled = self.diagonal, weights * self.scales**2
        leverages = self.effects.own_leverage + 1 - self._columns.diagonal
        between = sum(float(np.sum(part**2)) for part in products(scaled)) - float(np.sum((scaled * leverages) ** 2))
        spread = levels - levels**2 - self.scales**4 * leverages * (1 - leverages)
        return between + float(np.sum((weights * levels) ** 2) + weights @ spread * weights.mean())

    def pair_sum(self, function: Callable[[FloatArray], FloatArray], weights: FloatArray | None = None) -> float:
        """That of the columns, corrected for the pairs that share a level of the largest factor."""
        weights = np.ones(self.nobs) if weights is None else weights
        total, groups = self._columns.pair_sum(function, weights * self.scales), self.effects.groups
        rows = np.flatnonzero((self.effects.own_leverage > PAIRED_LEVERAGE) | (self.nobs <= ALL_PAIRS_UP_TO))
        rows = rows[np.argsort(groups[rows], kind="stable")]
        for lag in range(1, np.bincount(groups[rows], minlength=1).max()):
            same = groups[rows[lag:]] == groups[rows[:-lag]]
            first, second = rows[lag:][same], rows[:-lag][same]
            counted = self._columns.entries(first, second) * self.scales[first] * self.scales[second]
            both = weights[first] * weights[second]
            total += 2 * float(np.sum(function(both * self.entries(first, second)) - function(both * counted)))
        return total
