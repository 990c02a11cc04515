"""Making a quadratic form blind to the error variances, before it is compared with its wild draws.

The mean of e'Ae is Σ A[i, i] σ²[i], and sign changes reproduce it only if each residual reflects its own error alone.
Removing the controls breaks that: a noisy row of high leverage leaks into the others. On the eye data with 8 controls
the plain wild test then rejects a true null 14% of the time.

The cure is the diagonal matrix D for which M(A - D)M has a zero diagonal. Then the hollow form e'(A - D)e has mean zero
whatever the variances are, in the data and in every draw. With clusters, "diagonal" means the blocks within clusters.
The draws are moved by the data's e'De less their own, so the reported statistic stays the published one.
"""

import copy
from abc import ABC, abstractmethod

import numpy as np

from ..geometry.clusters import members_of, pair_count
from ..geometry.hollow import Hollow
from ..geometry.kernel import FactorKernel, Kernel
from ..geometry.residualizer import Residualizer
from ..geometry.units import ClusterCoordinates
from ..shared.memory import require
from ..shared.types import FloatArray, IntArray

# With more pairs of rows within clusters, each cluster is first reduced to the directions that the block and the
# controls have in it. That gives the same D, and costs a product with the rows in every draw.
MOST_PAIRS = 2_000_000


def _worth_reducing(pairs: int, kernel: Kernel, controls: Residualizer) -> bool:
    """Also with a twentieth of those pairs, if the clusters are far larger than the block and the controls are wide."""
    width = kernel.weights.shape[0] + controls.rank
    return pairs > max(MOST_PAIRS, controls.nobs) or pairs > max(MOST_PAIRS / 20, 4 * width * controls.nobs)


class Recentring(ABC):
    @abstractmethod
    def __call__(self, resid: FloatArray, norms: FloatArray) -> FloatArray:
        """What to add to each form of some draws: a row for each draw, and a column for each form.

        The draws have been scaled to norm one from `norms`, which are relative to that of the data.
        """

    @abstractmethod
    def take(self, forms: IntArray, kernel: Kernel) -> "Recentring":
        """That of some of the forms, whose kernel is given."""

    def hollow_part(self, form: int, whole: float) -> tuple[float, FloatArray | None]:
        """Of a form of the data, whose value is given: what has mean zero, and any weights of a linear term in that."""
        raise NotImplementedError


class BlockRecentring(Recentring):
    """For independent groups of rows, which may be single rows.

    If the response has two values its mean fixes its variance. The part of a squared residual that is linear in it, by
    `slopes`, is then evidence, and stays in the form.
    """

    def __init__(
        self,
        kernel: Kernel,
        controls: Residualizer,
        resid: FloatArray,
        groups: IntArray,
        slopes: FloatArray | None = None,
    ) -> None:
        members, self.slopes, self.diagonal = members_of(groups), slopes, kernel.diagonal
        self.coordinates = None
        if kernel.has_factor and _worth_reducing(pair_count(members), kernel, controls):
            basis = controls.beyond_effects
            self.coordinates = own = ClusterCoordinates(np.hstack([basis, kernel.factor]), members)
            kernel, members = FactorKernel(own(kernel.factor), kernel.weights), own.members
            controls = Residualizer(own(basis))
        floats = pair_count(members) * (8 + 3 * kernel.weights.shape[1])
        require(floats, "Recentring the draws", "Use smaller clusters, or fewer rows or columns.")
        self.layout = hollow = Hollow.of(controls, members)
        targets = kernel.blocks(hollow)
        self.blocks = hollow.solve(targets, 1e-6) if self.coordinates else hollow.up_to_identity(targets)
        # The multiple of e'e that D leaves in each form.
        self.levels = targets @ hollow.identity / controls.df * (self.coordinates is None)
        self.centre = self.diagonal_part(resid[None], np.ones(1))

    def diagonal_part(self, resid: FloatArray, norms: FloatArray) -> FloatArray:
        """e'De, up to a multiple of e'e."""
        other = resid if self.slopes is None else resid - self.slopes / norms[:, None]
        if self.coordinates is None:
            total = self.layout.bilinear(self.blocks, resid, other)
        else:
            total = self.layout.bilinear(self.blocks, *[self.coordinates(resid.T).T] * 2)
        return total if self.diagonal is None else total + (resid * other) @ self.diagonal

    def __call__(self, resid: FloatArray, norms: FloatArray) -> FloatArray:
        return self.centre - self.diagonal_part(resid, norms)

    def take(self, forms: IntArray, kernel: Kernel) -> "BlockRecentring":
        part = copy.copy(self)
        part.blocks, part.centre, part.levels = self.blocks[forms], self.centre[:, forms], self.levels[forms]
        return part

    def hollow_part(self, form: int, whole: float) -> tuple[float, FloatArray | None]:
        linear = None if self.slopes is None else self.blocks[form] * self.slopes
        return whole - self.centre[0, form] - self.levels[form], linear
