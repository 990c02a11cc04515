"""Many overlapping sets of one block's columns, from which the controls are removed only once."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..shared.memory import batches, require, slices
from ..shared.types import BoolArray, FloatArray, IntArray
from .block import UnusableColumnError
from .design import Design
from .rank import norm, reciprocal
from .sparse_columns import SparseColumns, row_of_each, sparse_shapes
from .spectrum import residual_columns, shapes

# LAPACK's block size for the reduction, which it takes from the workspace. Its default suits only large matrices.
_PANEL = 8
# Waking other threads costs more than a small Gram matrix does, so that is summed in parts of this much arithmetic.
_SMALL, _ONE_THREAD = 160, 400_000


def membership(sets: list[IntArray], columns: int) -> sparse.csr_array:
    """A row of zeros and ones for each set."""
    pointers = np.cumsum([0, *map(len, sets)])
    return sparse.csr_array((np.ones(pointers[-1]), np.concatenate(sets), pointers), (len(sets), columns))


class Pool:
    """The factors of the sets' Gram matrices K, with a row for each column: `columns` - `fitted` Q'.

    Dense `columns` have the controls removed already, and `fitted` is then empty. `members` lists each set's rows.
    They are its columns that are `kept`, and last their sum if the test is directional.
    """

    def __init__(self, design: Design, sets: list[IntArray], standardize: bool) -> None:
        self.controls, self.df, self.standardize = design.controls, design.controls.df, standardize
        self.resid = design.null_resid / norm(design.null_resid)
        self.even = standardize and design.emphasis is None
        roots = np.ones(len(design.names)) if design.emphasis is None else design.emphasis.roots
        self.columns: Any
        if (found := SparseColumns.of(design.block, design.controls)) is not None:
            norms = found.norms
            self.columns, self.fitted = found.scaled(roots * (reciprocal(norms) if standardize else norms > 0))
        else:
            self.columns, norms = _dense_rows(design, standardize, roots)
            self.fitted = np.empty((len(norms), 0))
        self.kept: BoolArray = norms * roots > 0
        self.members = sets if self.kept.all() else [columns[self.kept[columns]] for columns in sets]
        self.sums = membership(self.members, len(norms))
        if design.emphasis is not None and design.emphasis.directional:
            burdens = np.sqrt(design.emphasis.directional) * self.sums
            stack = sparse.vstack if self.is_sparse else np.vstack
            self.columns = stack([self.columns, burdens @ self.columns])
            self.fitted = np.vstack([self.fitted, burdens @ self.fitted])
            self.members = [np.append(rows, len(norms) + index) for index, rows in enumerate(self.members)]
            self.sums = membership(self.members, len(self.fitted))
        self.scores = self.columns @ self.resid

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.columns)

    @cached_property
    def squares(self) -> FloatArray:
        """Each column's sum of squares."""
        if self.is_sparse:
            return (self.columns.power(2).sum(axis=1) - np.square(self.fitted).sum(axis=1)).clip(0)
        return np.einsum("ij,ij->i", self.columns, self.columns)

    @cached_property
    def divisors(self) -> FloatArray:
        """Each set's tr K over the residual degrees of freedom."""
        return (self.sums @ self.squares).clip(1e-300) / self.df

    @property
    def units(self) -> FloatArray:
        """Each set's `Geometry.unit`."""
        return self.divisors * (self.df if self.standardize else 1)

    @property
    def ratios(self) -> FloatArray:
        """Each set's e'Ke / e'e, over its unit."""
        return self.sums @ self.scores**2 / self.divisors

    def dense(self, index: int, rows: IntArray | slice = slice(None)) -> FloatArray:
        """One set's columns after the controls, on some of the fit's rows."""
        members = self.members[index]
        if not self.is_sparse:
            return self.columns.take(members, axis=0)[:, rows]
        return self.columns[members][:, rows].toarray() - self.fitted[members] @ self.controls.basis[rows].T

    def _gram(self, index: int) -> FloatArray:
        """The lower triangle of a set's Gram matrix on its smaller side, over its divisor."""
        members, factor = self.members[index], 1 / self.divisors[index]
        if self.is_sparse and len(members) < len(self.resid):
            part, fitted = self.columns[members], self.fitted[members]
            return np.tril((part @ part.T).toarray() - fitted @ fitted.T) * factor
        columns = self.dense(index)
        summed = columns.T if len(members) < columns.shape[1] else columns
        size = summed.shape[1]
        gram = np.zeros((size, size), order="F")
        for part in slices(len(summed), _ONE_THREAD // size**2 if size <= _SMALL else len(summed)):
            blas.dsyrk(factor, summed[part].T, 1.0, gram, lower=True, overwrite_c=True)
        return gram

    def spread(self, index: int) -> float:
        """The variance of a set's eigenvalues on the residual space, where their mean is one."""
        gram = self._gram(index)
        return float(2 * np.einsum("ij,ij", gram, gram) - np.einsum("ii,ii", gram, gram)) / self.df - 1

    def tridiagonal(self, index: int) -> tuple[FloatArray, FloatArray]:
        """The diagonal and the off-diagonal of a matrix with those eigenvalues."""
        gram = self._gram(index)
        _, diagonal, beside, _, _ = lapack.dsytrd(gram, lower=True, lwork=_PANEL * len(gram), overwrite_a=True)
        return diagonal, beside[: len(gram) - 1]

    def diagonals(self, sets: IntArray, of_unit_columns: bool = False) -> FloatArray:
        """The diagonal of K for some sets, or that for their columns scaled to norm one."""
        sums = self.sums[sets]
        if of_unit_columns:
            sums = sparse.csr_array(sums @ sparse.diags_array(reciprocal(self.squares)))
        if not self.is_sparse:
            return sums @ np.square(self.columns)
        columns, basis = self.columns, self.controls.basis
        at_entries = columns.copy()
        at_entries.data *= columns.data - 2 * self._fitted_entries
        found = (sums @ at_entries).toarray()
        for row, start, stop in zip(found, sums.indptr, sums.indptr[1:], strict=False):
            fitted = self.fitted[sums.indices[start:stop]] * np.sqrt(sums.data[start:stop, None])
            row += np.square(np.linalg.qr(fitted, mode="r") @ basis.T).sum(axis=0)
        return found

    @cached_property
    def _fitted_entries(self) -> FloatArray:
        """QF where the sparse columns have an entry."""
        places = zip(self.fitted.T, self.controls.basis.T, strict=True)
        owners, rows = row_of_each(self.columns), self.columns.indices
        return sum((fitted[owners] * basis[rows] for fitted, basis in places), np.zeros(len(rows)))

    def shapes(self) -> FloatArray:
        """Σx², Σx³, Σx⁴ and Σx⁶ of each unit-norm column. The small residuals of a sparse one's zeros are left out."""
        scales = reciprocal(np.sqrt(self.squares))
        if not self.is_sparse:
            return shapes((self.columns * scales[:, None]).T)
        return sparse_shapes(
            self.columns, (self.columns.data - self._fitted_entries) * scales[row_of_each(self.columns)]
        )


def _dense_rows(design: Design, standardize: bool, roots: FloatArray) -> tuple[FloatArray, FloatArray]:
    block = design.block
    require(3 * np.prod(block.shape), f"A set of {block.shape[1]} columns", "Use smaller sets, with max_size.")
    rows, norms = np.empty(block.shape[::-1]), np.empty(block.shape[1])
    for where in batches(block.shape[1], block.shape[0], 2**16, 32):
        piece = block.take(np.arange(where.start, where.stop)).dense()
        try:
            columns, norms[where], _ = residual_columns(piece, where, design.controls, block.precision, standardize)
        except UnusableColumnError as error:
            raise design.unusable(error.column) from None
        np.multiply(columns.T, roots[where, None], out=rows[where])
    return rows, norms
