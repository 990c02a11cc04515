"""What a test statistic must supply for the calibrations to serve it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..calibration.nulls import NormalNull, Null, degrees_of_freedom, ratio_null
from ..geometry.kernel import Kernel
from ..geometry.largest import Largest
from ..geometry.sample import Observed, Sample
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray
from .studentizing import column_scales

RESAMPLED = ("permutation", "wild")
ALL_CALIBRATIONS = ("asymptotic", "exact", *RESAMPLED)


class Statistic(ABC):
    """A function of the null residuals that is large when the tested block matters."""

    title: ClassVar[str]
    symbol: ClassVar[str]
    calibrations: ClassVar[tuple[str, ...]] = ALL_CALIBRATIONS
    # What the paper assumes for its own calibration.
    published_assumptions: ClassVar[str] = (
        "many rows, and many weakly correlated columns with no dominant factor; errors of equal variance"
    )
    # Whether it reads the residuals row by row, and not only through their scores.
    needs_rows: ClassVar[bool] = False
    # Whether it looks at single columns, which for a wide block means another pass over the data.
    reads_columns: ClassVar[bool] = False
    # Whether its first members are the forms of its `kernel`, up to a constant.
    plain: ClassVar[bool] = False
    # Whether it weighs the block's weak directions up, whatever the dependence allows.
    inverts: ClassVar[bool] = False
    # Whether it needs only the space that the block spans.
    spans: ClassVar[bool] = False
    # Which of `weights` and `directional` change it.
    emphases: ClassVar[tuple[str, ...]] = ("weights", "directional")

    def __init__(self, design: Design, geometry: Geometry, calibration: str) -> None:
        self.design, self.geometry, self.calibration = design, geometry, calibration

    @classmethod
    def obstacle(cls, design: Design, geometry: Geometry) -> str | None:
        """Why the statistic does not exist for this design, if it does not."""
        return None

    @abstractmethod
    def __call__(self, sample: Sample) -> FloatArray:
        """The statistic of each residual vector."""

    @cached_property
    def largest(self) -> Largest:
        """For a statistic that `reads_columns`. The other calibrations assume that all scores have one variance."""
        wild = self.calibration == "wild"
        return Largest(
            self.geometry, column_scales(self.design, self.geometry) if wild else np.ones(len(self.geometry.kept))
        )

    @property
    def work(self) -> float:
        """About how many multiplications one residual vector takes."""
        geometry = self.geometry
        width = min(geometry.ncols, geometry.df) + 2 * geometry.controls.basis.shape[1]
        return geometry.nobs * width + self.reads_columns * min(geometry.ncols, geometry.df) * geometry.ncols

    def pooled(self, values: Sequence[FloatArray]) -> FloatArray:
        """The statistic of several responses, from its values for each."""
        return values[0] if len(values) == 1 else np.mean(values, axis=0)

    def kernel(self) -> Kernel | None:
        """The quadratic forms inside the statistic, which the wild calibration recentres."""
        return None

    def shifted(self, sample: Sample, shifts: FloatArray) -> FloatArray:
        """The statistic with each form of `kernel` moved by a column of `shifts`."""
        return self(sample) + shifts[:, 0]

    def asymptotic(self, observed: Observed) -> Null:
        """The null distribution as published."""
        return NormalNull()

    def exact(self, observed: Observed) -> tuple[Null, float]:
        """The null distribution under normal errors, and the p-value."""
        raise NotImplementedError(f"{type(self).__name__} has no exact calibration.")

    def details(self, observed: Observed) -> dict[str, float]:
        return {}

    def result(self, observed: Observed, **fields: Any) -> HDTestResult:
        return HDTestResult(details=self.details(observed), **fields)


def require_spread(relative_variance: float) -> None:
    """Refuse a ratio whose weights are all equal, because it is then the same for every response."""
    if relative_variance < 1e-13:
        raise NotApplicableError(
            "The tested columns span all residual directions equally, so this statistic is the same for every "
            "response. Test fewer columns, or use method='max'."
        )


class SpectralStatistic(Statistic):
    """A ratio of two weighted sums of the squared scores and the unexplained sum of squares."""

    @abstractmethod
    def weights(self) -> tuple[FloatArray, FloatArray]:
        """The numerator's and the denominator's weights: one for each direction, and a last one for the rest."""

    @cached_property
    def _weights(self) -> tuple[FloatArray, FloatArray]:
        return self.weights()

    def squares(self, sample: Sample) -> FloatArray:
        return np.column_stack([sample.squares, sample.rest])

    def __call__(self, sample: Sample) -> FloatArray:
        return self.shifted(sample, np.zeros((1, 2)))

    def kernel(self) -> Kernel:
        weights = np.column_stack(self._weights)
        return self.geometry.kernel(weights[:-1] - weights[-1])

    def shifted(self, sample: Sample, shifts: FloatArray) -> FloatArray:
        above, below = (self.squares(sample) @ np.column_stack(self._weights) + shifts).T
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return above / np.maximum(below, 0.0)

    def exact(self, observed: Observed) -> tuple[Null, float]:
        df = degrees_of_freedom(self.geometry.rank, self.geometry.df)
        null = ratio_null(*self._weights, df)
        return null, null.sf_of_squares(self.squares(observed)[0, df > 0])


class GramStatistic(Statistic):
    """An increasing linear function of e'Ke / e'e, which needs no eigenvectors."""

    plain = True

    @staticmethod
    @abstractmethod
    def line_for(unit: float, spread: float, df: int, nobs: int) -> tuple[float, float]:
        """The intercept and the slope, from the geometry's `unit` and the `spread` of its eigenvalues."""

    def line(self) -> tuple[float, float]:
        return self.line_for(self.geometry.unit, self.spread, self.geometry.df, self.geometry.nobs)

    @cached_property
    def spread(self) -> float:
        """The variance of the eigenvalues on the residual space, where their mean is one."""
        values, df = self.geometry.rough_eigenvalues, self.geometry.df
        variance = (float(np.sum((values - 1) ** 2)) + df - len(values)) / df
        require_spread(variance)
        return variance

    def __call__(self, sample: Sample) -> FloatArray:
        intercept, slope = self.line()
        return intercept + slope * sample.gram_form

    def kernel(self) -> Kernel:
        return self.geometry.kernel(self.line()[1] * self.geometry.eigenvalues[:, None])

    def exact(self, observed: Observed) -> tuple[Null, float]:
        intercept, slope = self.line()
        values = np.append(self.geometry.rough_eigenvalues, 0.0)
        df = degrees_of_freedom(len(values) - 1, self.geometry.df)
        null = ratio_null(intercept + slope * values, np.ones_like(values), df)
        if observed.gram_form[0] < (1 - 1e-6) * values[0]:
            return null, null.sf(float(self(observed)[0]))
        # The response lies almost along the top eigenvector, and only the scores tell how nearly.
        values = np.append(self.geometry.eigenvalues, 0.0)
        values[values > (1 - 1e-13) * values[0]] = values[0]  # Rounding must not split a repeated eigenvalue.
        df = degrees_of_freedom(len(values) - 1, self.geometry.df)
        squares = np.append(observed.squares[0], observed.rest)[df > 0]
        return null, ratio_null(values, np.ones_like(values), df).sf_of_squares(squares)
