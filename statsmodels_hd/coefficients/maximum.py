"""The test for a signal in a single column."""

from ..geometry.sample import Sample
from ..shared.types import FloatArray
from .statistic import RESAMPLED, Statistic


class Maximum(Statistic):
    """The largest squared partial correlation of the response with one column, whatever the columns' units."""

    title = "Maximum correlation test"
    symbol = "largest squared correlation"
    calibrations = RESAMPLED
    reads_columns = True

    def __call__(self, sample: Sample) -> FloatArray:
        return sample.largest_correlation**2
