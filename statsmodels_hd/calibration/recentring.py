"""Making a quadratic form blind to the error variances, before it is compared with its wild draws.

The mean of e'Ae is Σ A[i, i] σ²[i], and sign changes reproduce it only if each residual reflects its own error alone.
Removing the controls breaks that: a noisy row of high leverage leaks into the others. On the eye data with 8 controls
the plain wild test then rejects a true null 14% of the time.

The cure is the diagonal matrix D for which M(A - D)M has a zero diagonal. Then e'(A - D)e has mean zero whatever
the variances are, in the data and in every draw. With clusters, "diagonal" means the blocks within clusters.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..geometry.projection import Projection
from ..geometry.spectrum import Geometry
from ..shared.memory import slices
from ..shared.types import FloatArray, IntArray

# The largest number of pairs of rows within clusters, where there are more than one a row.
_MOST_PAIRS = 2_000_000
# Keeps D finite where the controls leave the variances unidentified, as two-row fixed effects do.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Kernel:
    """Quadratic forms F diag(w) F' + diag(d), one for each column w of `weights` and d of `diagonal`.

    F is `factor`, or else the block's basis U times `rotation`.
    """

    weights: FloatArray
    rotation: FloatArray | None = None
    factor: FloatArray | None = None
    diagonal: FloatArray | None = None

    def diagonal_of(self, rows: FloatArray) -> FloatArray:
        """The diagonal of each F diag(w) F' on these rows of U."""
        return (rows if self.rotation is None else rows @ self.rotation) ** 2 @ self.weights


def affordable(clusters: IntArray | None) -> bool:
    return clusters is None or int(np.sum(np.bincount(clusters) ** 2)) <= _MOST_PAIRS


