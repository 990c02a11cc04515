"""The ratios e'Ke / e'e of many sets at once, which is all that Goeman's and Lan, Wang and Tsai's statistics need."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.forms import Forms, skewness_gains
from ..geometry.pool import Pool
from ..geometry.sample import DrawnScores
from ..shared.types import FloatArray, IntArray

# Making one row's error and removing the controls from it takes as long as this many multiplications.
_WORK_PER_ROW = 250


@dataclass(eq=False)
class SetForms(Forms):
    kernel: Pool
    resid: FloatArray
    # The variance of each set's eigenvalues.
    spreads: FloatArray
    by_scores: bool = True

    batch_floats = 2**19

    def __post_init__(self) -> None:
        self.controls, self.work = self.kernel.controls, _WORK_PER_ROW * len(self.resid)

    @property
    def width(self) -> int:
        return max(len(self.resid), self.kernel.columns.shape[0])

    @cached_property
    def scores(self) -> FloatArray:
        return self.kernel.columns @ self.resid

    @cached_property
    def observed(self) -> FloatArray:
        return self(self.resid[None])[0]

    def __call__(
        self, resid: FloatArray, shifts: FloatArray | None = None, gain: FloatArray | float = 1.0
    ) -> FloatArray:
        return (self.kernel(resid) + (0.0 if shifts is None else shifts))[:, :, None]

    def project(self, vectors: sparse.csr_array) -> FloatArray:
        return self.kernel.project(vectors)

    def of_scores(self, drawn: DrawnScores, shifts: FloatArray | None) -> FloatArray:
        return (self.kernel.of_scores(drawn.scores) + (0.0 if shifts is None else shifts))[:, :, None]

    @property
    def _sizes(self) -> IntArray:
        return np.diff(self.kernel.members.indptr)

    @property
    def row_weights(self) -> FloatArray | None:
        """Without `by_scores` all sets are drawn from all rows, so that they can share the draws."""
        wide, weights = self._sizes >= self.controls.df, self.kernel.row_weights if self.by_scores else None
        return weights * ~wide[:, None] if weights is not None and wide.any() else weights

    @property
    def skewness_gains(self) -> FloatArray:
        mean = self.kernel.members @ skewness_gains(self.kernel.power_sums()) / self._sizes
        return mean / np.sqrt(self.controls.df / (1 + self.spreads))

    def take(self, tests: IntArray) -> "SetForms":
        if len(tests) == len(self.spreads):
            return self
        return replace(self, kernel=self.kernel.take(tests), spreads=self.spreads[tests])
