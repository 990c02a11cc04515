"""A block of columns that is read piece by piece, so that no float64 copy of the whole is ever needed."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..shared.memory import affordable, batch_length, require, slices
from ..shared.progress import tracked
from ..shared.types import BoolArray, FloatArray, IntArray
from .rank import precision_of
from .within_groups import composed

T = TypeVar("T")

ROWS, COLUMNS = 0, 1
# Pieces are long enough for symmetric products to run at full speed, and short enough to stay in cache.
_PIECE_FLOATS = 2**18
_SHORTEST_PIECE = 2048


class UnusableColumnError(ValueError):
    """A column holds NaN or infinity, or numbers whose squares leave the range of float64."""

    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column


def squares_and_faults(piece: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Each column's sum of squares, and which columns that shows to be unusable."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("ij,ij->j", piece, piece)
    bad = ~(squares < 1e290)
    tiny = squares < 1e-290
    bad[tiny] = piece[:, tiny].any(axis=0)
    return squares, bad


def checked_squares(piece: FloatArray, first_column: int = 0) -> FloatArray:
    squares, bad = squares_and_faults(piece)
    if bad.any():
        raise UnusableColumnError(first_column + int(bad.argmax()))
    return squares


def add_each(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, ...]:
    """Combine tuples of partial results: arrays are summed and lists are joined."""
    return tuple(a + b for a, b in zip(left, right, strict=True))


@dataclass(frozen=True, eq=False)
class Block:
    """Columns in an array, a memory map or a sparse matrix, as the fit sees them.

    `rows` picks and orders the fit's rows, and `fill` has a value for each column's gaps. `whitener` then multiplies
    from the left: a vector of row weights, or a square matrix, which may be sparse or an operator.
    """

    data: Any
    rows: IntArray | None = None
    whitener: FloatArray | None = None
    fill: FloatArray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[0] if self.rows is None else len(self.rows), self.data.shape[1]

    @cached_property
    def precision(self) -> FloatArray:
        """The relative rounding error of each column's stored numbers."""
        return precision_of(self.data)

    @property
    def cheap_to_copy(self) -> bool:
        """Whether a float64 copy is small, or no larger than what the user already holds in memory."""
        held = type(self.data) is np.ndarray and self.data.dtype == np.float64 and not _is_mapped(self.data)
        size = self.shape[0] * self.shape[1]
        return size <= _PIECE_FLOATS or (held and affordable(3 * size))

    def take(self, columns: IntArray) -> "Block":
        """Some of the columns, in their stored type."""
        data = self.data.tocsc() if sparse.issparse(self.data) else self.data
        contiguous = len(columns) > 0 and (np.diff(columns) == 1).all()
        data = data[:, columns[0] : columns[-1] + 1] if contiguous else data[:, columns]
        return replace(self, data=data, fill=None if self.fill is None else self.fill[columns])

    def filled_with_means(self) -> tuple["Block", IntArray]:
        """The block, before whitening, with each gap read as its column's mean; and the gaps in each column."""

        def means(piece: FloatArray, _: slice) -> tuple[list[FloatArray], list[IntArray]]:
            known = np.isfinite(piece)
            return [piece.sum(axis=0, where=known) / known.sum(axis=0).clip(1)], [np.isnan(piece).sum(axis=0)]

        fill, gaps = map(np.concatenate, self.reduce(means, add_each, COLUMNS))
        return replace(self, fill=fill if gaps.any() else None), gaps

    def subset(self, rows: IntArray) -> "Block":
        """Some of the rows, after whitening."""
        if self.whitener is not None and self.whitener.ndim == 2:
            return Block(self.dense()[rows])
        whitener = None if self.whitener is None else self.whitener[rows]
        return replace(self, rows=rows if self.rows is None else self.rows[rows], whitener=whitener)

    def in_memory(self) -> "Block":
        """The same block, as data that this process holds."""
        return self

    def unwhitened(self) -> "Block":
        return replace(self, whitener=None)

    def filtered(self, matrix: sparse.csr_array) -> "Block":
        """The block after one more whitener."""
        if self.whitener is None:
            return replace(self, whitener=matrix)
        return replace(self, whitener=composed(matrix, self.whitener))

    def reduce(self, function: Callable[[FloatArray, slice], T], combine: Callable[[T, T], T], axis: int) -> T:
        """Apply function(piece, where) to successive pieces along `axis`, and combine the results in order.

        A piece may be a view of the user's data, so `function` must not write to it.
        """
        if axis == ROWS and self.whitener is not None and self.whitener.ndim == 2:
            return Block(self.dense()).reduce(function, combine, axis)
        return self._reduce(function, combine, axis)

    def _reduce(self, function: Callable[[FloatArray, slice], T], combine: Callable[[T, T], T], axis: int) -> T:
        data = self.data
        if sparse.issparse(data):
            data = data.tocsr() if axis == ROWS else data.tocsc()
        places = tracked(slices(self.shape[axis], self.piece_length(axis)), self.shape[axis], ("rows", "columns")[axis])
        parts = (function(self._piece(data, where, axis), where) for where in places)
        result = next(parts)
        for part in parts:
            result = combine(result, part)
        return result

    def piece_length(self, axis: int) -> int:
        other = max(self.shape[1 - axis], 1)
        shortest = min(_SHORTEST_PIECE, 2**25 // other)
        if other > self.shape[axis]:  # No product is taken along the shorter side, and a piece must not be the whole.
            shortest = min(shortest, self.shape[axis] // 24)
        return batch_length(other, _PIECE_FLOATS, max(shortest, 1))

    def _piece(self, data: Any, where: slice, axis: int) -> FloatArray:
        if axis == ROWS:
            stored = data[where if self.rows is None else self.rows[where]]
        else:
            stored = data[:, where] if self.rows is None else data[:, where][self.rows]
        whitener, fill = along(self.whitener, self.fill, where, axis)
        if fill is not None:
            stored = as_piece(stored, None)
            stored = np.where(np.isnan(stored), fill, stored)
        return as_piece(stored, whitener)

    def dense(self) -> FloatArray:
        """The whole block in float64, for the few uses that cannot do without. Not to be written to."""
        nobs, ncols = self.shape
        require(2 * nobs * ncols, f"A dense copy of {nobs} x {ncols} numbers", "Use fewer columns.")
        if ncols == 0:
            return np.empty((nobs, 0))
        pieces = self.reduce(lambda piece, _: [piece], operator.add, COLUMNS)
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    def faults(self) -> BoolArray:
        """Which columns cannot be computed with."""
        return np.concatenate(self.reduce(lambda piece, _: [squares_and_faults(piece)[1]], operator.add, COLUMNS))

    def times(self, coefficients: FloatArray) -> FloatArray:
        """The block times a vector."""

        def product(piece: FloatArray, where: slice) -> FloatArray:
            checked_squares(piece, where.start)
            return piece @ coefficients[where]

        return self.reduce(product, operator.add, COLUMNS)


def along(
    whitener: FloatArray | None, fill: FloatArray | None, where: slice, axis: int
) -> tuple[FloatArray | None, FloatArray | None]:
    """A block's `whitener` and `fill` for one piece."""
    if axis == ROWS:
        return None if whitener is None else whitener[where], fill
    return whitener, None if fill is None else fill[where]


def as_piece(stored: Any, whitener: FloatArray | None) -> FloatArray:
    """Stored numbers as a whitened float64 array."""
    piece = np.asarray(stored.toarray() if sparse.issparse(stored) else stored, dtype=np.float64)
    if whitener is None:
        return piece
    with np.errstate(invalid="ignore"):
        return whitener @ piece if whitener.ndim == 2 else whitener[:, None] * piece


def _is_mapped(array: Any) -> bool:
    return isinstance(array, np.memmap) or (isinstance(array, np.ndarray) and _is_mapped(array.base))
