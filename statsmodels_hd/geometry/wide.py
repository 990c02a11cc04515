"""Blocks with as many columns as residual degrees of freedom or more, through the n x n Gram matrix."""

import operator
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..shared.memory import require
from ..shared.types import EPS, FloatArray
from .block import COLUMNS, Block, add_each
from .rank import reciprocal, thin_svd
from .residualizer import Residualizer
from .sparse_columns import SparseColumns
from .spectrum import WELL_CONDITIONED, Emphasis, Geometry, residual_columns, stack_factors

# Removing the controls from the Gram matrix, and not from the columns, costs up to three digits at this slack.
_GRAM_SLACK = 30.0

Prepare = Callable[..., tuple[FloatArray, FloatArray, FloatArray]]


def _emphasized(
    piece: FloatArray, where: slice, prepare: Prepare, emphasis: Emphasis | None, standardize: bool, slack: float = 0.0
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The columns of K's factor, their norms before any scaling, and their absolute errors."""
    columns, norms, noise = prepare(piece, where, standardize=standardize, slack=slack)
    error = noise if standardize else noise * norms
    if emphasis is None:
        return columns, norms, error
    roots = emphasis.roots[where]
    return columns * roots, norms * (roots > 0), error * roots


class WideGeometry(Geometry):
    def __init__(
        self, block: Block, controls: Residualizer, standardize: bool, emphasis: Emphasis | None = None
    ) -> None:
        super().__init__(block, controls, standardize, emphasis)
        require(
            5 * self.nobs**2 + 6 * block.shape[1],
            f"The Gram matrix of {self.nobs} rows and its spectrum",
            "Test fewer columns at a time (hd_set_test), or use a subset of the rows.",
        )
        # Pieces may be worked on in other processes, so what they run holds no reference to this object.
        self._prepare = partial(residual_columns, controls=controls, precision=block.precision)
        self._factor = factor = partial(_emphasized, prepare=self._prepare, emphasis=emphasis, standardize=standardize)
        directional = emphasis.directional if emphasis else 0.0

        def gram(piece: FloatArray, where: slice) -> tuple[FloatArray, list[FloatArray], float, FloatArray | float]:
            columns, norms, error = factor(piece, where, slack=_GRAM_SLACK)
            return columns @ columns.T, [norms], float(error @ error), directional and columns.sum(axis=1)

        if (found := SparseColumns.of(block, controls)) is None:
            products, norms, squared_error, total = block.reduce(gram, add_each, COLUMNS)
        else:
            roots = 1.0 if emphasis is None else emphasis.roots
            factors = roots * (reciprocal(found.norms) if standardize else found.norms > 0)
            rows, error = found.scaled(factors)[0], found.noise * found.norms * factors
            products, norms = (rows.T @ rows).toarray(), [found.norms * (factors > 0)]
            squared_error, total = float(error @ error), rows.sum(axis=0)
        # The further column of a directional test.
        self._burden = controls.remove(np.sqrt(directional) * total)[None] if directional else np.empty((0, self.nobs))
        self._gram = controls.sandwich(products)
        if directional:
            self._gram += self._burden.T @ self._burden
        self.norms = np.concatenate(norms)
        self._divisor = float(np.trace(self._gram)) / self.df or 1.0
        self._gram /= self._divisor
        self.noise = float(np.sqrt(squared_error / self._divisor / self.df))

    @cached_property
    def unit(self) -> float:
        burden = float(np.sum(self._burden**2)) * (self.df if self.standardize else 1)
        return (float(self.lengths @ self.lengths) + burden) / self.df

    @cached_property
    def rough_eigenvalues(self) -> FloatArray:
        return np.maximum(np.linalg.eigvalsh(self._gram)[::-1][: min(self.df, self.ncols)], 0.0)

    @cached_property
    def _spectrum(self) -> tuple[FloatArray, FloatArray]:
        count = min(self.df, self.ncols)
        values, vectors = np.linalg.eigh(self._gram)
        values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
        if values[-1] < WELL_CONDITIONED * values[0]:
            values, vectors = self._spectrum_from_factor(count)
        return values, np.ascontiguousarray(vectors)

    def _spectrum_from_factor(self, count: int) -> tuple[FloatArray, FloatArray]:
        columns_of = self._factor
        factor = self.block.reduce(lambda piece, where: columns_of(piece, where)[0].T, stack_factors, COLUMNS)
        _, singular, right = thin_svd(np.vstack([factor, self._burden]))
        singular = singular[:count] / np.sqrt(self._divisor)
        rank = max(1, int(np.sum(singular > max(self.block.shape) * EPS * singular[0] + 8 * self.noise)))
        return singular[:rank] ** 2, self.controls.remove(right[:rank]).T

    @property
    def eigenvalues(self) -> FloatArray:
        return self._spectrum[0]

    @property
    def basis(self) -> FloatArray:
        return self._spectrum[1]

    @cached_property
    def loadings(self) -> FloatArray:
        prepare, basis, kept = partial(self._prepare, standardize=True), self.basis, self.kept
        parts = self.block.reduce(
            lambda piece, where: [basis.T @ prepare(piece, where)[0][:, kept[where]]], operator.add, COLUMNS
        )
        return np.hstack(parts)

    def gram_form(self, resid: FloatArray) -> FloatArray:
        return np.einsum("ij,ij->i", resid @ self._gram, resid)

    @cached_property
    def gram_diagonal(self) -> FloatArray:
        return np.diag(self._gram).copy()

    @property
    def eigenvalue_norm(self) -> float:
        return float(np.linalg.norm(self._gram))

    @property
    def by_columns(self) -> bool:
        return True
