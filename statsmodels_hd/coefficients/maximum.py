"""The test for a signal in a single column: max (x'e)² / (x'x e'e) over the columns x (Westfall and Young 1993).

A sum over thousands of columns drowns one strong effect, and Bonferroni's bound ignores that columns are correlated.
Under the wild calibration, columns whose scores differ in variance are first put on one scale: see `studentizing`.
"""

from collections.abc import Sequence

import numpy as np

from ..geometry.sample import Sample
from ..shared.types import FloatArray
from .statistic import RESAMPLED, Statistic


class Maximum(Statistic):
    """The largest squared partial correlation of the response with one column, whatever the columns' units."""

    title = "Maximum correlation test"
    symbol = "largest squared correlation"
    calibrations = RESAMPLED
    reads_columns = True
    emphases = ()

    def __call__(self, sample: Sample) -> FloatArray:
        return self.largest(sample)[:, -1]

    def pooled(self, values: Sequence[FloatArray]) -> FloatArray:
        return values[0] if len(values) == 1 else np.max(values, axis=0)
