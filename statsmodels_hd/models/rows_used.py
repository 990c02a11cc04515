"""The rows that a model with absorbed effects or an offset can use, with all that it was given lined up on them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.frames import Labels
from ..data.labels import Factor
from ..data.numeric import as_numbers, numeric_pair, require_unique
from ..data.rows import Rows, read_variables, read_weights
from ..shared.memory import require
from ..shared.messages import listing, plural
from ..shared.types import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class RowsUsed:
    # A frame if there are several responses.
    y: pd.Series | pd.DataFrame
    x: pd.DataFrame
    factors: dict[Hashable, Factor]
    weights: FloatArray
    # Further numbers for each row, by the name of their argument.
    others: dict[str, FloatArray]
    # Which of the given rows these are.
    kept: BoolArray
    # Whether the data came as pandas objects, and whether their index only numbers the rows.
    labelled: bool
    numbered: bool
    notes: list[str]

    @classmethod
    def of(
        cls, endog: Any, exog: Any, missing: str, absorb: Any, weights: Any, others: Mapping[str, Any] | None = None
    ) -> "RowsUsed":
        y, x, labelled = _as_pandas(*numeric_pair(endog, exog))
        job = f"An absorbed fit of {len(x)} x {x.shape[1]} numbers"
        require(len(x) * (6 * x.shape[1] + 25), job, "Use fewer rows or columns.")
        rows = Rows.of_inputs((endog, exog), (y, x) if labelled else (y.to_numpy(),))
        labels = pd.DataFrame(index=y.index) if absorb is None else _read_factors(absorb, rows)
        given = np.ones(len(y)) if weights is None else read_weights(weights, rows)
        numbers = {name: _read_numbers(each, rows, name) for name, each in (others or {}).items() if each is not None}

        unlabelled = labels.isna().any(axis=1).to_numpy()
        gaps = np.isnan(given + sum(numbers.values())) | np.isnan(x.to_numpy()).any(axis=1)
        if y.ndim == 1 or missing != "none":  # One of many responses may keep its gaps.
            gaps |= np.isnan(y.to_numpy()).reshape(len(y), -1).any(axis=1)
        if (gaps.any() and missing != "drop") or (unlabelled.any() and missing == "raise"):
            faulty = y.index[gaps | unlabelled]
            raise ValueError(f"There are missing values in the rows {listing(faulty)}. missing='drop' drops them.")
        kept = ~(gaps | unlabelled | (given == 0))
        if not kept.all():
            y, x, labels = y[kept], x[kept], labels[kept]
        if len(y) < 2 or np.isinf(x.to_numpy()).any() or (y.ndim == 1 and np.isinf(y).any()):
            raise ValueError("The fit needs finite values, and at least two rows with labels and a positive weight.")

        left_out = {f"without a label for {listing(labels.columns)}": unlabelled, "of weight zero": given == 0}
        return cls(
            y=y,
            x=x,
            factors={name: Factor.of(column) for name, column in labels.items()},
            weights=given[kept],
            others={name: values[kept] for name, values in numbers.items()},
            kept=kept,
            labelled=labelled,
            numbered=rows.labels is not Labels.OWN,
            notes=[f"Left out {plural(int(mask.sum()), 'row')} {why}." for why, mask in left_out.items() if mask.any()],
        )

    def describe(self, data: Any, columns: pd.Index) -> None:
        """Tell statsmodels' holder of the data what its rows and columns are."""
        data.xnames, data.numbered = list(columns), self.numbered
        data.missing_row_idx = np.flatnonzero(~self.kept).tolist()


def _read_numbers(given: Any, rows: Rows, argument: str) -> FloatArray:
    frame = read_variables(given, rows, argument)
    numbers = as_numbers(frame.iloc[:, 0])
    if frame.shape[1] > 1 or numbers is None or np.isinf(numbers).any():
        raise ValueError(f"{argument} must be one finite number for each row.")
    return numbers.to_numpy()


def _read_factors(absorb: Any, rows: Rows) -> pd.DataFrame:
    labels = read_variables(absorb, rows, "absorb")
    names = [
        f"factor{at + 1}" if isinstance(name, int) and name == at else name
        for at, name in enumerate(labels.columns.tolist())
    ]
    require_unique(pd.Index(names, tupleize_cols=False), "absorb")
    return labels.set_axis(pd.Index(names, tupleize_cols=False), axis=1)


def _as_pandas(endog: Any, exog: Any) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame, bool]:
    """A response and its regressors with one index and statsmodels' names, and whether either had labels."""
    indexes = [data.index for data in (endog, exog) if isinstance(data, pd.Series | pd.DataFrame)]
    if indexes and not indexes[0].equals(indexes[-1]):
        raise ValueError("The indexes of endog and exog are not aligned.")
    y = pd.DataFrame(endog, dtype=float)
    y = y.rename(columns={0: "y"}).iloc[:, 0] if y.shape[1] == 1 else y
    x = pd.DataFrame(np.empty((len(y), 0)) if exog is None else exog, dtype=float)
    if not isinstance(exog, pd.Series | pd.DataFrame):
        x.columns = [f"x{at + 1}" for at in x.columns]
    index = indexes[0] if indexes else y.index
    return y.set_axis(index), x.set_axis(index), bool(indexes)
