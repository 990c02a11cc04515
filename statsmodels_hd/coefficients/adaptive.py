"""The adaptive test: the smallest p-value among five tests that look in different directions.

Wang and Xu (2019) prove that no test is good in every direction. Their T_κ weighs the squared score along an
eigenvector of K by γ / (γ + κ), and runs from Goeman's test (κ → ∞) to their own or the F test (κ → 0). The members are
four of those and the largest squared correlation, and the smallest p-value is calibrated on their shared draws.
The `Dependence` may add a studentized score statistic.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..geometry.kernel import Kernel
from ..geometry.sample import Sample
from ..shared.types import FloatArray
from .statistic import RESAMPLED, Statistic


class Adaptive(Statistic):
    """Four of Wang and Xu's statistics T_κ, from κ → ∞ to κ → 0, and the largest squared correlation."""

    title = "Adaptive global test"
    symbol = "smallest p-value of the members"
    calibrations = RESAMPLED
    reads_columns = plain = True

    @property
    def members(self) -> dict[str, str]:
        """Each member's name, and the kind of signal that it detects."""
        if not self._may_invert:
            return {"goeman": "the dominant factors", "max": "a single column"}
        saturated = self.geometry.rank == self.geometry.df
        limit = {"wang-xu": "all but the weakest directions"} if saturated else {"f": "any direction, evenly"}
        return {
            "goeman": "the dominant factors",
            "ridge": "directions of above-average variance",
            "light ridge": "the middle of the spectrum too",
            **limit,
            **({"studentized": "directions of little cluster noise"} if self._studentized else {}),
            "max": "a single column",
        }

    @property
    def _may_invert(self) -> bool:
        return self.calibration != "wild" or self.design.dependence.may_invert(self.geometry)

    @cached_property
    def _weights(self) -> FloatArray:
        values = self.geometry.eigenvalues
        mean = values.mean()
        if not self._may_invert:
            return values[:, None] / mean
        limit = -mean / values if len(values) == self.geometry.df else np.ones_like(values)
        return np.column_stack([values / mean, values / (values + mean), values / (values + 0.1 * mean), limit])

    @cached_property
    def _studentized(self) -> Callable[[Sample], FloatArray] | None:
        return self.design.dependence.studentized(self.geometry, self.design.null_errors.resid)

    def __call__(self, sample: Sample) -> FloatArray:
        """One row for each residual vector, and one column for each member."""
        further = [self._studentized(sample)] if self._studentized else []
        return np.column_stack([sample.squares @ self._weights, *further, self.largest(sample)])

    def pooled(self, values: Sequence[FloatArray]) -> FloatArray:
        return np.concatenate([np.mean(values, axis=0)[..., :-1], np.max(values, axis=0)[..., -1:]], axis=-1)

    def kernel(self) -> Kernel:
        return self.geometry.kernel(self._weights)

    def shifted(self, sample: Sample, shifts: FloatArray) -> FloatArray:
        values = self(sample)
        values[:, : shifts.shape[1]] += shifts
        return values
