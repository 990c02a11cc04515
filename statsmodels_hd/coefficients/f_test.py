"""The partial F test: F = (e'Pe / p) / (e'(I - P)e / (k - p)), with P the projection on a block of rank p.

Its F distribution needs normal errors of equal variance. With many columns and unequal variances its size can be far
off (Anatolyev and Sølvsten 2023), and the wild calibration of its hollow form holds.
"""

import numpy as np

from ..geometry.sample import Observed
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..shared.types import FloatArray
from .statistic import RESAMPLED, SpectralStatistic


class FTest(SpectralStatistic):
    """Explained over unexplained mean square, with degrees of freedom from the rank."""

    title = "F test"
    symbol = "F"
    calibrations = ("exact", *RESAMPLED)
    emphases = ()
    spans = inverts = True

    @classmethod
    def obstacle(cls, design: Design, geometry: Geometry) -> str | None:
        if geometry.rank < geometry.df:
            return None
        return f"it needs residual degrees of freedom, and the tested columns use up all {geometry.df}"

    def weights(self) -> tuple[FloatArray, FloatArray]:
        rank, df = self.geometry.rank, self.geometry.df
        return np.append(np.full(rank, 1 / rank), 0.0), np.append(np.zeros(rank), 1 / (df - rank))

    def details(self, observed: Observed) -> dict[str, float]:
        return {"numerator_df": self.geometry.rank, "denominator_df": self.geometry.df - self.geometry.rank}
