"""Many overlapping sets of one block's columns, from which the controls are removed only once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ..shared.memory import batches, require
from ..shared.types import BoolArray, FloatArray, IntArray
from .block import Block
from .block_diagonal import BlockDiagonal
from .kernel import Kernel
from .rank import reciprocal, row_products
from .residualizer import Residualizer
from .sparse_columns import SparseColumns, row_of_each, sparse_power_sums
from .spectrum import Emphasis, power_sums, residual_columns


def membership(sets: list[IntArray], columns: int) -> sparse.csr_array:
    """A row of zeros and ones for each set."""
    pointers = np.cumsum([0, *map(len, sets)])
    return sparse.csr_array((np.ones(pointers[-1]), np.concatenate(sets), pointers), (len(sets), columns))


@dataclass(frozen=True, eq=False)
class Pool(Kernel):
    """The sets' Gram matrices K, each scaled to the trace `df`. Their factor has a row for each column.

    That factor is `columns` - `fitted` Q'. Dense `columns` have the controls removed already, and `fitted` is then
    empty. A set's row of `members` marks its columns, and last their sum if the test is directional.
    """

    columns: Any
    fitted: FloatArray
    members: sparse.csr_array
    controls: Residualizer

    @classmethod
    def of(
        cls, block: Block, controls: Residualizer, sets: list[IntArray], standardize: bool, emphasis: Emphasis | None
    ) -> tuple["Pool", BoolArray]:
        """The pool, and which of the block's columns are kept in it."""
        roots = np.ones(block.shape[1]) if emphasis is None else emphasis.roots
        columns: Any
        if (found := SparseColumns.of(block, controls)) is not None:
            norms = found.norms
            columns, fitted = found.scaled(roots * (reciprocal(norms) if standardize else norms > 0))
        else:
            columns, norms = _dense_rows(block, controls, standardize, roots)
            fitted = np.empty((len(norms), 0))
        kept = norms * roots > 0
        members = membership(sets if kept.all() else [each[kept[each]] for each in sets], len(kept))
        if emphasis is not None and emphasis.directional:
            burdens = np.sqrt(emphasis.directional) * members
            columns = (np.vstack if found is None else sparse.vstack)([columns, burdens @ columns])
            fitted = np.vstack([fitted, burdens @ fitted])
            members = sparse.hstack([members, sparse.eye_array(len(sets))], format="csr")
        return cls(columns, fitted, members, controls), kept

    def take(self, sets: IntArray) -> "Pool":
        """That of some sets, with only the columns that they use."""
        chosen = [self.of_set(index) for index in sets.tolist()]
        used = np.unique(np.concatenate(chosen))
        members = membership([np.searchsorted(used, each) for each in chosen], len(used))
        return replace(self, columns=self.columns[used], fitted=self.fitted[used], members=members)

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.columns)

    @cached_property
    def squares(self) -> FloatArray:
        """Each column's sum of squares."""
        if self.is_sparse:
            return (self.columns.power(2).sum(axis=1) - row_products(self.fitted)).clip(0)
        return row_products(self.columns)

    @cached_property
    def divisors(self) -> FloatArray:
        """Each set's tr K before the scaling, over the residual degrees of freedom."""
        return (self.members @ self.squares).clip(1e-300) / self.controls.df

    @cached_property
    def weights(self) -> sparse.csc_array:  # type: ignore[override]
        members = self.members
        shares = members.data / self.divisors.repeat(np.diff(members.indptr))
        return sparse.csc_array((shares, members.indices, members.indptr), members.shape[::-1])

    @cached_property
    def factor(self) -> FloatArray:
        return self._dense(slice(None)).T

    def _dense(self, columns: IntArray | slice) -> FloatArray:
        part = self.columns[columns]
        return part.toarray() - self.fitted[columns] @ self.controls.basis.T if self.is_sparse else part

    def of_set(self, index: int) -> IntArray:
        return self.members.indices[self.members.indptr[index] : self.members.indptr[index + 1]]

    def of_form(self, form: int) -> tuple[FloatArray, FloatArray]:
        """Read from the set itself, so that neither `factor` nor `weights` is built."""
        columns = self.of_set(form)
        return self._dense(columns).T, np.full(len(columns), 1 / self.divisors[form])

    def project(self, vectors: sparse.csr_array) -> FloatArray:
        """The products of any vectors with the factor."""
        products = self.columns @ vectors.T
        return (products.toarray() - self.fitted @ (vectors @ self.controls.basis).T if self.is_sparse else products).T

    def __call__(self, resid: FloatArray) -> FloatArray:
        """Residuals are orthogonal to Q, and so need no `fitted`."""
        scores = self.columns @ resid.T
        return (self.weights.T @ np.square(scores, out=scores)).T

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        if layout.singles:
            return self.diagonals / self.divisors[:, None]
        if self.is_sparse:
            return np.array([self._sparse_blocks(layout, index) for index in range(len(self.divisors))])
        parts = (self._dense(self.of_set(index)).T for index in range(len(self.divisors)))
        return np.array([layout.outer(part, part) for part in parts]) / self.divisors[:, None]

    def _sparse_blocks(self, layout: BlockDiagonal, index: int) -> FloatArray:
        """Of (S - QF)(S - QF)', which is SS' + HQ' + QH' with H = QFF'/2 - SF'. Only blocks with carriers meet SS'."""
        columns, basis = self.of_set(index), self.controls.basis
        part, fitted = self.columns[columns], self.fitted[columns]
        half = basis @ (fitted.T @ fitted / 2) - part.T @ fitted
        blocks = layout.outer(np.hstack([half, basis]), np.hstack([basis, half]))
        (first, second), rows = layout.pairs, sparse.csr_array(part.T)
        carriers = np.diff(rows.indptr) > 0
        both = np.flatnonzero(carriers[first] & carriers[second])
        blocks[both] += (rows[first[both]] * rows[second[both]]).sum(axis=1)
        return blocks / self.divisors[index]

    def gram(self, index: int) -> FloatArray:
        """The lower triangle of a set's K on its smaller side."""
        columns, factor = self.of_set(index), 1 / self.divisors[index]
        if self.is_sparse and len(columns) < self.controls.nobs:
            part, fitted = self.columns[columns], self.fitted[columns]
            return np.tril((part @ part.T).toarray() - fitted @ fitted.T) * factor
        part = self._dense(columns)
        return blas.dsyrk(factor, part.T, trans=len(part) < part.shape[1], lower=True)

    def spread(self, index: int) -> float:
        """The variance of a set's eigenvalues on the residual space, where their mean is one."""
        gram = self.gram(index)
        return float(2 * np.einsum("ij,ij", gram, gram) - np.einsum("ii,ii", gram, gram)) / self.controls.df - 1

    @cached_property
    def diagonals(self) -> FloatArray:
        """The diagonal of each set's K before the scaling."""
        return self._row_sums(self.members)

    @property
    def row_weights(self) -> FloatArray:
        """The same for columns of norm one."""
        if np.allclose(self.squares[self.squares > 0], 1.0):
            return self.diagonals
        return self._row_sums(sparse.csr_array(self.members * reciprocal(self.squares)))

    def _row_sums(self, weights: sparse.csr_array) -> FloatArray:
        if not self.is_sparse:
            return weights @ np.square(self.columns)
        at_entries = self.columns.copy()
        at_entries.data *= self.columns.data - 2 * self._fitted_entries
        found = (weights @ at_entries).toarray()
        for row, start, stop in zip(found, weights.indptr, weights.indptr[1:], strict=False):
            fitted = self.fitted[weights.indices[start:stop]] * np.sqrt(weights.data[start:stop, None])
            row += np.square(np.linalg.qr(fitted, mode="r") @ self.controls.basis.T).sum(axis=0)
        return found

    @cached_property
    def _fitted_entries(self) -> FloatArray:
        """QF where the sparse columns have an entry."""
        places = zip(self.fitted.T, self.controls.basis.T, strict=True)
        owners, rows = row_of_each(self.columns), self.columns.indices
        return sum((fitted[owners] * basis[rows] for fitted, basis in places), np.zeros(len(rows)))

    def power_sums(self) -> FloatArray:
        """Those of each column at norm one. The small residuals of a sparse one's zeros are left out."""
        scales = reciprocal(np.sqrt(self.squares))
        if not self.is_sparse:
            return power_sums((self.columns * scales[:, None]).T)
        values = (self.columns.data - self._fitted_entries) * scales[row_of_each(self.columns)]
        return sparse_power_sums(self.columns, values)


def _dense_rows(
    block: Block, controls: Residualizer, standardize: bool, roots: FloatArray
) -> tuple[FloatArray, FloatArray]:
    require(
        3 * block.shape[0] * block.shape[1], f"A set of {block.shape[1]} columns", "Use smaller sets, with max_size."
    )
    rows, norms = np.empty(block.shape[::-1]), np.empty(block.shape[1])
    for where in batches(
        block.shape[1], block.shape[0], 2**16, 32 if block.whitener is None or block.whitener.ndim == 1 else 512
    ):
        piece = block.take(np.arange(where.start, where.stop)).dense()
        columns, norms[where], _ = residual_columns(piece, where, controls, block.precision, standardize)
        np.multiply(columns.T, roots[where, None], out=rows[where])
    return rows, norms
