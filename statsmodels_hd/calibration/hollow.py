"""The block-diagonal D for which MDM has given diagonal blocks. The blocks are the clusters, or single rows.

If they are the blocks of A, then A - MDM is hollow, and its quadratic form has mean zero whatever the errors' variances
are. That recentres the wild draws, and takes the bias out of the robust intervals. The map from D to the blocks of MDM
is symmetric, so solving it for the blocks of ee' estimates the variances themselves (Cattaneo, Jansson and Newey 2018).
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from ..geometry.projection import Projection
from ..shared.memory import slices
from ..shared.types import FloatArray, IntArray

# Keeps D finite where the design leaves the variances unidentified, as two-row fixed effects do.
_RIDGE = 1e-3
_MOST_DIRECT = 5000
_BATCH_FLOATS = 2**22


def members_of(nobs: int, clusters: IntArray | None) -> list[IntArray]:
    """For each cluster size, an array with the rows of one cluster on each line."""
    if clusters is None or clusters.max() + 1 == nobs:
        return [np.arange(nobs)[:, None]]
    order = np.argsort(clusters, kind="stable")
    sizes = np.bincount(clusters)[clusters[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _joined(parts: list[FloatArray], axis: int) -> FloatArray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


class Hollow:
    """Block-diagonal matrices are flat vectors here, and matrices have their rows in the order of `members`.

    Leading axes stand for several of them. Rows whose m is at most `least` count as rows of leverage one. The
    further m is below `faint`, the less of a row's target is attained, since D would grow like 1 / m².
    """

    def __init__(self, projection: Projection, members: list[IntArray], least: float = 0.0, faint: float = 0.0) -> None:
        self.shapes, self.df = [rows.shape for rows in members], projection.df
        order = np.concatenate([rows.ravel() for rows in members])
        rows = slice(None) if (np.diff(order) == 1).all() else order
        self.basis, self.levels = projection.basis[rows], projection.diagonal[rows]
        self.levels = np.where(self.levels > least, self.levels, 0.0)
        self.own = self.outer(self.levels[:, None], self.levels[:, None])
        self._ridge = _RIDGE * self.own + np.maximum(faint - np.sqrt(self.own), 0.0) ** 2 / 2
        self.identity = np.concatenate([np.tile(np.eye(size).ravel(), count) for count, size in self.shapes])

    def by_block(self, matrix: FloatArray) -> list[FloatArray]:
        """Views of shape (..., cluster, row, column)."""
        parts = np.split(matrix, np.cumsum([count * size for count, size in self.shapes])[:-1], axis=-2)
        return [part.reshape(*part.shape[:-2], *shape, -1) for part, shape in zip(parts, self.shapes, strict=True)]

    def blocks(self, flat: FloatArray) -> list[FloatArray]:
        """Views of shape (..., cluster, row, row)."""
        parts = np.split(flat, np.cumsum([count * size**2 for count, size in self.shapes])[:-1], axis=-1)
        return [part.reshape(*part.shape[:-1], c, s, s) for part, (c, s) in zip(parts, self.shapes, strict=True)]

    @staticmethod
    def flat(blocks: list[FloatArray]) -> FloatArray:
        return _joined([block.reshape(*block.shape[:-3], -1) for block in blocks], -1)

    def outer(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """The blocks of left @ right'."""
        pairs = zip(self.by_block(left), self.by_block(right), strict=True)
        return self.flat(
            [np.einsum("...ik,...jk->...ij", a, b) if a.shape[-2] == 1 else a @ b.swapaxes(-1, -2) for a, b in pairs]
        )

    def times(self, flat: FloatArray, matrix: FloatArray) -> FloatArray:
        pairs = zip(self.blocks(flat), self.by_block(matrix), strict=True)
        products = [block * part if block.shape[-1] == 1 else block @ part for block, part in pairs]
        return _joined([part.reshape(*part.shape[:-3], -1, part.shape[-1]) for part in products], -2)

    def traces(self, *factors: FloatArray) -> FloatArray:
        """The trace of each block of a product."""
        found = []
        for product, *others in zip(*map(self.blocks, factors), strict=True):
            for block in others:
                product = product * block if block.shape[-1] == 1 else product @ block
            found.append(np.einsum("cii->c", product))
        return np.concatenate(found)

    @cached_property
    def maker(self) -> FloatArray:
        """The blocks of M."""
        return self.identity - self.outer(self.basis, self.basis)

    def sandwich(self, flat: FloatArray) -> FloatArray:
        """The blocks of MDM."""
        half = self.times(flat, self.basis)
        half -= self.basis @ (self.basis.T @ half / 2)
        return flat - self.flat([block + block.swapaxes(-1, -2) for block in self.blocks(self.outer(half, self.basis))])

    def solve(self, targets: FloatArray, tolerance: float) -> FloatArray:
        """D for each row of targets: by a factorization that is kept, or by conjugate gradients if that is cheaper."""
        (nobs, rank), active = self.basis.shape, self.own > 0
        if not rank:
            return targets
        size, steps = len(active), 8 + 300 * rank / nobs
        iterating = steps * (4 * len(targets) * nobs * rank**2 + 4e6) * np.log10(tolerance) / -6
        if size <= _MOST_DIRECT and size**3 / 3 + 100 * size**2 < iterating:
            return linalg.cho_solve(self._factor, (targets * active).T, check_finite=False).T
        batches = slices(len(targets), _BATCH_FLOATS // self.basis.size)
        return np.vstack([self._iterate(targets[batch] * active, tolerance) for batch in batches])

    def attained(self, targets: FloatArray, solution: FloatArray) -> FloatArray:
        """`sandwich` of a solution, without the work."""
        return targets * (self.own > 0) - self._ridge * solution

    @cached_property
    def _factor(self) -> tuple[FloatArray, bool]:
        positions, ones = np.arange(len(self.basis), dtype=float)[:, None], np.ones((len(self.basis), 1))
        first, second = self.outer(positions, ones).astype(int), self.outer(ones, positions).astype(int)
        active = self.levels > 0
        maker = (np.eye(len(active)) - self.basis @ self.basis.T) * np.outer(active, active)
        system = maker**2 if len(first) == len(maker) else maker[first][:, first] * maker[second][:, second]
        system[np.diag_indices_from(system)] += np.where(self.own > 0, self._ridge, 1.0)
        return linalg.cho_factor(system, overwrite_a=True, check_finite=False)

    def _iterate(self, targets: FloatArray, tolerance: float) -> FloatArray:
        active, shape = self.own > 0, (targets.size, targets.size)
        scaling = np.divide(1.0, self.own + self._ridge, out=np.zeros_like(self.own), where=active)
        sizes = np.linalg.norm(targets, axis=1, keepdims=True).clip(1e-300)

        def product(vector: FloatArray) -> FloatArray:
            flat = vector.reshape(targets.shape) * active
            return (self.sandwich(flat) * active + self._ridge * flat).ravel()

        # A solution that stops short of the tolerance acts like one with a larger ridge.
        solution, _ = cg(
            LinearOperator(shape, product, dtype=float),
            (targets / sizes).ravel(),
            M=LinearOperator(shape, lambda vector: (vector.reshape(targets.shape) * scaling).ravel(), dtype=float),
            rtol=tolerance,
            maxiter=300,
        )
        return solution.reshape(targets.shape) * sizes

    def up_to_identity(self, targets: FloatArray) -> FloatArray:
        """D for ratios to e'e. Multiples of M change no ratio and are taken out first, away from the ridge."""
        return self.solve(targets - np.outer(targets @ self.identity / self.df, self.maker), 1e-6)
