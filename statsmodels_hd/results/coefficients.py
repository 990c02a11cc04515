"""The result of `coef_ci`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from ..shared.arguments import check_alpha, check_flag
from ..shared.messages import warn
from ..shared.types import TINY, FloatArray
from .base import HDResult
from .tables import Report, Table, pvalue_cell

NOT_RATIOS = "Under this model's link the exponentials are not ratios. Fit a logit or a log link for those."


@dataclass(kw_only=True, eq=False, repr=False)
class CoefficientsResult(HDResult):
    """An interval and a t test for each of some coefficients. See `HDResult` for the common attributes.

    Attributes
    ----------
    names : list
        The coefficients. Each array has an entry for each, which is NaN where a note says why there is none.
    estimate, sd, df : ndarray
        The least-squares estimates, their standard errors, and the degrees of freedom of those.
    value, statistic, pvalue : ndarray
        The null values, and their two-sided t tests.
    lower, upper : ndarray
        The bounds at level `alpha`.
    gives_ratios : bool
        False after a link such as the probit, where the exponential of a coefficient means nothing.
    """

    names: list[Hashable]
    estimate: FloatArray
    sd: FloatArray
    df: FloatArray
    value: FloatArray
    alpha: float
    gives_ratios: bool = True
    statistic: FloatArray = field(init=False)  # type: ignore[assignment]
    pvalue: FloatArray = field(init=False)  # type: ignore[assignment]
    lower: FloatArray = field(init=False)
    upper: FloatArray = field(init=False)

    _shown: ClassVar[tuple[str, ...]] = ("estimate", "sd", "df", "statistic", "pvalue")

    def __post_init__(self) -> None:
        self.notes, self.statistic = list(self.notes), (self.estimate - self.value) / self.sd
        self.pvalue = np.maximum(2 * stats.t.sf(np.abs(self.statistic), self.df), TINY)
        self.lower, self.upper = self.conf_int().T

    @property
    def effect(self) -> FloatArray:
        """The estimates, under the name that statsmodels uses."""
        return self.estimate

    @property
    def c_names(self) -> list[str]:
        """The coefficients' names, as text."""
        return [str(name) for name in self.names]

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """The bounds, with a row for each coefficient."""
        reach = self.sd * stats.t.isf(check_alpha(self.alpha if alpha is None else alpha) / 2, self.df)
        return np.column_stack([self.estimate - reach, self.estimate + reach])

    def summary_frame(
        self, xname: Sequence[str] | None = None, alpha: float | None = None, exponentiate: bool = False
    ) -> pd.DataFrame:
        """One row for each coefficient. `xname` replaces their names.

        With `exponentiate`, the estimate and the bounds are ratios, such as of odds, and ``sd`` is left out.
        """
        columns = {name: getattr(self, name) for name in self._shown}
        columns |= dict(zip(("lower", "upper"), self.conf_int(alpha).T, strict=True))
        if check_flag(exponentiate, "exponentiate"):
            if not self.gives_ratios:
                warn(NOT_RATIOS)
            with np.errstate(over="ignore"):
                columns |= {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper")}
            del columns["sd"]
        return pd.DataFrame(
            columns, pd.Index(self.names, tupleize_cols=False) if xname is None else np.atleast_1d(xname)
        )

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float | None = None, title: str | None = None
    ) -> Report:
        """A statsmodels Summary, with the table of `summary_frame`."""
        names = list(self.summary_frame(xname).index)
        return HDResult.summary(replace(self, names=names, alpha=alpha or self.alpha), title=title)

    def _figures(self, alpha: float | None) -> dict[str, object]:
        return {"Intervals": f"{100 * (1 - self.alpha):.6g}%"}

    def _more_tables(self) -> list[Table]:
        frame = self.summary_frame()
        return [Table.of_frame(frame.assign(pvalue=frame["pvalue"].map(pvalue_cell)) if "pvalue" in frame else frame)]
