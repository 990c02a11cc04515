"""What a test supplies in order to be calibrated: a map from a batch of residual vectors to a batch of statistics."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..shared.types import FloatArray, IntArray
from .kernel import Kernel
from .residualizer import Residualizer
from .sample import DrawnScores
from .tall import TallGeometry


class Forms(ABC):
    """The statistics of one or more tests that have the same controls.

    Values have the shape (residual vector, test, member). Most statistics have one member, and the adaptive has five.
    Residual vectors have norm one. `shifts` moves each quadratic form of `kernel`, and `gain` multiplies each vector's
    correlations with single columns.
    """

    controls: Residualizer
    # The null residuals of the data.
    resid: FloatArray
    kernel: Kernel | None
    # About how many multiplications one residual vector takes, and how many numbers a batch of them should hold.
    work: float
    batch_floats: int = 2**17
    # Whether the largest correlation with a single column is among the statistics.
    reads_columns: bool = False
    # Whether `of_scores` may be used in place of a draw of every row.
    by_scores: bool = True
    # How many of the first members are each one form of `kernel`, up to a constant.
    plain_members: int = 1
    # The one block behind the scores, if it has fewer columns than rows.
    tall: TallGeometry | None = None

    @property
    @abstractmethod
    def observed(self) -> FloatArray:
        """The statistics of the data, of shape (test, member)."""

    @abstractmethod
    def __call__(
        self, resid: FloatArray, shifts: FloatArray | None = None, gain: FloatArray | float = 1.0
    ) -> FloatArray:
        """The statistics of each row of `resid`."""

    @abstractmethod
    def project(self, vectors: sparse.csr_array) -> FloatArray:
        """The scores of each row of `vectors`, which are linear in it."""

    @property
    @abstractmethod
    def scores(self) -> FloatArray:
        """Those of the data."""

    @abstractmethod
    def of_scores(self, drawn: DrawnScores, shifts: FloatArray | None) -> FloatArray:
        """The statistics of residual vectors that have these scores."""

    @property
    @abstractmethod
    def row_weights(self) -> FloatArray | None:
        """For each test, each row's sum of squares over the columns of norm one. None for a wide block."""

    @property
    @abstractmethod
    def skewness_gains(self) -> FloatArray:
        """For each test, what the skewness of its hollow form gains for each unit of the errors' squared skewness."""

    def map_columns(self, function: Callable[[FloatArray], FloatArray]) -> list[FloatArray]:
        """A function of the columns at norm one, piece by piece, if the statistics read single columns."""
        raise NotImplementedError

    def with_column_gains(self, gains: FloatArray) -> "Forms":
        """The same statistics of the data, with each column's correlation multiplied by its gain in the draws."""
        raise NotImplementedError

    @property
    def width(self) -> int:
        """The numbers that one residual vector takes up on its way."""
        return self.controls.nobs

    def take(self, tests: IntArray) -> "Forms":
        """Those of some of the tests."""
        return self


def skewness_gains(moments: FloatArray) -> FloatArray:
    """`Forms.skewness_gains` of single columns of norm one or zero, from their Σx², Σx³, Σx⁴ and Σx⁶.

    The hollow form Σ x[i] x[j] ε[i] ε[j] over i ≠ j has the variance 2Σx[i]²x[j]², and skewed errors add
    4γ²Σx[i]³x[j]³ to its third cumulant. The floor spares a column that is one row's dummy a division by zero.
    """
    second, third, fourth, sixth = moments
    return np.sqrt(2) * (third**2 - sixth) / np.maximum(second**2 - fourth, 0.01) ** 1.5
