"""The hollow ratios e'(K - D)e / e'e of many sets at once, as functions of the coins of a wild draw."""

import copy
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..calibration.hollow import Hollow
from ..calibration.pairs import Pairs
from ..calibration.recentring import uninformative_squares
from ..calibration.sampler import Sampler
from ..calibration.score_limit import carrier_scores
from ..calibration.serial import FittedLags
from ..calibration.wild import ClusterLaw, RowLaw
from ..geometry.block import as_piece
from ..geometry.clusters import members_of
from ..geometry.design import Design
from ..geometry.pool import Pool, membership
from ..geometry.residualizer import Residualizer
from ..geometry.sample import normalized
from ..shared.types import FloatArray, IntArray, UIntArray

# From this many rows on, single precision is used. Its error is far below that of the draws.
_SINGLE_FROM = 100
_MOST_IN_ONE_MATRIX = 400


class SetForms(Sampler):
    """Draws have a column for each set, and count as extreme from its `threshold` on."""

    thresholds: FloatArray

    @abstractmethod
    def take(self, sets: IntArray) -> "SetForms":
        """Those of some of the sets."""

    def alone(self, index: int) -> tuple[Sampler, float]:
        """What to follow into one set's tail, and how far."""
        return self.take(np.array([index])), float(self.thresholds[index])


class _Quadratic(Sampler):
    """b'Hb, where b tells which units keep their own values."""

    # Without ties, fewer moves lose the memory of a level.
    chain_steps = 10

    def __init__(self, pairs: Pairs, matrix: FloatArray) -> None:
        self.pairs, self.matrix = pairs, matrix.astype(np.float32)
        self.coins = self.width = len(matrix)

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        kept = self.pairs.keeps(coins).astype(np.float32)
        return np.einsum("ij,ij->i", kept @ self.matrix, kept)[:, None]


def _used(matrix: sparse.csr_array) -> tuple[IntArray, sparse.csr_array]:
    """The columns that have an entry, and the matrix of those alone."""
    used = np.zeros(matrix.shape[1], dtype=bool)
    used[matrix.indices] = True
    places = (np.cumsum(used) - 1)[matrix.indices]
    return np.flatnonzero(used), sparse.csr_array((matrix.data, places, matrix.indptr), (matrix.shape[0], used.sum()))


class AllRows(SetForms):
    """Every row or cluster is drawn. Each K has the trace `df`."""

    dtype: type = float

    def __init__(
        self, design: Design, law: RowLaw | ClusterLaw, pool: Pool, sets: IntArray, diagonals: FloatArray
    ) -> None:
        self.law, self.coins, self.controls = law, law.units, design.controls
        self.slopes = law.slopes if isinstance(law, RowLaw) else None
        self.hollow = Hollow.of(design.controls, members_of(design.nobs, design.errors.clusters))
        if not self.hollow.singles:
            diagonals = np.array([self.hollow.outer(*[pool.dense(index).T] * 2) for index in sets])
        self.blocks = self.hollow.up_to_identity(diagonals / pool.divisors[sets, None])
        used, self.sums = _used(sparse.csr_array(sparse.diags_array(1 / pool.divisors[sets]) @ pool.sums[sets]))
        self.columns: Any = pool.columns[used]
        self.lags = None
        if design.errors.lags and isinstance(law, RowLaw):
            self.lags = FittedLags.of(design, law, lambda resid: self._of(*normalized(resid)))
        observed = self._of(pool.resid[None])[0]
        if design.nobs >= _SINGLE_FROM and type(design.controls) is Residualizer and pool.even:
            self._to_single()
        scale = np.abs(observed) + np.abs(self.blocks).max(axis=1)
        self.thresholds = observed - (1e-10 if self.dtype is float else 1e-5) * scale

    def _to_single(self) -> None:
        single = np.float32
        self.dtype = single
        self.columns, self.sums, self.blocks = (part.astype(single) for part in (self.columns, self.sums, self.blocks))
        if isinstance(self.law, RowLaw):
            self.law = replace(self.law, pairs=self.law.pairs.in_single_precision())
        self.slopes = None if self.slopes is None else self.slopes.astype(single)

    @property
    def width(self) -> int:  # type: ignore[override]
        return max(self.blocks.shape[1], self.columns.shape[0])

    def take(self, sets: IntArray) -> "AllRows":
        part = copy.copy(self)
        used, part.sums = _used(self.sums[sets])
        part.columns, part.blocks, part.thresholds = self.columns[used], self.blocks[sets], self.thresholds[sets]
        part.lags = self.lags and replace(self.lags, slopes=self.lags.slopes[:, sets])
        return part

    def alone(self, index: int) -> tuple[Sampler, float]:
        """With few rows, one matrix tells whether a draw is extreme: e'(K - D - t)e >= 0, in terms of the coins."""
        law, part = self.law, self.take(np.array([index]))
        if not isinstance(law, RowLaw) or self.lags or self.dtype is float or self.coins > _MOST_IN_ONE_MATRIX:
            return super().alone(index)
        columns = as_piece(part.columns, None)
        matrix = part.sums.data[0] * columns.T @ columns - np.diag(part.blocks[0] + part.thresholds[0])
        matrix, other, gap = self.controls.sandwich(matrix), law.pairs.other, law.pairs.own - law.pairs.other
        linear = matrix @ other + (0.0 if self.slopes is None else self.controls.remove(part.blocks[0] * self.slopes))
        coupled = matrix * gap * gap[:, None] + np.diag(gap * (linear + matrix @ other))
        return _Quadratic(law.pairs, coupled), -float(linear @ other)

    def _of(self, resid: FloatArray, norms: FloatArray | None = None) -> FloatArray:
        scores = self.columns @ resid.T
        if self.hollow.singles:
            products = uninformative_squares(resid, self.slopes, norms)
        else:
            products = self.hollow.outer(resid[:, :, None], resid[:, :, None])
        return (self.sums @ np.square(scores, out=scores)).T - products @ self.blocks.T

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        resid, norms = normalized(self.controls.remove(self.law(coins).astype(self.dtype, copy=False)))
        return self._of(resid, norms) if self.lags is None else self._of(resid, norms) - self.lags(resid)


