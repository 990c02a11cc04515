"""Least squares on the dummies of some factors, and on other columns, without a dense matrix of dummies.

The largest factor is removed by its group means. What that leaves of the rest, Z, has the Schur complement S = Z'Z,
which is inverted if it is small enough, and otherwise solved by conjugate gradients.
"""

from collections.abc import Callable, Iterator, Sequence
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
from .rank import column_norms, reciprocal

MOST_INVERTED = 4000
PROBES = 200
_ALIASED = 1e-10
# S is put off if it has at least so many rows, for at most so many vectors and steps. That halves the fit of a million
# rows (the benchmark `absorbed`), and wastes those steps once where the levels are poorly connected.
_FEWEST_PUT_OFF, _MOST_PUT_OFF, _FEW_STEPS = 200, 4, 20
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
    """A label for each row. Rows that share a level of either factor have the same.

    Each row links its level of the second factor to one that its level of the first meets. A sample of those links
    settles nearly all, and then only the rest are looked at.
    """
    anchors = np.zeros(first.max() + 1, dtype=int)
    anchors[first] = second
    ends, labels = np.array([anchors[first], second]), np.arange(second.max() + 1)
    for stride in (max(len(first) // (10 * len(labels)), 1), 1):
        left, right = labels[ends[:, ::stride]]
        apart = left != right
        links = sparse.csr_array((np.ones(apart.sum()), (left[apart], right[apart])), (len(labels), len(labels)))
        labels = csgraph.connected_components(links, directed=False)[1][labels]
    return labels[second]


def count_connected(first: IntArray, second: IntArray) -> int:
    return int(np.count_nonzero(np.bincount(connected_sets(first, second))))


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
        centres = columns.mean(axis=0) * (np.count_nonzero(columns, axis=0) > self.nobs / 2) if columns.size else 0.0
        parts.append(sparse.csr_array((columns - centres) * root[:, None]))
        edges = np.cumsum([0, *(part.shape[1] for part in parts)])
        # The positions of each factor's coefficients, in the order given, and last those of the columns.
        self.spans = [np.arange(edges[at], edges[at + 1]) for at in (*np.argsort(order), len(order))]
        self.width = int(edges[-1])
        others = [part for part in parts[1:] if part.shape[1]] or parts[-1:]
        self.first, self.rest = parts[0], sparse.hstack(others, format="csr") if others[1:] else others[0]
        self.totals = np.bincount(self.groups, root**2)
        self.exact = self.rest.shape[1] <= MOST_INVERTED

    @cached_property
    def design(self) -> sparse.csr_array:
        return sparse.hstack([self.first, self.rest], format="csr")

    @cached_property
    def _sums(self) -> sparse.coo_array:
        """The rest, summed within the levels of the largest factor. Entries of one place are not yet added up."""
        lengths = np.diff(self.rest.indptr)
        places = self.first.indices.repeat(lengths), self.rest.indices
        return sparse.coo_array(
            (self.rest.data * self.root.repeat(lengths), places), (len(self.totals), self.rest.shape[1])
        )

    @cached_property
    def means(self) -> sparse.csr_array:
        means = self._sums.tocsr()
        means.data /= self.totals.repeat(np.diff(means.indptr))
        return means

    @cached_property
    def _schur(self) -> tuple[sparse.csr_array, FloatArray]:
        """S with a diagonal of ones, and the scales that make it so, which are zero for what is aliased."""
        gram = self.rest.T @ self.rest
        schur = sparse.csr_array(gram - (sparse.diags_array(self.totals) @ self.means).T @ self.means)
        varying = schur.diagonal() > _ALIASED * gram.diagonal()
        scales = varying / np.sqrt(np.where(varying, schur.diagonal(), 1.0))
        schur.data *= scales[schur.indices] * scales.repeat(np.diff(schur.indptr))
        return schur, scales

    @cached_property
    def _inverse(self) -> tuple[FloatArray, int]:
        """A generalized inverse of S, and its rank."""
        size = self.rest.shape[1]
        require(6 * size**2, f"Inverting the equations of {size} effects", "Absorb fewer factors.")
        (schur, scales), inverse = self._schur, np.zeros((size, size))
        if not scales.any():
            return inverse, 0
        factor, pivots, rank, _ = lapack.dpstrf(schur.toarray(), tol=_ALIASED, overwrite_a=True)
        upper = np.triu(lapack.dpotri(factor[:rank, :rank])[0])
        inverse[np.ix_(pivots[:rank] - 1, pivots[:rank] - 1)] = upper + np.triu(upper, 1).T
        return inverse * scales * scales[:, None], rank

    @cached_property
    def rank(self) -> int:
        """Without the inverse, only the ties of each factor to the largest are counted, which is exact for two."""
        if self.exact and (len(self.factors) > 2 or len(self.spans[-1])):
            return len(self.totals) + self._inverse[1]
        return self.width - sum(count_connected(self.groups, codes) for codes in self.factors[1:])

    def solve(self, sums: FloatArray, norms: FloatArray | float = 0.0) -> FloatArray:
        """Coefficients b with X'Xb = sums. `norms` are those of the vectors that were summed, if there were any."""
        first, others = np.vsplit(sums, [len(self.totals)])
        first = first / self.totals[:, None]
        if (rest := self._without_schur(first, others, norms)) is not None:
            return np.vstack([first - _each(self._sums, rest) / self.totals[:, None], rest])
        reduced = others - self.means.T @ (first * self.totals[:, None])
        rest = self._inverse[0] @ reduced if self.exact else self._with_schur(reduced, others, norms)
        return np.vstack([first - self.means @ rest, rest])

    def _without_schur(self, means: FloatArray, others: FloatArray, norms: FloatArray | float) -> FloatArray | None:
        """Well-connected levels need a few passes over the rows, which for a few vectors cost less than forming S."""
        if "_schur" in vars(self) or len(others) < _FEWEST_PUT_OFF or others.shape[1] > _MOST_PUT_OFF:
            return None
        sums, squares = self._sums, np.bincount(self.rest.indices, self.rest.data**2, len(others))
        scales, diagonal = reciprocal(np.sqrt(squares)), self.rest.nnz == self.nobs and not len(self.spans[-1])

        def product(x: FloatArray) -> FloatArray:
            x = x * scales[:, None]
            own = squares[:, None] * x if diagonal else self.rest.T @ (self.rest @ x)
            return (own - _each(sums.T, _each(sums, x) / self.totals[:, None])) * scales[:, None]

        return _iterate(product, scales, others - _each(sums.T, means), others, norms, 1e-11, _FEW_STEPS)

    def _with_schur(self, reduced: FloatArray, others: FloatArray, norms: FloatArray | float) -> FloatArray:
        schur, scales = self._schur
        solution = _iterate(schur.dot, scales, reduced, others, norms, 1e-9, 10 * len(scales))
        if solution is None:
            raise NotApplicableError(
                "The equations of the effects did not converge, as happens when very few rows link the levels. Keep "
                "the well-connected part with statsmodels_hd.leave_out_sample()."
            )
        return solution

    def coefficients(self, vectors: FloatArray) -> FloatArray:
        vectors = np.ascontiguousarray(vectors)
        norms = 0.0 if "_inverse" in vars(self) else column_norms(vectors)
        return self.solve(np.vstack([self.first.T @ vectors, self.rest.T @ vectors]), norms)

    def remove(self, vectors: FloatArray) -> FloatArray:
        first, rest = np.vsplit(self.coefficients(vectors), [len(self.totals)])
        fitted = self.first @ first
        if len(rest):
            fitted += self.rest @ rest
        return np.subtract(vectors, fitted, out=fitted)

    def null_probe(self) -> tuple[FloatArray, FloatArray]:
        """Seeded coefficients, and their part that the fitted values do not show: a generic null vector."""
        coefficients = np.random.default_rng(0).normal(size=(self.width, 1))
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


def _each(matrix: sparse.coo_array, columns: FloatArray) -> FloatArray:
    """The product, a column at a time, which scipy does without sorting the entries."""
    products = np.empty((matrix.shape[0], columns.shape[1]))
    for position, column in enumerate(columns.T):
        products[:, position] = matrix @ column
    return products


def _iterate(
    product: Callable[[FloatArray], FloatArray],
    scales: FloatArray,
    reduced: FloatArray,
    others: FloatArray,
    norms: FloatArray | float,
    tolerance: float,
    steps: int,
) -> FloatArray | None:
    """Conjugate gradients on Sb = reduced, where `product` applies S between its `scales`, or None if they fail."""
    scaled = reduced * scales[:, None]
    # The equations are singular, so what is only rounding error in the sums must not be solved for.
    before = np.maximum(column_norms(scales[:, None] * others), norms)
    sizes = np.maximum(column_norms(scaled), 1e-3 * before).clip(1e-300)
    operator = LinearOperator((scaled.size,) * 2, lambda x: product(x.reshape(scaled.shape)), dtype=float)
    solution, failed = cg(operator, (scaled / sizes).ravel(), rtol=0, atol=tolerance, maxiter=steps)
    return None if failed else solution.reshape(scaled.shape) * sizes * scales[:, None]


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
