"""Making a quadratic form blind to the error variances, before it is compared with its wild draws.

The mean of e'Ae is Σ A[i, i] σ²[i], and sign changes reproduce it only if each residual reflects its own error alone.
Removing the controls breaks that: a noisy row of high leverage leaks into the others. On the eye data with 8 controls
the plain wild test then rejects a true null 14% of the time.

The cure is the diagonal matrix D for which M(A - D)M has a zero diagonal. Then e'(A - D)e has mean zero whatever
the variances are, in the data and in every draw. With clusters, "diagonal" means the blocks within clusters.
"""

import operator
from dataclasses import dataclass

import numpy as np

from ..geometry.clusters import members_of
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.memory import require, slices
from ..shared.types import FloatArray, IntArray
from .hollow import Hollow

# The largest number of pairs of rows within clusters, where there are more than one a row.
_MOST_PAIRS = 2_000_000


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


def hollowing_diagonals(controls: Residualizer, diagonals: FloatArray) -> FloatArray:
    """D for independent rows, with one form's diagonal in each row."""
    return Hollow.of(controls, members_of(controls.nobs, None)).up_to_identity(diagonals)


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
        self.members, self.diagonal, self.slopes = members_of(geometry.nobs, clusters), kernel.diagonal, slopes
        pairs = sum(rows.size * rows.shape[1] for rows in self.members)
        require(
            pairs * (8 + 10 * kernel.weights.shape[1]), "Recentring the draws", "Use smaller clusters or fewer rows."
        )
        hollow = Hollow.of(geometry.controls, self.members)
        self.blocks = hollow.blocks(hollow.up_to_identity(hollow.flat(_kernel_blocks(geometry, kernel, self.members))))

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
