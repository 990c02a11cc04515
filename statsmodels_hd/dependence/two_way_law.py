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
from ..geometry.pairs import TwoFactors, two_way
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
    pairs: TwoFactors
    errors: FloatArray

    @classmethod
    def of(cls, null: NullErrors, pairs: TwoFactors) -> "TwoWayLaw":
        """The residuals are scaled as for HC2, but not for the effects that are nested in either factor."""
        beyond_first = diagonal_beyond(null.controls, pairs.first.codes)
        beyond_second = diagonal_beyond(null.controls, pairs.second.codes)
        diagonal = np.minimum(beyond_first + beyond_second - null.controls.diagonal, 1.0)
        return cls(pairs, null.resid * reciprocal(np.sqrt(diagonal)))

    @property
    def partitions(self) -> tuple[IntArray, IntArray, IntArray]:
        """The codes of A, of B and of their cells AB."""
        return self.pairs.first.codes, self.pairs.second.codes, self.pairs.cells.codes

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
        count = self.sums[0].shape[0]
        signs = np.where(uniforms < 2**31, 1.0, -1.0)
        multipliers = signs * webb_sizes(uniforms, count) / np.sqrt(2)
        of_first = multipliers[:, self.pairs.first.codes]
        of_second = multipliers[:, count + self.pairs.second.codes]
        return (of_first + of_second) * self.errors

    def score_variances(self, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The variance of each column's score in the draws, and the one that it should have."""
        first, second, cells = (row_products((sums @ columns).T) for sums in self.sums)
        drawn = (first + second) / 2
        return drawn.clip(1e-300), two_way(first, second, cells)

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
    """A drawn form becomes the data's own part within clusters, plus its hollow part at the two-way variance."""

    def __init__(self, kernel: Kernel, law: TwoWayLaw, null: NullErrors) -> None:
        self.kernel = kernel
        self.within = [_Within(kernel, groups) for groups in law.partitions]
        whole, hollow = self._forms(null.resid[None])
        self.centre = whole - hollow
        self.scales = _scales(self._traces(law, null.controls))

    def _forms(self, resid: FloatArray) -> tuple[FloatArray, FloatArray]:
        """e'Ke as the statistic has it, and e'Ce."""
        whole = self.kernel(resid)
        first, second, cells = (part.forms(resid) for part in self.within)
        hollow = whole - (first + second - cells)
        if self.kernel.diagonal is not None:
            whole = whole + resid**2 @ self.kernel.diagonal
        return whole, hollow

    def _hollow_times(self, form: int, columns: FloatArray) -> FloatArray:
        """C times each column."""
        first, second, cells = (part.times(form, columns) for part in self.within)
        return self.kernel.times(form, columns) - (first + second - cells)

    def _traces(self, law: TwoWayLaw, controls: Residualizer) -> FloatArray:
        """traces[form, X, Y] is tr(C Ω_X C Ω_Y), up to a factor: the sum of (Cu)' Ω_Y (Cu) over probes u.

        A probe of X is the errors with a random sign for each group of X, so that its covariance is Ω_X.
        """
        rng = np.random.default_rng(0)
        traces = np.zeros((self.kernel.weights.shape[1], 3, 3))
        for batch in batches(_PROBES, 3 * controls.nobs, 2**21):
            count = batch.stop - batch.start
            signed = [np.sign(rng.random((count, sums.shape[0])) - 0.5) @ sums for sums in law.sums]
            probes = controls.remove(np.vstack(signed)).T
            for form in range(len(traces)):
                images = np.ascontiguousarray(controls.remove(self._hollow_times(form, probes).T).T)
                for y, sums in enumerate(law.sums):
                    by_probe = row_products((sums @ images).T)
                    traces[form, :, y] += by_probe.reshape(3, count).sum(axis=1)
        # The probes of one partition have a common error, which the symmetry of the traces takes out.
        errors = traces[:, :, 2].clip(1e-300) / traces[:, 2, :].clip(1e-300)
        return traces / errors[:, :, None]

    def __call__(self, resid: FloatArray, norms: FloatArray) -> FloatArray:
        """The multipliers change a draw's norm much, which the errors of the data do not. So it is given back."""
        whole, hollow = self._forms(resid)
        squared_norms = np.nan_to_num(norms, posinf=0.0)[:, None] ** 2
        return self.centre + hollow * self.scales * squared_norms - whole

    def take(self, forms: IntArray, kernel: Kernel) -> "_Rescaling":
        part = copy.copy(self)
        part.kernel, part.within = kernel, [each.take(forms) for each in self.within]
        part.centre, part.scales = self.centre[:, forms], self.scales[forms]
        return part


def _scales(traces: FloatArray) -> FloatArray:
    """What takes each form's standard deviation under the draws' covariance, (Ω_A + Ω_B) / 2, to that under Ω."""
    drawn = traces[:, :2, :2].sum(axis=(1, 2)) / 4
    both_ways = traces @ _SIGNS @ _SIGNS
    wanted = np.max([both_ways, traces[:, 0, 0], traces[:, 1, 1]], axis=0)
    return np.sqrt(wanted / drawn.clip(1e-300))
