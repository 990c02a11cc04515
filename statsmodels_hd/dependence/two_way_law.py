"""The wild bootstrap under two-way clusters.

Each cluster of each factor takes a Rademacher multiplier, and a row's error is multiplied by (s_A + s_B) / sqrt 2. The
forms are made hollow on all pairs of rows that share a cluster, by inclusion and exclusion: C = K - K_A - K_B + K_AB,
where K_A keeps the blocks of K within the clusters of A.

Those multipliers correlate two rows of one cluster by a half, and no real multipliers could do so fully. So the drawn
forms are rescaled to the variance 2 tr(CΩCΩ), with Ω = Ω_A + Ω_B - Ω_AB the products of the residuals on those pairs,
and at least to that under either factor alone. Nothing here holds more numbers than rows times columns.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.block_diagonal import BlockDiagonal
from ..geometry.clusters import diagonal_beyond, members_of, pair_count
from ..geometry.effects import dummies
from ..geometry.forms import Forms
from ..geometry.kernel import FactorKernel, Kernel
from ..geometry.rank import reciprocal, row_products
from ..geometry.residualizer import Residualizer
from ..geometry.units import ClusterCoordinates
from ..shared.memory import batches, require
from ..shared.types import FloatArray, IntArray, UIntArray
from .cluster_law import webb_sizes
from .law import Law, NullErrors
from .recentring import Recentring

# The signs of the two factors and of their cells.
_SIGNS = np.array([1.0, 1.0, -1.0])
# The probes of each of the three. Only ratios of their results are used, in which most of their noise cancels.
_PROBES = 16
# With more pairs of rows than this, and clusters larger than the block is wide, they take `ClusterCoordinates`.
_FEW_PAIRS = 10_000


@dataclass(frozen=True, eq=False)
class TwoWayLaw(Law):
    # The codes of the two factors and of their cells.
    partitions: tuple[IntArray, IntArray, IntArray]
    errors: FloatArray

    @classmethod
    def of(cls, null: NullErrors, partitions: tuple[IntArray, IntArray, IntArray]) -> "TwoWayLaw":
        """The residuals are leveled as for HC2, but not for the effects that are nested in either factor."""
        first, second = (diagonal_beyond(null.controls, codes) for codes in partitions[:2])
        levels = np.minimum(first + second - null.controls.diagonal, 1.0)
        return cls(partitions, null.resid * reciprocal(np.sqrt(levels)))

    @cached_property
    def sums(self) -> list[sparse.csr_array]:
        """For each partition, a row for each of its groups, with the errors that it has."""
        return [sparse.csr_array(dummies(codes, self.errors).T) for codes in self.partitions]

    @cached_property
    def loadings(self) -> sparse.csr_array:
        return sparse.vstack(self.sums[:2], format="csr") / np.sqrt(2)

    @property
    def units(self) -> int:
        return self.loadings.shape[0]

    def __call__(self, uniforms: UIntArray) -> FloatArray:
        multipliers = np.where(uniforms < 2**31, 0.5**0.5, -(0.5**0.5))
        first, second = np.hsplit(multipliers * webb_sizes(uniforms, self.sums[0].shape[0]), [self.sums[0].shape[0]])
        return (first[:, self.partitions[0]] + second[:, self.partitions[1]]) * self.errors

    def score_variances(self, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The variance of each column's score in the draws, and the one that it should have."""
        first, second, cells = (row_products((sums @ columns).T) for sums in self.sums)
        return ((first + second) / 2).clip(1e-300), np.maximum(first + second - cells, np.maximum(first, second))

    def gain(self, forms: Forms) -> Callable[[FloatArray], FloatArray | float]:
        """A draw keeps the norm that its multipliers gave it."""
        return lambda norms: np.nan_to_num(norms, posinf=0.0)

    def column_gains(self, forms: Forms) -> FloatArray:
        drawn, wanted = np.hstack(forms.map_columns(lambda columns: np.array(self.score_variances(columns))))
        return np.sqrt(wanted / drawn)

    def recentring(self, kernel: Kernel, null: NullErrors) -> Recentring:
        return _Rescaling(kernel, self, null)


