"""Matrices that are zero between clusters, held as flat vectors of their blocks."""

from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from ..shared.memory import batches, slices
from ..shared.types import FloatArray, IntArray


def _joined(parts: list[FloatArray], axis: int) -> FloatArray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


def _pieces(matrix: FloatArray) -> Iterator[slice]:
    """Runs of rows that stay in the processor's cache."""
    return slices(len(matrix), max(2**17 // max(matrix.shape[1], 1), 2048))


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    return left * right if left.shape[-1] == 1 else left @ right


class BlockDiagonal:
    """The arithmetic for one partition of the rows. Leading axes stand for several matrices."""

    def __init__(self, members: list[IntArray]) -> None:
        self.shapes, self.singles = [rows.shape for rows in members], members[-1].shape[1] == 1
        order = np.concatenate([rows.ravel() for rows in members])
        self._folded: tuple[FloatArray, tuple[IntArray, IntArray, FloatArray]] | None = None
        self._order = None if (np.diff(order) == 1).all() else order
        self._entries = np.concatenate([np.full(count, size**2) for count, size in self.shapes])
        self.identity = np.concatenate([np.tile(np.eye(size).ravel(), count) for count, size in self.shapes])

    def by_block(self, matrix: FloatArray) -> list[FloatArray]:
        """A matrix's rows, in shapes (..., cluster, row, column)."""
        matrix = matrix if self._order is None else matrix.take(self._order, axis=-2)
        parts = np.split(matrix, np.cumsum([count * size for count, size in self.shapes])[:-1], axis=-2)
        return [
            part.reshape(*part.shape[:-2], *shape, part.shape[-1])
            for part, shape in zip(parts, self.shapes, strict=True)
        ]

    def sums(self, matrix: FloatArray) -> FloatArray:
        """A matrix's rows, summed within each block."""
        return matrix if self.singles else np.vstack([part.sum(axis=1) for part in self.by_block(matrix)])

    def blocks(self, flat: FloatArray) -> list[FloatArray]:
        """Views of shape (..., cluster, row, row)."""
        parts = np.split(flat, np.cumsum([count * size**2 for count, size in self.shapes])[:-1], axis=-1)
        return [part.reshape(*part.shape[:-1], c, s, s) for part, (c, s) in zip(parts, self.shapes, strict=True)]

    @staticmethod
    def flat(blocks: list[FloatArray]) -> FloatArray:
        return _joined([block.reshape(*block.shape[:-3], -1) for block in blocks], -1)

    @cached_property
    def pairs(self) -> tuple[IntArray, IntArray]:
        """The row and the column of each entry."""
        count = sum(count * size for count, size in self.shapes)
        positions, ones = np.arange(count, dtype=float)[:, None], np.ones((count, 1))
        return self.outer(positions, ones).astype(int), self.outer(ones, positions).astype(int)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each block, repeated for its entries."""
        return np.repeat(values, self._entries, axis=-1)

    def diagonal(self, flat: FloatArray) -> FloatArray:
        return np.bincount(self.pairs[0], flat * self.identity).astype(float)

    def outer(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """The blocks of left @ right'."""
        pairs = zip(self.by_block(left), self.by_block(right), strict=True)
        return self.flat(
            [np.einsum("...ik,...jk->...ij", a, b) if a.shape[-2] == 1 else a @ b.swapaxes(-1, -2) for a, b in pairs]
        )

    def times(self, flat: FloatArray, matrix: FloatArray) -> FloatArray:
        products = map(_product, self.blocks(flat), self.by_block(matrix))
        shapes = (count * size for count, size in self.shapes)
        ordered = _joined([x.reshape(*x.shape[:-3], n, x.shape[-1]) for x, n in zip(products, shapes, strict=True)], -2)
        if self._order is None:
            return ordered
        result = np.empty_like(ordered)
        result[..., self._order, :] = ordered
        return result

    def bilinear(self, flats: FloatArray, left: FloatArray, right: FloatArray) -> FloatArray:
        """u'Dv, with a row for each row u of `left` and v of `right`, and a column for each D."""
        if self.singles:
            return (left * right) @ flats.T
        if len(flats) > self.shapes[-1][1]:  # Many small blocks are best met by the products of pairs of rows.
            first, second, weights = self._once(flats) if left is right else (*self.pairs, flats)
            left, right = np.ascontiguousarray(left.T), np.ascontiguousarray(right.T)
            parts = batches(len(first), left.shape[1], 2**17, 512)
            return sum((weights[:, at] @ (left[first[at]] * right[second[at]]) for at in parts), start=np.zeros(1)).T
        sides = list(zip(self.by_block(left.T), self.by_block(right.T), strict=True))
        terms = (zip(sides, self.blocks(flat), strict=True) for flat in flats)
        return np.array([sum(np.einsum("cid,cid->d", u, d @ v) for (u, v), d in each) for each in terms]).T

    def _once(self, flats: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Each pair of rows once, with the sum of its two entries. That of the last matrices is kept."""
        if self._folded is None or self._folded[0] is not flats:
            first, second = self.pairs
            upper = np.flatnonzero(first <= second)
            both = (flats + self.transposed(flats) * (first != second))[:, upper]
            self._folded = flats, (first[upper], second[upper], both)
        return self._folded[1]

    def gram(self, flat: FloatArray, matrix: FloatArray) -> FloatArray:
        """matrix' D matrix, in the matrix's precision."""
        if not self.singles:
            return matrix.T @ self.times(flat, matrix)
        weights = flat.astype(matrix.dtype, copy=False)[:, None]
        parts = [matrix[rows].T @ (weights[rows] * matrix[rows]) for rows in _pieces(matrix)]
        return np.sum(parts, axis=0, dtype=float)

    def forms(self, matrix: FloatArray, middle: FloatArray) -> FloatArray:
        """The blocks of matrix @ middle @ matrix', in the matrix's precision."""
        if not self.singles:
            return self.outer(matrix @ middle, matrix)
        if np.count_nonzero(middle) == np.count_nonzero(np.diag(middle)):
            return np.concatenate([np.square(matrix[rows]) @ np.diag(middle) for rows in _pieces(matrix)])
        parts = [np.einsum("ij,ij->i", matrix[rows] @ middle, matrix[rows]) for rows in _pieces(matrix)]
        return np.concatenate(parts, dtype=float)

    def transposed(self, flat: FloatArray) -> FloatArray:
        return self.flat([block.swapaxes(-1, -2) for block in self.blocks(flat)])

    def product(self, *factors: FloatArray) -> FloatArray:
        return self.flat([reduce(_product, blocks) for blocks in zip(*map(self.blocks, factors), strict=True)])

    def traces(self, *factors: FloatArray) -> FloatArray:
        """The trace of each block of a product."""
        return np.concatenate([np.einsum("cii->c", block) for block in self.blocks(self.product(*factors))])

    def power(self, flat: FloatArray, power: float, least: float) -> FloatArray:
        """Of a symmetric matrix, whose eigenvalues up to `least` count as zero and stay so."""
        found = []
        for block in self.blocks(flat):
            values, vectors = (block[:, 0], np.ones_like(block)) if block.shape[-1] == 1 else np.linalg.eigh(block)
            powers = np.power(values, power, out=np.zeros_like(values), where=values > least)
            found.append(_product(vectors * powers[:, None, :], vectors.swapaxes(1, 2)))
        return self.flat(found)
