"""Blocks with fewer columns than residual degrees of freedom: everything goes through p x p matrices."""

import operator
from collections.abc import Callable
from functools import cached_property, partial, reduce

import numpy as np

from ..shared.memory import require, slices
from ..shared.types import FloatArray
from .block import ROWS, Block, T, add_each, checked_squares
from .chunked import ChunkedBlock
from .rank import numerical_rank_mask, reciprocal, thin_svd
from .residualizer import Residualizer
from .sparse_columns import SparseColumns, SparseResidualizer, stored_sparsely
from .spectrum import WELL_CONDITIONED, Emphasis, Geometry, stack_factors, surviving_norms

# The spectrum of so many columns takes a few milliseconds.
_FEW_COLUMNS = 200


def _residual_rows(piece: FloatArray, where: slice, basis: FloatArray, fitted: FloatArray) -> FloatArray:
    rows = np.dot(basis[where], fitted)
    return np.subtract(piece, rows, out=rows)


def _dense_products(block: Block, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """X'X after the controls, and the columns' coordinates in their basis."""

    def coordinates(piece: FloatArray, where: slice) -> FloatArray:
        checked_squares(piece)
        return basis[where].T @ piece

    fitted = block.reduce(coordinates, operator.add, ROWS)

    def gram(piece: FloatArray, where: slice) -> tuple[FloatArray, FloatArray]:
        rows = _residual_rows(piece, where, basis, fitted)
        return rows.T @ rows, basis[where].T @ rows

    # The second pass also measures what rounding left of the controls in the first.
    products, leftover = block.reduce(gram, add_each, ROWS)
    return products - leftover.T @ leftover, fitted + leftover


class TallGeometry(Geometry):
    """U is X times a small matrix. It is stored only if a copy of the block is cheap; otherwise it is streamed."""

    def __init__(
        self, block: Block, controls: Residualizer, standardize: bool, emphasis: Emphasis | None = None
    ) -> None:
        super().__init__(block, controls, standardize, emphasis)
        ncols = block.shape[1]
        require(
            7 * ncols**2 + block.cheap_to_copy * 2 * self.nobs * ncols,
            f"The Gram matrix of {ncols} columns and its spectrum",
            "Test fewer columns at a time (hd_set_test).",
        )
        basis = controls.basis
        precision, errors = block.precision, None
        if controls.factors:
            squares = checked_squares(whole := block.dense())
            within, errors = controls.absorb(whole, squares)
            self.block, errors = (block := Block(within)), errors + precision * np.sqrt(squares)

        self._sparse = found = SparseColumns.of(stored_sparsely(block), controls)
        if found is None:
            products, fitted = _dense_products(block, basis)
        else:
            products, fitted = (found.rows @ found.rows.T).toarray() - found.fitted @ found.fitted.T, found.fitted.T
        self._residual_rows = partial(_residual_rows, basis=basis, fitted=fitted)
        if errors is None:
            errors = precision * np.sqrt(np.diag(products).clip(0) + np.sum(fitted**2, axis=0))
        self.norms, self._noise = surviving_norms(np.diag(products), fitted, controls, errors)
        self.noise = float(self._noise.max(initial=0.0))
        if found is not None:
            self.norms = found.norms
        if emphasis is not None:
            self.norms *= emphasis.roots > 0
        scaling = reciprocal(self.norms)
        self._correlations = (products * scaling * scaling[:, None])[np.ix_(self.kept, self.kept)]

    @cached_property
    def unit(self) -> float:
        lengths, directional = self.lengths, self.emphasis.directional if self.emphasis else 0.0
        return (
            float(lengths @ lengths + (directional and directional * lengths @ self._correlations @ lengths)) / self.df
        )

    def _standardized_svd(self) -> tuple[FloatArray, FloatArray]:
        """Singular values and right vectors of the unit-norm columns. The rank is judged here, free of units."""
        values, vectors = np.linalg.eigh(self._correlations)
        if values[0] > WELL_CONDITIONED * values[-1]:
            return np.sqrt(values[::-1]), vectors.T[::-1]
        residual_rows, kept, norms = self._residual_rows, self.kept, self.norms[self.kept]
        factor = self.block.reduce(
            lambda piece, where: residual_rows(piece, where)[:, kept] / norms, stack_factors, ROWS
        )
        _, singular, right = thin_svd(factor)
        real = numerical_rank_mask(singular, right, self._noise[kept], self.nobs)
        real[0] = True
        return singular[real], right[real]

    @cached_property
    def _spectrum(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The eigenvalues, the loadings, and the matrix that takes residual columns to U."""
        singular, right = self._standardized_svd()
        loadings, to_basis = singular[:, None] * right, right.T / singular
        relative = self.lengths / np.sqrt(self.unit)
        if self.even:
            singular = singular * relative[0]
        else:
            factor = loadings * relative
            if self.emphasis and self.emphasis.directional:
                factor = np.column_stack([factor, np.sqrt(self.emphasis.directional) * factor.sum(axis=1)])
            rotation, singular, _ = thin_svd(factor)
            loadings, to_basis = rotation.T @ loadings, to_basis @ rotation
        transform = np.zeros((len(self.norms), len(singular)))
        transform[self.kept] = to_basis / self.norms[self.kept, None]
        return singular**2, loadings, transform

    @property
    def eigenvalues(self) -> FloatArray:
        return self._spectrum[0]

    @property
    def rough_eigenvalues(self) -> FloatArray:
        return self.eigenvalues

    @property
    def loadings(self) -> FloatArray:
        return self._spectrum[1]

    @property
    def eigenvalue_norm(self) -> float:
        return float(np.linalg.norm(self._correlations)) / self.unit * self.df if self.even else super().eigenvalue_norm

    @property
    def by_columns(self) -> bool:
        """Unless some statistic has needed the spectrum anyway, or it is cheap."""
        return "_spectrum" not in vars(self) and self.ncols > _FEW_COLUMNS

    def _stream(self, function: Callable[[FloatArray, slice], T], combine: Callable[[T, T], T]) -> T:
        residual_rows, transform = self._residual_rows, self._spectrum[2]
        if self._sparse is not None:
            rows, fitted, basis = self._sparse.rows.T.tocsr(), self._sparse.fitted.T @ transform, self.controls.basis
            places = slices(self.nobs, self.block.piece_length(ROWS))
            return reduce(combine, (function(rows[at] @ transform - basis[at] @ fitted, at) for at in places))
        return self.block.reduce(
            lambda piece, where: function(residual_rows(piece, where) @ transform, where), combine, ROWS
        )

    def reduce_basis(self, function: Callable[[FloatArray, slice], T], combine: Callable[[T, T], T]) -> T:
        return (super().reduce_basis if self.block.cheap_to_copy else self._stream)(function, combine)

    @cached_property
    def joint_basis(self) -> FloatArray:
        require(
            2 * self.nobs * self.rank,
            f"A dense basis of {self.nobs} x {self.rank} numbers",
            "Test fewer columns, or use the default method of hd_global_test.",
        )
        first = self.controls.basis
        if isinstance(self.block, ChunkedBlock):
            return np.hstack([first, np.vstack(self._stream(lambda rows, _: [rows], operator.add))])
        joint = np.empty((self.nobs, first.shape[1] + self.rank))
        joint[:, : first.shape[1]] = first
        self._stream(lambda rows, at: np.copyto(joint[at, first.shape[1] :], rows), lambda *_: None)
        return joint

    @cached_property
    def full_model(self) -> Residualizer:
        """The normal equations lose the square of the condition number, so they serve where that is small."""
        if self._sparse is None or not self.even or self.eigenvalues[-1] < WELL_CONDITIONED * self.eigenvalues[0]:
            return self.controls.with_basis(self.joint_basis)
        controls, inverse = self.controls, self._spectrum[2] @ self._spectrum[2].T
        return SparseResidualizer(
            self.joint_basis, controls.has_level, controls=controls, columns=self._sparse, inverse=inverse
        )

    @cached_property
    def basis(self) -> FloatArray:
        return self.joint_basis[:, self.controls.basis.shape[1] :]

    def scores(self, resid: FloatArray) -> FloatArray:
        if self._sparse is not None:
            products = (self._sparse.rows @ resid.T).T - (resid @ self.controls.basis) @ self._sparse.fitted.T
            return products @ self._spectrum[2]
        one_vector_of_many_pieces = resid.size == self.nobs > 2 * self.block.piece_length(ROWS)
        if "joint_basis" in vars(self) or (self.block.cheap_to_copy and not one_vector_of_many_pieces):
            return super().scores(resid)
        residual_rows = self._residual_rows
        products = self.block.reduce(lambda piece, at: resid[..., at] @ residual_rows(piece, at), operator.add, ROWS)
        return products @ self._spectrum[2]
