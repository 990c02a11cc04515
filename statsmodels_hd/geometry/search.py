"""The largest correlation of residual vectors with any one column of a block of many.

It is found in single precision. Every product that could be the largest, given the worst rounding error of float32, is
then computed again. So the answer is that of float64, at about half the cost.
"""

import operator
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..shared.memory import batches, slices
from ..shared.types import FloatArray, IntArray
from .block import COLUMNS, Block
from .rank import reciprocal
from .residualizer import Residualizer
from .sparse_columns import SparseColumns
from .spectrum import Geometry, residual_columns

_IN_CACHE = 2**15


class _Piece(NamedTuple):
    """Columns, one a row, the factors that give them norm one, and their products with those in single precision."""

    columns: FloatArray
    factors: FloatArray
    single: FloatArray


def _columns(piece: FloatArray, where: slice, controls: Residualizer, precision: FloatArray) -> FloatArray:
    return residual_columns(piece, where, controls, precision, standardize=False, slack=1.0)[0]


def _prepared(columns: FloatArray, factors: FloatArray) -> _Piece:
    single = np.multiply(columns, factors, out=np.empty_like(columns, dtype=np.float32))
    return _Piece(columns.T, factors, single.T)


class ColumnSearch:
    """Among the columns whose `norms` after the controls are not zero."""

    def __init__(self, block: Block, controls: Residualizer, norms: FloatArray) -> None:
        self.block, self.controls, self.factors = block, controls, reciprocal(norms)
        self._columns = partial(_columns, controls=controls, precision=block.precision)

    @staticmethod
    def of(geometry: Geometry) -> "ColumnSearch":
        """The geometry keeps it, with the columns that it holds."""
        if "search" not in geometry.memo:
            geometry.memo["search"] = ColumnSearch(geometry.source, geometry.controls, geometry.norms)
        return geometry.memo["search"]

    def scaled(self, scales: FloatArray) -> "ColumnSearch":
        """The search of the same columns, each multiplied by a number from zero to one."""
        other = ColumnSearch(self.block, self.controls, reciprocal(self.factors * scales))
        if "_held" in vars(self):
            other._held = self._held
        return other

    @cached_property
    def _held(self) -> list[tuple[FloatArray, slice]]:
        return self.block.reduce(lambda piece, where: [(self._columns(piece, where), where)], operator.add, COLUMNS)

    @cached_property
    def _pieces(self) -> list[_Piece]:
        return [_prepared(columns, self.factors[where]) for columns, where in self._held]

    @cached_property
    def _sparse_rows(self) -> sparse.csr_array | None:
        found = SparseColumns.of(self.block, self.controls)
        return None if found is None else found.scaled(self.factors)[0]

    def correlations(self, resid: FloatArray) -> FloatArray:
        """Those of every column with one residual vector."""
        if self._sparse_rows is not None:
            return self._sparse_rows @ resid
        if self.block.cheap_to_copy:
            products = [resid @ columns for columns, _ in self._held]
        else:
            columns_of = self._columns
            products = self.block.reduce(lambda piece, at: [resid @ columns_of(piece, at)], operator.add, COLUMNS)
        return np.concatenate(products) * self.factors

    def __call__(self, resid: FloatArray) -> FloatArray:
        """For each residual vector, of norm one."""
        if (rows := self._sparse_rows) is not None:
            parts = batches(len(resid), rows.shape[0], min(2**22, 64 * rows.shape[0]), 4)
            return np.concatenate([np.abs(rows @ resid[batch].T).max(axis=0) for batch in parts])
        search, columns_of, factors = _Search(resid), self._columns, self.factors
        if self.block.cheap_to_copy:
            return reduce(np.maximum, map(search, self._pieces))
        return self.block.reduce(
            lambda piece, at: search(_prepared(columns_of(piece, at), factors[at])), np.maximum, COLUMNS
        )


class _Search:
    """One pass. What earlier pieces reached only prunes it."""

    def __init__(self, resid: FloatArray) -> None:
        self.resid = resid
        self.single = resid.astype(np.float32)
        self.reached = np.zeros(len(resid))
        # Twice the worst error of a product, for columns of norm up to sqrt 2.
        self.margin = 1.5 * (resid.shape[1] + 2) * float(np.finfo(np.float32).eps)

    def __call__(self, piece: _Piece) -> FloatArray:
        columns, factors, single = piece
        largest = np.zeros(len(self.resid))
        for batch in batches(len(self.resid), len(single), 2**22):
            products = self.single[batch] @ single.T
            rows, candidates = self._candidates(products, self.reached[batch])
            if len(rows) > 4 * len(products):  # So many ties that the plain product is cheaper.
                largest[batch] = np.abs((self.resid[batch] @ columns.T) * factors).max(axis=1)
                continue
            order = np.argsort(candidates)  # Neighbouring columns may share their place in the cache.
            for pairs in slices(len(rows), 4 * _IN_CACHE // columns.shape[1]):
                vectors, chosen = rows[order[pairs]] + batch.start, candidates[order[pairs]]
                exact = np.einsum("ij,ij->i", self.resid[vectors], columns[chosen]) * factors[chosen]
                np.maximum.at(largest, vectors, np.abs(exact))
        self.reached = np.maximum(self.reached, largest)
        return largest

    def _candidates(self, products: FloatArray, reached: FloatArray) -> tuple[IntArray, IntArray]:
        """The row and the column of each product that may be the largest of its row."""
        found = []
        for part in slices(len(products), 4 * _IN_CACHE // products.shape[1]):
            sizes = np.abs(products[part], out=products[part])
            tops = sizes.max(axis=1)
            thresholds = (np.maximum(tops, reached[part]) - self.margin).astype(np.float32)
            hopeful = np.flatnonzero(tops >= thresholds)
            rows, columns = np.divmod(np.flatnonzero(sizes[hopeful] >= thresholds[hopeful, None]), sizes.shape[1])
            found.append([hopeful[rows] + part.start, columns])
        return tuple(np.hstack(found))
