"""What every kind of dependence supplies to the tests and intervals.

A `Dependence` has four jobs. It whitens the data, if it models the errors' covariance. It says which pairs of rows may
still be correlated. It gives the law of the wild bootstrap's errors. And it estimates the variance of a linear
estimate. Its diagnostics are apart, in `checks`. The defaults here are those of a kind that has nothing to add.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..geometry.filters import Filter
from ..geometry.forms import Forms
from ..geometry.pairs import Pairs, Rows
from ..geometry.residualizer import Residualizer
from ..geometry.sample import Sample
from ..geometry.spectrum import Geometry
from ..shared.messages import Notes
from ..shared.types import BoolArray, FloatArray, IntArray
from .checks import Checks
from .law import Law, NullErrors, Terms

# A matrix is applied to the whole design. A `Filter` is applied to the errors, and leaves the scores as they are.
Whitener: TypeAlias = FloatArray | Filter | None


class Variances(NamedTuple):
    """Their values and degrees of freedom, with a row for each response and a column for each estimate."""

    variance: FloatArray
    df: FloatArray
    method: str
    # What was chosen or fitted on the way, for the summary.
    details: dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Dependence(ABC):
    # As the fit declares it.
    cov_type: str = "nonrobust"
    # How messages open, if it was declared in another way.
    source: str = field(default="", kw_only=True)

    # Its column in the table of `question.applicability`.
    kind: ClassVar[str]
    # Whether the errors of any two rows may be correlated.
    dependent: ClassVar[bool] = True
    # Whether its test of one column is of the estimate of that column's slope, so that inverting it gives an interval.
    tests_estimates: ClassVar[bool] = True

    @property
    def robust(self) -> bool:
        """Whether the user has said that the errors may not be independent with equal variance."""
        return self.cov_type.lower() not in ("nonrobust", "fixed scale", "fixed_scale")

    @property
    def declared(self) -> str:
        return self.source or f"The fit has cov_type={self.cov_type!r}"

    @property
    @abstractmethod
    def assumption(self) -> str:
        """What a robust method takes for granted, for its summary."""

    @property
    def n_clusters(self) -> tuple[int, ...]:
        """How many there are in each way, for a table."""
        return ()

    @property
    def checks(self) -> Checks:
        """What looks for signs that a question does not suit this kind."""
        return Checks()

    def on_rows(self, rows: IntArray) -> "Dependence":
        return self

    # Whitening.

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[Whitener, "Dependence"]:
        """What decorrelates errors with these residuals, if anything, and the dependence that it leaves."""
        return None, self

    # Which pairs of rows may be correlated.

    def pairs(self, nobs: int) -> Pairs:
        return Rows(nobs)

    # Drawing errors.

    @abstractmethod
    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        """For each test of `forms`, the laws of its wild draws. It rejects only if it does under each.

        `skewed()` marks the tests that the errors' skewness matters to. Tests that have the same law share its draws.
        """

    @abstractmethod
    def score_pvalues(self, null: NullErrors, columns: FloatArray, bias: FloatArray | float = 0.0) -> FloatArray:
        """The two-sided p-value of each column's score x'e - bias under those laws, without drawing.

        The columns have norm one or zero, after the controls.
        """

    @abstractmethod
    def score_variances(self, null: NullErrors, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The variance of each such score under those laws, and the sampling variance of its logarithm."""

    @property
    def pools_variances(self) -> bool:
        """Whether the columns' scores often have one variance, so that their estimates gain from shrinkage."""
        return not self.dependent

    def may_invert(self, geometry: Geometry) -> bool:
        """Whether a statistic may weigh the block's weak directions up, as the F test does."""
        return True

    def studentized(self, geometry: Geometry, resid: FloatArray) -> Callable[[Sample], FloatArray] | None:
        """A further member of the adaptive test, which weighs the block's scores by their estimated covariance."""
        return None

    # Estimating a variance.

    @abstractmethod
    def variances(
        self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """Of any linear estimates v'y, with each v a column of `weights`.

        `resid` has a row for each response: what `residualizer` leaves of it.
        """


def with_noise(squares: FloatArray, weights: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
    """Each column's sum of the units' squared scores, which is weights @ squares, and the variance of its logarithm.

    A normal score has the fourth moment 3σ⁴, of which 2σ⁴ is the variance of its square.
    """
    weights = np.ones(len(squares)) if weights is None else weights
    totals = weights @ squares
    fourths = weights**2 @ np.square(squares, out=squares)
    return totals, 2 / 3 * fourths / np.maximum(totals**2, 1e-300)
