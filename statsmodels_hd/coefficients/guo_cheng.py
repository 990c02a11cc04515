"""The global test of Guo and Cheng (2021)."""

from functools import cached_property

import numpy as np

from ..calibration.corrected_norm import ratio_weights
from ..geometry.inverse import Inverse
from ..geometry.kernel import Kernel
from ..geometry.sample import Sample
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..shared.types import FloatArray
from .f_test import FTest
from .statistic import SpectralStatistic


class GuoCheng(SpectralStatistic):
    """Gₙ = (‖b‖² - σ² tr G) / ζ* (eq. 13), with G = (X'X)⁻¹ and σ² from the full model. Large values reject."""

    title = "Guo-Cheng test"
    symbol = "G_n"
    emphases = ("weights",)
    inverts = True

    @classmethod
    def obstacle(cls, design: Design, geometry: Geometry) -> str | None:
        if geometry.rank < min(geometry.ncols, geometry.df):
            return f"it needs identified coefficients, and {geometry.ncols} aliased columns have rank {geometry.rank}"
        return FTest.obstacle(design, geometry)

    @cached_property
    def inverse(self) -> Inverse:
        return Inverse.of(self.geometry, self.geometry.lengths)

    def squares(self, sample: Sample) -> FloatArray:
        return np.column_stack([(sample.scores @ self.inverse.rotation) ** 2, sample.rest])

    def kernel(self) -> Kernel:
        return self.geometry.kernel(super().kernel().weights, self.inverse.rotation)

    def weights(self) -> tuple[FloatArray, FloatArray]:
        return ratio_weights(self.inverse.g, self.geometry.df - self.geometry.rank)
