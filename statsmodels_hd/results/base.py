"""What every result has: a statistic, a p-value, and a summary that says what they mean."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle
from statsmodels.stats.contrast import ContrastResults

from ..shared.types import FloatArray
from .tables import Report, Table, cell, pvalue_cell

# Stored with every pickle. Raise it with any change to what results hold, and migrate in __setstate__.
FORMAT = 5


class Storable:
    """Pickling with a format version, and statsmodels' save and load."""

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if state.pop("_format") > FORMAT:
            raise ValueError("This result was stored by a newer statsmodels-hd. Upgrade the package to open it.")
        self.__dict__.update(state)

    def save(self, fname: Any) -> None:
        """Pickle the result to a path or an open file."""
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read a result that `save` wrote. Like any pickle, it must come from a source that you trust."""
        return load_pickle(fname)


@dataclass(kw_only=True, eq=False, repr=False)
class HDResult(Storable, ContrastResults):
    """The base class of every test and interval.

    Attributes
    ----------
    statistic, pvalue : float
        The test statistic and its p-value.
    method, calibration : str
        Which statistic was used, and how it became a p-value. Never ``"auto"`` for a test.
    nobs : int
        The number of rows.
    null_hypothesis, assumptions : str
        What was tested, and what the calibration takes for granted.
    notes : list of str
        What was left out, and anything else that bears on the answer.
    details : dict
        Further quantities of the method, by name.
    absorbed, n_clusters : tuple
        The fit's absorbed factors, and the number of its clusters in each way. Results stored before release 0.4 have
        None for the first.
    """

    title: str
    statistic: float
    pvalue: float
    method: str
    calibration: str
    nobs: int
    null_hypothesis: str
    assumptions: str
    statistic_name: str
    context: dict[str, object]
    notes: list[str]
    details: dict[str, float] = field(default_factory=dict)
    absorbed: tuple[str, ...] | None = None
    n_clusters: tuple[int, ...] = ()

    # The rest of the interface of ContrastResults. No single named distribution stands behind these results.
    dist: ClassVar[None] = None
    dist_args: ClassVar[tuple[()]] = ()

    def __post_init__(self) -> None:
        self.statistic, self.pvalue, self.notes = float(self.statistic), float(self.pvalue), list(self.notes)
        self.details = {name: float(value) for name, value in self.details.items()}

    @property
    def distribution(self) -> str:
        """The calibration, under the name that statsmodels uses."""
        return self.calibration

    @property
    def tvalue(self) -> float:
        """The statistic, under the name that statsmodels uses."""
        return self.statistic

    @property
    def fvalue(self) -> float:
        """The statistic of an F test, under the name that statsmodels uses."""
        if self.method != "f":
            raise AttributeError("Only method='f' has an fvalue. See `statistic`.")
        return self.statistic

    @property
    def df_num(self) -> float | None:
        """The numerator degrees of freedom of an F test."""
        return self.details.get("numerator_df")

    @property
    def df_denom(self) -> float | None:
        """The denominator degrees of freedom of an F test."""
        return self.details.get("denominator_df")

    @property
    def c_names(self) -> list[str]:
        """The row label of `summary_frame`."""
        return [self.method]

    @property
    def shown_pvalue(self) -> str:
        """The p-value as a summary prints it."""
        return pvalue_cell(self.pvalue)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.statistic, dtype=dtype)

    @property
    def _shows_test(self) -> bool:
        return True

    def _figures(self, alpha: float | None) -> dict[str, object]:
        """The labelled numbers at the centre of the summary."""
        test: dict[str, object] = {"Statistic": f"{cell(self.statistic)} ({self.statistic_name})"}
        return test | {"P-value": self.shown_pvalue} if self._shows_test else {}

    def _columns(self, alpha: float | None) -> dict[str, object]:
        return {"statistic": self.statistic, "pvalue": self.pvalue}

    def _more_tables(self) -> list[Table]:
        return []

    def summary(self, xname: Any = None, alpha: float | None = None, title: str | None = None) -> Report:
        """A statsmodels Summary: the hypothesis, the figures, the assumptions and the notes.

        Parameters
        ----------
        xname : list of str, optional
            A label for the result.
        alpha : float, optional
            The level of an interval, if not the result's own.
        title : str, optional
            Replaces the title.
        """
        label = {} if xname is None else {"Name": xname if isinstance(xname, str) else ", ".join(xname)}
        details = {name.replace("_", " ").capitalize(): value for name, value in self.details.items()}
        setting = {**label, **self.context, "Observations": self.nobs}
        setting |= {"Null hypothesis": self.null_hypothesis} if self._shows_test else {}
        how = {"Method": self.method, "Calibration": self.calibration, "Assumes": self.assumptions}
        parts = [Table.of_facts(facts) for facts in (setting, self._figures(alpha) | details, how)]
        return Report(self.title if title is None else title, parts + self._more_tables(), self.notes)

    def summary_frame(self, xname: Any = None, alpha: float | None = None) -> pd.DataFrame:
        """The figures as a DataFrame of one row. The arguments are those of `summary`."""
        columns = self._columns(alpha) | {"method": self.method, "calibration": self.calibration, "nobs": self.nobs}
        return pd.DataFrame(columns, index=self.c_names if xname is None else np.atleast_1d(xname))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
