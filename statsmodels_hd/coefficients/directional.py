"""The best of a grid from no direction to a pure burden test: the idea of SKAT-O (Lee, Wu and Lin 2012).

With b the sum of the weighted columns, the member of correlation ρ is (1 - ρ) e'Ke + ρ (b'e)². It is the score test for
random coefficients with that correlation. Effects of one sign favour a large ρ and effects of both signs a small one,
and choosing by the data inflates the size unless the smallest p-value is calibrated on shared draws, as it is here.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..geometry.kernel import Kernel
from ..geometry.rank import reciprocal
from ..geometry.sample import Sample
from ..shared.types import FloatArray
from .adaptive import Adaptive

# Neighbouring members are so alike that a finer grid adds nothing.
_CORRELATIONS = (0.04, 0.25, 1.0)


class DirectionalAdaptive(Adaptive):
    """The members of the adaptive test stand for no direction."""

    title = "Adaptive global test, with the best direction"

    @property
    def members(self) -> dict[str, str]:
        mixed = {f"correlation {rho:g}": "effects mostly of one sign" for rho in _CORRELATIONS[:-1]}
        return mixed | {"burden": "equal effects"} | self._others

    @property
    def _others(self) -> dict[str, str]:
        return super().members

    @cached_property
    def _burden(self) -> FloatArray:
        """b in the block's eigenbasis, on the scale of K."""
        geometry, factors = self.geometry, np.zeros(len(self.geometry.norms))
        factors[geometry.kept] = geometry.lengths / np.sqrt(geometry.unit)
        return geometry.scores(geometry.controls.remove(geometry.block.times(factors * reciprocal(geometry.norms))))

    @cached_property
    def _all_weights(self) -> FloatArray:
        """For the squared scores, and last the squared burden."""
        rho = np.array(_CORRELATIONS)
        mixed = np.vstack([np.outer(self.geometry.eigenvalues, 1 - rho), rho]) / self.geometry.eigenvalues.mean()
        return np.hstack([mixed, np.pad(self._weights, ((0, 1), (0, 0)))])

    def _mixed(self, sample: Sample) -> FloatArray:
        squares = np.column_stack([sample.squares, (sample.scores @ self._burden) ** 2])
        return squares @ self._all_weights[:, : len(_CORRELATIONS) + 1]

    def __call__(self, sample: Sample) -> FloatArray:
        return np.hstack([self._mixed(sample)[:, :-1], super().__call__(sample)])

    def kernel(self) -> Kernel:
        return self.geometry.kernel(self._all_weights, np.column_stack([np.eye(self.geometry.rank), self._burden]))


class DirectionalGram(DirectionalAdaptive):
    """Goeman's statistic stands for no direction, as in SKAT-O."""

    title = "Global test with the best direction"
    reads_columns = False

    @property
    def _others(self) -> dict[str, str]:
        return {"goeman": "effects of both signs"}

    @cached_property
    def _weights(self) -> FloatArray:
        return self.geometry.eigenvalues[:, None] / self.geometry.eigenvalues.mean()

    def __call__(self, sample: Sample) -> FloatArray:
        return self._mixed(sample)

    def pooled(self, values: Sequence[FloatArray]) -> FloatArray:
        return np.mean(values, axis=0)