class Carriers(SetForms):
    """Only the few rows that carry a set are drawn, each under the law that its set has for it.

    A unit is one row in one set, and the units of a row share its coin.
    """

    def __init__(self, pool: Pool, sets: IntArray, carried: list[tuple[IntArray, RowLaw]]) -> None:
        parts = []
        for index, (rows, law) in zip(sets.tolist(), carried, strict=True):
            root = np.sqrt(pool.divisors[index])
            vectors, scores = pool.dense(index, rows).T / root, pool.scores[pool.members[index]] / root
            parts.append(carrier_scores(law, rows, vectors, pool.resid, scores))
        pairs, vectors = zip(*(part.terms[0] for part in parts), strict=True)
        self.pairs = Pairs(*(np.concatenate([getattr(each, side) for each in pairs]) for side in ("own", "other")))
        rows, self.coin_of = np.unique(np.concatenate([rows for rows, _ in carried]), return_inverse=True)
        self.coins, self.rest = len(rows), np.array([part.rest for part in parts])
        self.fixed = np.concatenate([part.fixed for part in parts])
        self.units, self.sums = (_runs([part.shape[axis] for part in vectors]) for axis in (0, 1))
        self.vectors: Any = _block_diagonal(list(vectors))
        hollow = np.array([law.slopes is None and law.pairs.skewed for _, law in carried])
        self.diagonal = self.vectors.power(2).sum(axis=0) * (self.units.T @ hollow)
        observed = self(np.zeros((1, self.coins), dtype=np.uint32), np.zeros((1, 0)))[0]
        self.thresholds = observed - 1e-10 * (np.abs(observed) + self.units @ self.diagonal / 1e3)

    @property
    def width(self) -> int:  # type: ignore[override]
        return sum(self.vectors.shape)

    def take(self, sets: IntArray) -> "Carriers":
        part = copy.copy(self)
        (units, part.units), (columns, part.sums) = _used(self.units[sets]), _used(self.sums[sets])
        rows, part.coin_of = np.unique(self.coin_of[units], return_inverse=True)
        part.coins, part.pairs, part.diagonal = len(rows), self.pairs.take(units), self.diagonal[units]
        part.vectors, part.fixed = self.vectors[columns][:, units], self.fixed[columns]
        part.rest, part.thresholds = self.rest[sets], self.thresholds[sets]
        if len(sets) == 1:
            part.vectors, part.units, part.sums = part.vectors.toarray(), part.units.toarray(), part.sums.toarray()
        return part

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        values = self.pairs(np.ascontiguousarray(coins.T)[self.coin_of].T).T
        scores = self.vectors @ values
        scores += self.fixed[:, None]
        squares = np.square(values, out=values)
        norms = self.rest[:, None] + self.units @ squares
        forms = self.sums @ np.square(scores, out=scores)
        if self.diagonal.any():
            forms -= self.units @ np.multiply(squares, self.diagonal[:, None], out=squares)
        return (forms / norms).T


def _runs(lengths: list[int]) -> sparse.csr_array:
    """What sums consecutive runs of these lengths."""
    return membership(np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1]), sum(lengths))


def _block_diagonal(blocks: list[FloatArray]) -> sparse.csr_array:
    """Of the transposed blocks."""
    starts = np.cumsum([0, *map(len, blocks)])
    places = [
        np.tile(np.arange(start, start + len(block)), block.shape[1])
        for start, block in zip(starts, blocks, strict=False)
    ]
    pointers = np.cumsum([0, *(len(block) for block in blocks for _ in block.T)])
    return sparse.csr_array((np.concatenate([block.T.ravel() for block in blocks]), np.concatenate(places), pointers))
