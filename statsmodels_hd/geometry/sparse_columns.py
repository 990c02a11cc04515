"""A block of mostly zeros after the controls: S - QF, with S kept sparse."""

from dataclasses import dataclass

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


def sparse_power_sums(rows: sparse.csr_array, values: FloatArray) -> FloatArray:
    """`power_sums` of sparse columns that have these values at their entries, and next to nothing elsewhere."""
    return np.array([np.bincount(row_of_each(rows), powers, rows.shape[0]) for powers in power_sums(values[None])])


def row_of_each(matrix: sparse.csr_array) -> IntArray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
