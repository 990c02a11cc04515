"""A block of mostly zeros after the controls: S - QF, with S kept sparse."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..shared.types import FloatArray, IntArray
from .block import Block
from .residualizer import Residualizer
from .spectrum import power_sums, surviving_norms

# Sparse products pay up to this share of entries that are not zero, and from this many entries in all.
_FULLEST, _FEWEST = 0.03, 2**20
# The controls may explain all of a column, or must leave this share of it, or its digits would cancel.
_LEFT, _NOTHING = 1e-3, 1e-14


def is_sparse(block: Block, controls: Residualizer) -> bool:
    data, whitener = block.data, block.whitener
    if not sparse.issparse(data) or controls.factors or block.fill is not None:
        return False
    size = data.shape[0] * data.shape[1]
    return (whitener is None or whitener.ndim == 1) and size >= _FEWEST and data.nnz <= _FULLEST * size


def stored_sparsely(block: Block) -> Block:
    """The same block, as a sparse matrix if it is an array of mostly zeros, as the dummies of a formula are."""
    data = block.data
    if type(data) is not np.ndarray or data.dtype != np.float64 or data.size < _FEWEST:
        return block
    sample = data[:: max(len(data) // 100, 1)]
    return replace(block, data=sparse.csr_array(data)) if np.count_nonzero(sample) <= _FULLEST * sample.size else block


@dataclass(frozen=True, eq=False)
class SparseColumns:
    """S' and F', with a row for each column. `norms` and `noise` are those of `surviving_norms`."""

    rows: sparse.csr_array
    fitted: FloatArray
    norms: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, block: Block, controls: Residualizer) -> "SparseColumns | None":
        """None if the block is better read in dense pieces, which also name any column that is unusable."""
        if not is_sparse(block, controls):
            return None
        rows = sparse.csr_array(block.data.T).astype(float)
        rows = rows if block.rows is None else rows[:, block.rows]
        rows.sum_duplicates()
        if block.whitener is not None:
            rows.data *= block.whitener[rows.indices]
        sizes = np.abs(rows.data)
        if not ((sizes < 1e140) & ((sizes > 1e-140) | (sizes == 0))).all():
            return None
        raw, fitted = rows.power(2).sum(axis=1), rows @ controls.basis
        squares = raw - np.einsum("ij,ij->i", fitted, fitted)
        if ((squares < _LEFT * raw) & (squares > _NOTHING * raw)).any():
            return None
        return cls(
            rows,
            fitted,
            *surviving_norms(squares * (squares > _NOTHING * raw), fitted.T, controls, block.precision * np.sqrt(raw)),
        )

    def scaled(self, factors: FloatArray) -> tuple[sparse.csr_array, FloatArray]:
        """`rows` and `fitted`, with each column multiplied by its factor."""
        return sparse.csr_array(sparse.diags_array(factors) @ self.rows), self.fitted * factors[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseResidualizer(Residualizer):
    """That of some controls and sparse columns together. Its basis ends with (S - QF)T, and is applied in that form.

    The draws of `het_test_score` on 545 dummies then take a third of the time (the benchmark `overview`).
    """

    controls: Residualizer
    columns: SparseColumns
    # TT'.
    inverse: FloatArray

    def with_basis(self, basis: FloatArray) -> Residualizer:  # type: ignore[override]
        return self.controls.with_basis(basis)

    def remove(self, vectors: FloatArray) -> FloatArray:
        left, rows = self.controls.remove(vectors), self.columns.rows
        left -= self.controls.remove((rows.T @ (self.inverse @ (rows @ left.T))).T)
        return left


def sparse_power_sums(rows: sparse.csr_array, values: FloatArray) -> FloatArray:
    """`power_sums` of sparse columns that have these values at their entries, and next to nothing elsewhere."""
    return np.array([np.bincount(row_of_each(rows), powers, rows.shape[0]) for powers in power_sums(values[None])])


def row_of_each(matrix: sparse.csr_array) -> IntArray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
