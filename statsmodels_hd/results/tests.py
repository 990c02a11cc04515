"""The results of tests."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..calibration.nulls import Null
from ..shared.arguments import check_alpha, check_number
from ..shared.types import FloatArray
from .base import HDResult
from .routine import AT_FLOOR
from .tables import Table, pvalue_cell


@dataclass(kw_only=True, eq=False, repr=False)
class HDTestResult(HDResult):
    """The result of a test. It unpacks as ``statistic, pvalue``; see `HDResult` for the common attributes.

    Attributes
    ----------
    n_resamples : int or None
        The number of draws behind the p-value, if it came from draws.
    strongest_column : label or None
        For the "max" and the adaptive test, the column with the largest partial correlation.
    null : object
        The distribution of the statistic under the null hypothesis, with ``sf(x)`` and ``isf(probability)``.
    """

    null: Null
    n_resamples: int | None = None
    strongest_column: Hashable = None

    effect: ClassVar[None] = None
    sd: ClassVar[None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at_floor:
            floor = (
                f"{AT_FLOOR}, 1 / (1 + {self.n_resamples}): no draw was as extreme as the data. "
                "Raise n_resamples to resolve smaller values."
            )
            self.notes += [] if floor in self.notes else [floor]

    @property
    def at_floor(self) -> bool:
        """Whether no draw was as extreme as the data, so that the p-value is only a bound."""
        return self._is_floor(self.pvalue)

    def _is_floor(self, pvalue: float) -> bool:
        return self.n_resamples is not None and abs(pvalue * (self.n_resamples + 1) - 1) < 1e-9

    @property
    def shown_pvalue(self) -> str:
        """The p-value as a summary prints it."""
        return pvalue_cell(self.pvalue, self.at_floor)

    @property
    def monte_carlo_error(self) -> float:
        """The standard error that the draws leave in the p-value, and zero without draws."""
        return math.sqrt(self.pvalue * (1 - self.pvalue) / self.n_resamples) if self.n_resamples else 0.0

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def critical_value(self, alpha: float = 0.05) -> float:
        """The value of the statistic beyond which this calibration rejects at level `alpha`."""
        return self.null.isf(check_alpha(alpha))

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """Not available: as for statsmodels' F tests, there is no effect to put an interval around."""
        raise NotImplementedError("A test has no confidence interval. See fve_ci() or norm_beta_ci() for a size.")

    def _figures(self, alpha: float | None) -> dict[str, object]:
        figures = super()._figures(alpha)
        if self.n_resamples:
            error = "" if self.at_floor else f" (Monte Carlo error of the p-value {self.monte_carlo_error:.2g})"
            figures["Draws"] = f"{self.n_resamples}{error}"
        return figures | ({} if self.strongest_column is None else {"Strongest column": str(self.strongest_column)})


@dataclass(kw_only=True, eq=False, repr=False)
class AdaptiveTestResult(HDTestResult):
    """The result of the adaptive test. Its statistic is its members' smallest p-value, so small is extreme.

    Attributes
    ----------
    member_pvalues : dict
        For each member: its statistic, its p-value, and the kind of signal that it detects. See `components`.
    """

    member_pvalues: dict[str, tuple[float, float, str]]

    @property
    def components(self) -> pd.DataFrame:
        """The members' statistics and p-values, not adjusted for their number, and what each detects."""
        frame = pd.DataFrame.from_dict(self.member_pvalues, orient="index", columns=["statistic", "pvalue", "detects"])
        return frame.rename_axis("member")

    def critical_value(self, alpha: float = 0.05) -> float:
        """The smallest member p-value below which the test rejects at level `alpha`."""
        return self.null.isf(1 - check_alpha(alpha))

    def _figures(self, alpha: float | None) -> dict[str, object]:
        """The statistic is a p-value of the members' table, and would pass for the test's own here."""
        return {label: figure for label, figure in super()._figures(alpha).items() if label != "Statistic"}

    def _more_tables(self) -> list[Table]:
        frame = self.components
        return [Table.of_frame(frame.assign(pvalue=[pvalue_cell(p, self._is_floor(p)) for p in frame["pvalue"]]))]


@dataclass(kw_only=True, eq=False, repr=False)
class WangXuResult(HDTestResult):
    """The result of Wang and Xu's test, with the Bayes factors whose limit it is.

    Attributes
    ----------
    eigenvalues, shares : ndarray
        The spectrum of the tested block, and the share of the null residual sum of squares along each direction.
    """

    eigenvalues: FloatArray
    shares: FloatArray

    def log_bayes_factor(self, kappa: float) -> float:
        """The natural logarithm of `bayes_factor`, which never overflows."""
        if check_number(kappa, "kappa") <= 0:
            raise ValueError(f"kappa is a ratio of variances and must be positive, not {kappa}.")
        unexplained = float(self.shares @ (kappa / (self.eigenvalues + kappa)))
        return -0.5 * (float(np.log1p(self.eigenvalues / kappa).sum()) + len(self.shares) * math.log(unexplained))

    def bayes_factor(self, kappa: float) -> float:
        """The Bayes factor against the null hypothesis (Wang and Xu, section 2.1).

        The tested coefficients have independent normal priors of variance σ² / `kappa`, in the units of the
        columns as tested: standardized, unless the test had ``standardize=False``.
        """
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_bayes_factor(kappa)))


@dataclass(kw_only=True, eq=False, repr=False)
class SequentialResult(HDTestResult):
    """The result of `hd_sequential_test`. The statistic and the p-value are those of its last step.

    Attributes
    ----------
    selected : list
        The leading regressors that were needed before the rest stopped being significant.
    alpha : float
        The level of each step.
    steps : list of tuple
        The rows of `path`.
    floored_steps : tuple of int
        The steps in which no draw was as extreme as the data.
    """

    selected: list[Any]
    alpha: float
    steps: list[tuple[Any, int, float, float]]
    floored_steps: tuple[int, ...] = ()

    @property
    def n_selected(self) -> int:
        """How many of the ranked regressors are needed."""
        return len(self.selected)

    @property
    def path(self) -> pd.DataFrame:
        """One row a step, indexed by the number of ranked regressors among the controls."""
        frame = pd.DataFrame(self.steps, columns=["added", "n_tested", "statistic", "pvalue"])
        return frame.assign(reject=frame["pvalue"] <= self.alpha).rename_axis("n_kept")

    def summary_frame(self, xname: Any = None, alpha: float | None = None) -> pd.DataFrame:
        """The whole `path`."""
        return self.path

    def _figures(self, alpha: float | None) -> dict[str, object]:
        return {"Regressors needed": self.n_selected, "Level of each step": self.alpha}

    def _more_tables(self) -> list[Table]:
        added = ["", *(str(step[0]) for step in self.steps[1:])]
        shown = [pvalue_cell(step[3], at in self.floored_steps) for at, step in enumerate(self.steps)]
        return [Table.of_frame(self.path.assign(added=added, pvalue=shown))]