def _members(nobs: int, clusters: IntArray | None) -> list[IntArray]:
    """For each cluster size, an array with the rows of one cluster on each line."""
    if clusters is None or clusters.max() + 1 == nobs:
        return [np.arange(nobs)[:, None]]
    order = np.argsort(clusters, kind="stable")
    sizes = np.bincount(clusters)[clusters[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _kernel_blocks(geometry: Geometry, kernel: Kernel, members: list[IntArray]) -> list[FloatArray]:
    """The entries of F diag(w) F' within clusters, as arrays of shape (form, cluster, row, row)."""
    weights, rotation = kernel.weights, kernel.rotation
    if kernel.factor is None and members[-1].shape[1] == 1:
        diagonal = np.vstack(geometry.reduce_basis(lambda rows, _: [kernel.diagonal_of(rows)], operator.add))
        return [diagonal.T[:, :, None, None]]
    factor = kernel.factor
    if factor is None:
        factor = geometry.basis if rotation is None else geometry.basis @ rotation
    return [np.stack([(factor[rows] * w) @ factor[rows].swapaxes(1, 2) for w in weights.T]) for rows in members]


def _solve(controls: Projection, members: list[IntArray], targets: list[FloatArray]) -> list[FloatArray]:
    """The blocks D for which MDM equals the targets within clusters, by conjugate gradients."""
    bases = [controls.basis[rows] for rows in members]
    forms, rank = len(targets[0]), controls.rank
    if not rank:
        return targets
    splits = np.cumsum([target.size for target in targets])[:-1]

    def flatten(blocks: Sequence[FloatArray]) -> FloatArray:
        return np.concatenate([block.ravel() for block in blocks])

    def unflatten(vector: FloatArray) -> list[FloatArray]:
        return [part.reshape(target.shape) for part, target in zip(np.split(vector, splits), targets, strict=True)]

    levels = [controls.diagonal[rows] for rows in members]
    own = flatten(
        [np.broadcast_to(m[:, :, None] * m[:, None, :], t.shape) for m, t in zip(levels, targets, strict=True)]
    )
    active = own > 0

    def sandwich(vector: FloatArray) -> FloatArray:
        blocks = unflatten(vector * active)
        products = [block @ q for block, q in zip(blocks, bases, strict=True)]
        core = sum(q.reshape(-1, rank).T @ p.reshape(forms, -1, rank) for p, q in zip(products, bases, strict=True))
        results = []
        for block, product, q in zip(blocks, products, bases, strict=True):
            half = (product - (q.reshape(-1, rank) @ core).reshape(product.shape) / 2) @ q.swapaxes(1, 2)
            results.append(block - half - half.swapaxes(2, 3))
        return flatten(results) * active + _RIDGE * own * vector

    shape = (own.size, own.size)
    scaling = np.divide(1.0, own, out=np.zeros_like(own), where=active)
    # Any D gives a test statistic, so a solution that stops short of the tolerance still serves.
    solution, _ = cg(
        LinearOperator(shape, sandwich, dtype=float),
        flatten(targets) * active,
        M=LinearOperator(shape, lambda vector: vector * scaling, dtype=float),
        rtol=1e-6,
        maxiter=200,
    )
    return unflatten(solution)


def hollowing_blocks(controls: Projection, members: list[IntArray], targets: list[FloatArray]) -> list[FloatArray]:
    """D for each form, given its entries within clusters (which are overwritten), up to a multiple of the identity."""
    # Multiples of M are taken out first. They change no ratio, and the ridge must not act on them.
    means = sum(np.einsum("fcii->f", target) for target in targets) / controls.df
    for target, rows in zip(targets, members, strict=True):
        basis = controls.basis[rows]
        target -= np.multiply.outer(means, np.eye(rows.shape[1]) - basis @ basis.swapaxes(1, 2))
    sizes = np.sqrt(sum(np.einsum("fcij,fcij->f", target, target) for target in targets))
    sizes = np.where(sizes > 0, sizes, 1.0)[:, None, None, None]
    return [block * sizes for block in _solve(controls, members, [t / sizes for t in targets])]


def hollowing_diagonals(controls: Projection, diagonals: FloatArray) -> FloatArray:
    """`hollowing_blocks` for independent rows, with one form's diagonal in each row."""
    members = _members(controls.nobs, None)
    return hollowing_blocks(controls, members, [diagonals[:, :, None, None].copy()])[0][:, :, 0, 0]


def uninformative_squares(resid: FloatArray, slopes: FloatArray | None, norms: FloatArray | None) -> FloatArray:
    """The part of the squares of unit residual vectors that says nothing of their mean.

    That is all of them, unless the response has two values. Then the mean fixes the variance, and the part that is
    linear in the residuals is evidence. `norms` are those that the vectors had, relative to the observed one.
    """
    if slopes is None:
        return resid**2
    return resid * (resid - (slopes if norms is None else slopes / norms[:, None]))


class Recentring:
    """e'De for each form of a kernel, up to a multiple of e'e."""

    def __init__(
        self, geometry: Geometry, kernel: Kernel, clusters: IntArray | None, slopes: FloatArray | None = None
    ) -> None:
        self.members, self.diagonal, self.slopes = _members(geometry.nobs, clusters), kernel.diagonal, slopes
        self.blocks = hollowing_blocks(geometry.controls, self.members, _kernel_blocks(geometry, kernel, self.members))

    def __call__(self, resid: FloatArray, norms: FloatArray | None = None) -> FloatArray:
        """One row for each residual vector, and one column for each form."""
        total = np.zeros((len(resid), len(self.blocks[0])))
        if self.diagonal is not None:
            total += uninformative_squares(resid, self.slopes, norms) @ self.diagonal
        for rows, blocks in zip(self.members, self.blocks, strict=True):
            if rows.shape[1] == 1:
                singles = resid if len(rows) == resid.shape[1] else resid[:, rows[:, 0]]
                for part in slices(len(resid), 2**17 // len(rows)):
                    squares = uninformative_squares(singles[part], self.slopes, None if norms is None else norms[part])
                    total[part] += squares @ blocks[:, :, 0, 0].T
            else:
                parts = resid.T[rows]
                total += np.column_stack([np.einsum("cid,cid->d", block @ parts, parts) for block in blocks])
        return total
