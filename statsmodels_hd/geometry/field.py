"""A random field with the covariance r exp(-d / r) at the distance d, plus a nugget, fitted by REML.

Where the data ask for it, the distances are those in a plane that has been stretched in some direction.

Vecchia's (1988) approximation conditions each point on its nearest predecessors alone. In a random order the first
points span the whole area, and so carry the long range (Guinness 2018). The inverse root of the covariance is then
sparse and triangular, and nothing here grows faster than the number of points.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.spatial import KDTree

from ..shared.memory import require
from ..shared.progress import Progress
from ..shared.types import FloatArray, IntArray
from .reml import restricted_deviance

_NEIGHBOURS = 10
# A field must lower the deviance by Akaike's price for its two parameters, and so must an anisotropy.
_PRICE = 4.0
# The bounds of the parameters, which are logarithms to the base two: the range over a long distance, the nugget over
# the spacing, and the ratios of the ranges along the axes and along the diagonals.
_LOWEST, _HIGHEST = (-12, -8, -4, -4), (3, 12, 4, 4)

Parameters: TypeAlias = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Field:
    """Values v have the uncorrelated shocks `root` @ v, of variance one. Without correlation, `reach` is zero."""

    reach: float
    root: sparse.csr_array

    @cached_property
    def _triangle(self) -> SuperLU:
        return splu(sparse.csc_array(self.root), permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def of_shocks(self, shocks: FloatArray) -> FloatArray:
        """The values that each column of shocks gives."""
        return self._triangle.solve(shocks)

    def variances(self, weights: FloatArray) -> FloatArray:
        """Of the sum of the values with each column of weights."""
        return np.sum(self._triangle.solve(weights, "T") ** 2, axis=0)


class Conditioning:
    """Each point, last, beside its nearest predecessors. The first few points lack some, and repeat themselves.

    The first two coordinates are those that an anisotropy stretches.
    """

    def __init__(self, points: FloatArray) -> None:
        require(6 * len(points) * (_NEIGHBOURS + 1) ** 2, f"A field on {len(points)} places", "Round the coordinates.")
        own = np.arange(len(points))[:, None]
        self.points, self.members = points, np.hstack([_predecessors(points), own])
        self.real = np.hstack([self.members[:, :-1] != own, np.ones_like(own, dtype=bool)])
        self.distances = self._distances(points)

    def _distances(self, points: FloatArray) -> FloatArray:
        squares = sum((axis[:, :, None] - axis[:, None, :]) ** 2 for axis in points.T[:, self.members])
        return np.where(self.real[:, :, None] & self.real[:, None, :], np.sqrt(squares), np.inf)

    def _stretched(self, along: float, across: float) -> FloatArray:
        stretch = linalg.expm(math.log(2) / 2 * np.array([[along, across], [across, -along]]))
        return np.hstack([self.points[:, :2] @ stretch, self.points[:, 2:]])

    def _rows(self, reach: float, nuggets: FloatArray, anisotropy: Parameters) -> FloatArray:
        """Each point's row of the inverse root, at its `members`."""
        distances = self._distances(self._stretched(*anisotropy)) if any(anisotropy) else self.distances
        covariances = reach * np.exp(distances / -reach)
        diagonal = np.arange(_NEIGHBOURS + 1)
        covariances[:, diagonal, diagonal] += nuggets[self.members]
        last = np.broadcast_to(1.0 * (diagonal == _NEIGHBOURS)[:, None], (len(nuggets), _NEIGHBOURS + 1, 1))
        precisions = np.linalg.solve(covariances, last)[:, :, 0]
        return precisions / np.sqrt(precisions[:, -1:])

    def fitted(self, values: FloatArray, noise: FloatArray, scale: float, isotropic: bool = False) -> Field:
        """Around a common mean. Each point's nugget is proportional to its `noise`, and `scale` is a long distance."""
        count, data = len(values), np.column_stack([np.ones(len(values)), values])
        near, bar = data[self.members], Progress(None, "trials of the field")
        spacing = min(float(np.median(self.distances[1:, -1, 0])), scale)

        def rows_at(at: Parameters) -> FloatArray:
            return self._rows(scale * 2 ** at[0], spacing * 2 ** at[1] * noise, at[2:])

        @cache
        def deviance(at: Parameters) -> float:
            rows = rows_at(at)
            bar.advance(1)
            whitened = np.einsum("ij,ijk->ik", rows, near)
            return restricted_deviance(-2 * np.log(rows[:, -1]).sum(), whitened, count - 1) + _PRICE * any(at[2:])

        best = _descend(deviance, (-1.0, 1.0, 0.0, 0.0), axes=(0, 1), steps=(2.0, 1.0, 0.5))
        independent = restricted_deviance(np.log(noise).sum(), data / np.sqrt(noise)[:, None], count - 1)
        if deviance(best) > independent - _PRICE:
            return _scaled(0.0, sparse.diags_array(noise**-0.5, format="csr"), data)

        if not isotropic and (turned := _descend(deviance, best, axes=(2, 3), steps=(1.0,))) != best:
            # The nearest predecessors are others in the stretched plane.
            anisotropy = _descend(deviance, turned, axes=(0, 1, 2, 3), steps=(1.0, 0.5))[2:]
            return Conditioning(self._stretched(*anisotropy)).fitted(values, noise, scale, isotropic=True)
        places = np.nonzero(self.real)[0], self.members[self.real]
        return _scaled(scale * 2 ** best[0], sparse.csr_array((rows_at(best)[self.real], places), (count, count)), data)


def _scaled(reach: float, root: sparse.csr_array, data: FloatArray) -> Field:
    """With the variance that the values have around their mean."""
    unexplained = np.asarray(np.linalg.qr(root @ data, mode="r"))[-1, -1]
    return Field(reach, root * (math.sqrt(len(data) - 1) / abs(unexplained)))


def _predecessors(points: FloatArray) -> IntArray:
    """The nearest among the earlier points. Each run of points searches a tree of which it is the last fifth."""
    found = np.repeat(np.arange(len(points))[:, None], _NEIGHBOURS, axis=1)
    start = 1
    while start < len(points):
        stop = min(max(start + start // 4, 2 * _NEIGHBOURS), len(points))
        own = np.arange(start, stop)[:, None]
        near = KDTree(points[:stop]).query(points[start:stop], 2 * _NEIGHBOURS)[1]
        earlier_first = np.argsort(near >= own, axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[start:stop] = np.minimum(np.take_along_axis(near, earlier_first, axis=1), own)
        start = stop
    return found


def _descend(
    function: Callable[[Parameters], float], start: Parameters, axes: Sequence[int], steps: Sequence[float]
) -> Parameters:
    """A compass search on ever finer lattices. Rounding error does not move its result, as it would a smooth one's."""
    best = start
    for step in steps:
        moves = [sign * step * np.eye(len(start))[axis] for axis in axes for sign in (1, -1)]
        while True:
            around = (tuple(np.clip(best + move, _LOWEST, _HIGHEST).tolist()) for move in moves)
            better = next((there for there in around if function(there) < function(best) - 1e-6), None)
            if better is None:
                break
            best = better
    return best
