"""Least squares on the dummies of some factors, and on other columns, without a dense matrix of dummies.

The largest factor is removed by its group means. What that leaves of the rest, Z, has the Schur complement S = Z'Z,
which is inverted if it is small enough, and otherwise solved by conjugate gradients.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg

from ..shared.memory import batches, require
from ..shared.messages import NotApplicableError
from ..shared.progress import Progress
from ..shared.types import FloatArray, IntArray
from .block_diagonal import BlockDiagonal

MOST_INVERTED = 4000
PROBES = 200
_ALIASED = 1e-10
_BATCH_FLOATS = 2**22


def dummies(codes: IntArray, values: FloatArray) -> sparse.csr_array:
    """A column for each level. scipy keeps the type of the indices, and multiplies faster with narrow ones."""
    shape = len(codes), int(codes.max()) + 1
    index = np.int32 if max(shape) < 2**31 - 1 else np.int64
    return sparse.csr_array((values, codes.astype(index), np.arange(len(codes) + 1, dtype=index)), shape)


def rows_by_level(codes: IntArray) -> IntArray:
    """The stable argsort of the codes, in linear time."""
    return dummies(codes, np.ones(len(codes))).tocsc().indices.astype(int)


def connected_sets(first: IntArray, second: IntArray) -> IntArray:
    """A label for each row. Rows that share a level of either factor have the same."""
    count = first.max() + second.max() + 2
    links = sparse.csr_array((np.ones(len(first)), (first, second + first.max() + 1)), (count, count))
    return csgraph.connected_components(links, directed=False)[1][first]


class Effects:
    """The coefficients are stacked: the largest factor's, the other factors', and then those of `columns`.

    Rows are multiplied by `root`. Matrices have a vector in each column.
    """

    def __init__(self, factors: Sequence[IntArray], root: FloatArray, columns: FloatArray | None = None) -> None:
        order = sorted(range(len(factors)), key=lambda index: -factors[index].max())
        self.factors, self.root, self.nobs = [factors[index] for index in order], root, len(root)
        self.groups = self.factors[0]
        parts = [dummies(codes, root) for codes in self.factors]
        columns = np.empty((self.nobs, 0)) if columns is None else columns
        # Centring saves digits, and would fill the dummies among the columns.
        centres = columns.mean(axis=0) * (np.count_nonzero(columns, axis=0) > self.nobs / 2)
        parts.append(sparse.csr_array((columns - centres) * root[:, None]))
        edges = np.cumsum([0, *(part.shape[1] for part in parts)])
        # The positions of each factor's coefficients, in the order given, and last those of the columns.
        self.spans = [np.arange(edges[at], edges[at + 1]) for at in (*np.argsort(order), len(order))]
        self.rest = sparse.hstack(parts[1:], format="csr")
        self.design = sparse.hstack([parts[0], self.rest], format="csr")
        self.totals = np.bincount(self.groups, root**2)
        sums = sparse.csr_array(parts[0].T @ self.rest)
        self.means = sparse.csr_array(sparse.diags_array(1 / self.totals) @ sums)
        gram = self.rest.T @ self.rest
        schur = gram - sums.T @ self.means
        varying = schur.diagonal() > _ALIASED * gram.diagonal()
        self._scales = varying / np.sqrt(np.where(varying, schur.diagonal(), 1.0))
        self._schur = schur = sparse.csr_array(schur)
        schur.data *= self._scales[schur.indices] * self._scales.repeat(np.diff(schur.indptr))
        self.exact = len(varying) <= MOST_INVERTED

    @cached_property
    def _inverse(self) -> tuple[FloatArray, int]:
        """A generalized inverse of S, and its rank."""
        size = len(self._scales)
        require(6 * size**2, f"Inverting the equations of {size} effects", "Absorb fewer factors.")
        inverse = np.zeros((size, size))
        if not self._scales.any():
            return inverse, 0
        factor, pivots, rank, _ = lapack.dpstrf(self._schur.toarray(), tol=_ALIASED, overwrite_a=True)
        upper = np.triu(lapack.dpotri(factor[:rank, :rank])[0])
        inverse[np.ix_(pivots[:rank] - 1, pivots[:rank] - 1)] = upper + np.triu(upper, 1).T
        return inverse * self._scales * self._scales[:, None], rank

    @cached_property
    def rank(self) -> int:
        """Without the inverse, only the ties of each factor to the largest are counted, which is exact for two."""
        if self.exact:
            return len(self.totals) + self._inverse[1]
        return self.design.shape[1] - sum(len(np.unique(connected_sets(self.groups, f))) for f in self.factors[1:])

    def solve(self, sums: FloatArray, norms: FloatArray | float = 0.0) -> FloatArray:
        """Coefficients b with X'Xb = sums. `norms` are those of the vectors that were summed, if there were any."""
        first, others = np.vsplit(sums, [len(self.totals)])
        reduced = others - self.means.T @ first
        if self.exact:
            rest = self._inverse[0] @ reduced
        else:
            rest = self._iterate(reduced, np.maximum(np.linalg.norm(self._scales[:, None] * others, axis=0), norms))
        return np.vstack([first / self.totals[:, None] - self.means @ rest, rest])

    def _iterate(self, reduced: FloatArray, before: FloatArray) -> FloatArray:
        scaled = reduced * self._scales[:, None]
        # The equations are singular, so what is only rounding error in the sums must not be solved for.
        sizes = np.maximum(np.linalg.norm(scaled, axis=0), 1e-3 * before).clip(1e-300)
        product = LinearOperator((scaled.size,) * 2, lambda x: self._schur @ x.reshape(scaled.shape), dtype=float)
        solution, failed = cg(product, (scaled / sizes).ravel(), rtol=0, atol=1e-9, maxiter=10 * len(scaled))
        if failed:
            raise NotApplicableError(
                "The equations of the effects did not converge, as happens when very few rows link the levels. Keep "
                "the well-connected part with statsmodels_hd.leave_out_sample()."
            )
        return solution.reshape(scaled.shape) * sizes * self._scales[:, None]

    def coefficients(self, vectors: FloatArray) -> FloatArray:
        return self.solve(
            self.design.T @ vectors, 0.0 if self.exact else np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
        )

    def remove(self, vectors: FloatArray) -> FloatArray:
        fitted = self.design @ self.coefficients(vectors)
        return np.subtract(vectors, fitted, out=fitted)

    def null_probe(self) -> tuple[FloatArray, FloatArray]:
        """Seeded coefficients, and their part that the fitted values do not show: a generic null vector."""
        coefficients = np.random.default_rng(0).normal(size=(self.design.shape[1], 1))
        coefficients /= np.sqrt((self.design**2).sum(axis=0)).clip(1e-300)[:, None]
        return coefficients, self.coefficients(self.design @ coefficients) - coefficients

    def probes(self, seed: int, noun: str) -> Iterator[FloatArray]:
        """`PROBES` columns of random signs, in batches."""
        rng, bar = np.random.default_rng(seed), Progress(PROBES, f"projections for {noun}")
        for batch in batches(PROBES, self.nobs, min(_BATCH_FLOATS, 50 * self.nobs), 8):
            yield 2.0 * np.column_stack([rng.random(self.nobs) < 0.5 for _ in range(batch.start, batch.stop)]) - 1
            bar.advance(batch.stop - batch.start)

    @cached_property
    def unit_dummies(self) -> list[sparse.csr_array]:
        """Those of each factor, scaled to norm one."""
        return [dummies(codes, self.root / np.sqrt(np.bincount(codes, self.root**2))[codes]) for codes in self.factors]

    @cached_property
    def own_leverage(self) -> FloatArray:
        """Each row's leverage in the largest factor alone."""
        return self.root**2 / self.totals[self.groups]

    @cached_property
    def diagonal(self) -> FloatArray:
        """m."""
        rows = np.arange(self.nobs)
        levels = 1 - self.entries(rows, rows, [])[0] if self.exact else self._random_diagonal()
        return np.where(levels > 1e-9, levels, 0.0)

    def _random_diagonal(self) -> FloatArray:
        """What the largest factor leaves is split in the ratio of the projections' squares, which has no noise at
        either end. The ratio's small bias is taken out by making m add up to the degrees of freedom.
        """
        left, fitted = np.zeros((2, self.nobs))
        first = self.unit_dummies[0]
        for signs in self.probes(0, "the leverages"):
            resid = self.remove(signs)
            signs -= resid + first @ (first.T @ signs)
            left += np.einsum("ij,ij->i", resid, resid)
            fitted += np.einsum("ij,ij->i", signs, signs)
        room, share = 1 - self.own_leverage, left / (left + fitted).clip(1e-300)
        noisy = room * share * (1 - share)
        return room * share + (self.nobs - self.rank - room @ share) * noisy / (noisy.sum() or 1.0)

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        """The diagonal blocks of M. From random projections, those of M and I - M are scaled to add up to I."""
        if layout.singles:
            return self.diagonal
        if self.exact:
            hat = self.entries(*layout.pairs, [])[0]
            return layout.identity - (hat + layout.transposed(hat)) / 2
        left, fitted = np.zeros((2, len(layout.identity)))
        for signs in self.probes(0, "the leverages"):
            resid = self.remove(signs)
            left, fitted = left + layout.outer(resid, resid), fitted + layout.outer(signs - resid, signs - resid)
        root = layout.power(left + fitted, -0.5, 0)
        return layout.product(root, left, root)

    def entries(self, first: IntArray, second: IntArray, grams: Sequence[sparse.csr_array]) -> FloatArray:
        """For these pairs of rows: the hat matrix, and θ'Gθ for each symmetric G, where θ takes y to the coefficients.

        A row's column of θ is c at its own group, plus EΓ, with E = [-means; I] and Γ = S⁻z. Of two terms that are
        mirror images one is doubled, so the caller must average each pair with its mirror image.
        """
        inverse, groups = self._inverse[0], self.groups
        own = self.root / self.totals[groups]
        values = np.zeros((1 + len(grams), len(first)))
        same = groups[first] == groups[second]
        values[0] = own[first] * self.root[second] * same
        for form, gram in enumerate(grams, 1):
            values[form] = own[first] * own[second] * gram[groups[first], groups[second]]
        if not inverse.any():
            return values
        lift = sparse.vstack([-self.means, sparse.eye_array(len(inverse))], format="csr")
        crossed = [sparse.csr_array(gram @ lift) for gram in grams]
        middles = [inverse, *(inverse @ (lift.T @ part).toarray() @ inverse for part in crossed)]
        order, bar = rows_by_level(groups[first]), Progress(len(first), "leverages")
        # A batch has dense rows for its groups, and none for its pairs.
        width = max(
            len(inverse) * len(self.totals) / len(first), min((self.rest.nnz / self.nobs) ** 2, len(inverse)), 8
        )
        for batch in batches(len(order), int(width), _BATCH_FLOATS // 2):
            pairs = order[batch]
            left, right = first[pairs], second[pairs]
            levels, local = np.unique(groups[left], return_inverse=True)
            links, link = np.unique(local * len(self.totals) + groups[right], return_inverse=True)
            from_level, to_level = np.divmod(links, len(self.totals))
            rests, means = (self.rest[left], self.rest[right]), (self.means[levels], self.means[to_level])
            for form, middle in enumerate(middles):
                # With z = rest - root * mean, z'Tz has four terms, of which two are mirror images.
                dense = means[0] @ middle
                cross = crossed[form - 1][levels] @ inverse / self.totals[levels, None] if form else 0.0
                mixed = 2 * _products(rests[1], cross - dense, local)
                both = self.root[right] * _products(means[1], dense - 2 * cross, from_level)[link]
                values[form, pairs] += _bilinear(rests[0], middle, rests[1]) + self.root[left] * (mixed + both)
            bar.advance(len(pairs))
        return values


def _products(rows: sparse.csr_array, dense: FloatArray, which: IntArray) -> FloatArray:
    """Each sparse row times the row of `dense` that `which` names."""
    entries = rows.tocoo()
    return np.bincount(entries.row, entries.data * dense[which[entries.row], entries.col], len(which)).astype(float)


def _bilinear(left: sparse.csr_array, middle: FloatArray, right: sparse.csr_array) -> FloatArray:
    """The diagonal of left @ middle @ right'."""
    count = left.shape[0]
    if (left.nnz / count) ** 2 > len(middle):
        return _products(right, left @ middle, np.arange(count))
    entries = left.tocoo()
    return np.bincount(entries.row, entries.data * _products(right[entries.row], middle, entries.col), count).astype(
        float
    )