class _Within:
    """The blocks of a kernel's forms within the groups of one partition."""

    def __init__(self, kernel: Kernel, groups: IntArray) -> None:
        members, self.coordinates = members_of(groups), None
        if kernel.has_factor and pair_count(members) > max(_FEW_PAIRS, 2 * len(groups) * kernel.weights.shape[0]):
            self.coordinates = ClusterCoordinates(kernel.factor, members)
            kernel, members = FactorKernel(self.coordinates(kernel.factor), kernel.weights), self.coordinates.members
        require(pair_count(members) * (3 + 2 * kernel.weights.shape[1]), "Two-way clusters", "Test fewer columns.")
        self.layout = BlockDiagonal(members)
        self.blocks = kernel.blocks(self.layout)

    def forms(self, resid: FloatArray) -> FloatArray:
        resid = resid if self.coordinates is None else self.coordinates(resid.T).T
        return self.layout.bilinear(self.blocks, resid, resid)

    def times(self, form: int, columns: FloatArray) -> FloatArray:
        if self.coordinates is None:
            return self.layout.times(self.blocks[form], columns)
        return self.coordinates.back(self.layout.times(self.blocks[form], self.coordinates(columns)))

    def take(self, forms: IntArray) -> "_Within":
        part = copy.copy(self)
        part.blocks = self.blocks[forms]
        return part


class _Rescaling(Recentring):
    def __init__(self, kernel: Kernel, law: TwoWayLaw, null: NullErrors) -> None:
        self.kernel, self.within = kernel, [_Within(kernel, groups) for groups in law.partitions]
        whole, hollow = self._forms(null.resid[None])
        self.centre, self.scales = whole - hollow, self._scales(law, null.controls)

    def _forms(self, resid: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The forms as the statistic has them, and hollow."""
        whole, diagonal = self.kernel(resid), self.kernel.diagonal
        hollow = whole - sum(sign * part.forms(resid) for sign, part in zip(_SIGNS, self.within, strict=True))
        return whole if diagonal is None else whole + resid**2 @ diagonal, hollow

    def _scales(self, law: TwoWayLaw, controls: Residualizer) -> FloatArray:
        """traces[form, X, Y] is tr(C Ω_X C Ω_Y): the mean of (Cu)' Ω_Y (Cu) over errors u with the signs of X."""
        rng, traces = np.random.default_rng(0), np.zeros((self.kernel.weights.shape[1], 3, 3))
        for batch in batches(_PROBES, 3 * controls.nobs, 2**21):
            signs = [np.sign(rng.random((batch.stop - batch.start, sums.shape[0])) - 0.5) for sums in law.sums]
            probes = controls.remove(np.vstack([own @ sums for own, sums in zip(signs, law.sums, strict=True)])).T
            for form, found in enumerate(traces):
                parts = (sign * part.times(form, probes) for sign, part in zip(_SIGNS, self.within, strict=True))
                images = np.ascontiguousarray(controls.remove((self.kernel.times(form, probes) - sum(parts)).T).T)
                found += np.array([row_products((sums @ images).T).reshape(3, -1).sum(axis=1) for sums in law.sums]).T
        # The probes of one partition have a common error, which the symmetry of the traces takes out.
        traces *= (traces[:, 2, :] / traces[:, :, 2].clip(1e-300))[:, :, None]
        wanted = np.max([traces @ _SIGNS @ _SIGNS, traces[:, 0, 0], traces[:, 1, 1]], axis=0)
        return np.sqrt(wanted / (traces[:, :2, :2].sum(axis=(1, 2)) / 4).clip(1e-300))

    def __call__(self, resid: FloatArray, norms: FloatArray) -> FloatArray:
        """The multipliers change a draw's norm much, which the errors of the data do not. So it is given back."""
        whole, hollow = self._forms(resid)
        return self.centre + hollow * self.scales * np.nan_to_num(norms, posinf=0.0)[:, None] ** 2 - whole

    def take(self, forms: IntArray, kernel: Kernel) -> "_Rescaling":
        part = copy.copy(self)
        part.kernel, part.within = kernel, [each.take(forms) for each in self.within]
        part.centre, part.scales = self.centre[:, forms], self.scales[forms]
        return part
