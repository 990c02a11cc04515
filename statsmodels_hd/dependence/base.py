"""What every kind of dependence supplies to the tests and intervals.

A `Dependence` has four jobs. It whitens the data, if it models the errors' covariance. It says which pairs of rows may
still be correlated. It gives the law of the wild bootstrap's errors. And it estimates the variance of a linear
estimate. The defaults here are those of a kind that has nothing to add.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..geometry.block import Block
from ..geometry.filters import Filter
from ..geometry.forms import Forms
from ..geometry.rank import row_products
from ..geometry.residualizer import Residualizer
from ..geometry.sample import Sample
from ..geometry.spectrum import Geometry
from ..shared.messages import NotApplicableError, Notes
from ..shared.types import BoolArray, FloatArray, IntArray
from .law import Law, NullErrors, Terms

# With fewer independent units, signs have under 2048 patterns up to a common sign (Webb 2023).
FEW_UNITS = 12
# A matrix is applied to the whole design. A `Filter` is applied to the errors, and leaves the scores as they are.
Whitener: TypeAlias = FloatArray | Filter | None


class Variances(NamedTuple):
    """Of some linear estimates: their variances, and the degrees of freedom of those."""

    variance: FloatArray
    df: FloatArray
    method: str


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

    def beside(self, model: str) -> str:
        """The same beside what a nonlinear model assumes, if there is one. Such a model has no errors to speak of."""
        return f"{model}; {self.assumption if self.dependent else 'independent rows'}" if model else self.assumption

    @property
    def n_clusters(self) -> tuple[int, ...]:
        """How many there are in each way, for a table."""
        return ()

    def on_rows(self, rows: IntArray) -> "Dependence":
        return self

    # Whitening.

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[Whitener, "Dependence"]:
        """What decorrelates errors with these residuals, if anything, and the dependence that it leaves."""
        return None, self

    def check_columns(self, tested: Block, controls: Residualizer, notes: Notes) -> None:
        """Note any sign in the tested columns that the rows are more alike than this kind allows for."""
        return

    def check_residuals(
        self, resid: FloatArray, residualizer: Residualizer, tested: Block | None, notes: Notes
    ) -> None:
        """Note any sign that the errors are of another kind. `tested` is the block that null residuals still hold."""
        return

    # Which pairs of rows may be correlated.

    def groups(self, nobs: int) -> IntArray:
        """A code from zero up for each row. Rows of different groups are independent."""
        return np.arange(nobs)

    def holds(self, groups: IntArray) -> bool:
        """Whether the errors within each of these groups may be correlated in any way."""
        return is_nested(groups, self.groups(len(groups)))

    def require_units(self, controls: Residualizer, notes: Notes, harm: str) -> None:
        """Refuse a single independent unit, and warn of the `harm` that a few do."""
        count, noun = self.count_units(controls.diagonal > 0)
        if count < 2:
            raise NotApplicableError(f"A robust method needs several {noun}, and the fit has one. Check its groups.")
        if count < FEW_UNITS:
            notes.warn(f"With only {count} {noun}, {harm}.")

    def count_units(self, rows: BoolArray) -> tuple[int, str]:
        """How many independent units these rows hold, and what they are called."""
        return int(rows.sum()), "rows"

    def confined(self, block: Block) -> BoolArray:
        """The columns whose effects cannot be told from errors that move together."""
        return np.zeros(block.shape[1], dtype=bool)

    def check_block(self, geometry: Geometry, names: pd.Index, notes: Notes) -> None:
        """Refuse a block that consists of such effects, and note one that holds some."""
        return

    def suspect_sets(self, block: Block, members: sparse.csr_array, controls: Residualizer) -> BoolArray:
        """The sets, each a row of `members`, on which `check_block` may have something to say."""
        return np.zeros(members.shape[0], dtype=bool)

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

    def may_invert(self, geometry: Geometry) -> bool:
        """Whether a statistic may weigh the block's weak directions up, as the F test does."""
        return True

    def studentized(self, geometry: Geometry, resid: FloatArray) -> Callable[[Sample], FloatArray] | None:
        """A further member of the adaptive test, which weighs the block's scores by their estimated covariance."""
        return None

    # Estimating a variance.

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        """The sandwich estimate of the variance of each column's sum, from its parts in the rows."""
        return row_products(parts.T)

    @abstractmethod
    def variances(
        self, residualizer: Residualizer, root: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """Of the estimates v'y, with each v a column of Q @ root and Q the basis of the whole model."""

    @abstractmethod
    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        """Why the variance of the estimate with these weights v is poorly known."""


def with_noise(squares: FloatArray, weights: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
    """Each column's sum of the units' squared scores, which is weights @ squares, and the variance of its logarithm.

    A normal score has the fourth moment 3σ⁴, of which 2σ⁴ is the variance of its square.
    """
    weights = np.ones(len(squares)) if weights is None else weights
    totals = weights @ squares
    fourths = weights**2 @ np.square(squares, out=squares)
    return totals, 2 / 3 * fourths / np.maximum(totals**2, 1e-300)


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Whether each group of the first codes lies within one of the second."""
    owners = np.zeros(inner.max() + 1, dtype=outer.dtype)
    owners[inner] = outer
    return bool((owners[inner] == outer).all())


def heaviest_half(shares: FloatArray) -> IntArray:
    """The fewest units that hold half of the total, the largest first."""
    order = np.argsort(-shares, kind="stable")
    return order[: np.searchsorted(np.cumsum(shares[order]), shares.sum() / 2) + 1]
