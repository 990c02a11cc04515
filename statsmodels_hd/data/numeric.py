"""Turning the columns of untidy frames into numbers."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..shared.memory import require
from ..shared.messages import listing, warn
from .frames import Labels, Variables, is_table, labels_of, to_pandas

_NUMBER = re.compile(r"\s*[<>]?\s*[-+−]?[$€£]?\s*\d[\d\s.,']*([eE][-+]?\d+)?\s*[%$€£]?\s*|\s*[-+]?[.,]\d+\s*")
_MANY_LEVELS = 20
_ONE_TYPE = "An array or a sparse matrix of one numpy type is read without a copy."


def is_numeric_dtype(dtype: Any) -> bool:
    """Real numbers or booleans, in a numpy, nullable, sparse or Arrow type."""
    if isinstance(dtype, pd.CategoricalDtype):
        return False
    return bool((types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype)) and not types.is_complex_dtype(dtype))


def as_numbers(column: pd.Series) -> pd.Series | None:
    """The column in float64 with NaN for missing values, or None if it does not hold numbers."""
    if is_numeric_dtype(column.dtype) and column.dtype.kind != "O":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), index=column.index, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
        return None
    values, missing = column.to_numpy(dtype=object), column.isna().to_numpy()
    if not all(isinstance(value, Real | Decimal | np.bool_) for value in values[~missing]):
        return None
    return pd.Series(np.where(missing, np.nan, values).astype(float), index=column.index, name=column.name)


def check_labels(column: pd.Series, *, named: bool) -> None:
    """Refuse a column that would become dummies although it cannot be meant as categories.

    A column that the user `named` in a formula may hold digits as labels, such as postcodes.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    name = column.name
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        if named:
            return
        raise TypeError(f"Column {name!r} has type {column.dtype}. Convert it to real numbers, or leave it out.")
    levels = column.dropna().unique()
    texts = [level for level in levels if isinstance(level, str) and _NUMBER.fullmatch(level)]
    numeric = len(texts) + sum(isinstance(level, Real) for level in levels)
    if texts and 2 * numeric > len(levels):
        message = (
            f"Column {name!r} holds numbers stored as text ({listing([repr(text) for text in texts[:3]])}), which "
            f"would become {len(levels) - 1} dummies. Convert it with pandas.to_numeric (for decimal commas, read the "
            "file with decimal=','), or make it categorical with .astype('category') if that is what you mean."
        )
        if not named or any(re.search(r"[.,]\d", text) for text in texts):
            raise ValueError(message)
        if len(levels) > _MANY_LEVELS:
            warn(message)
    elif not named and len(levels) == column.count() > _MANY_LEVELS / 2:
        raise ValueError(
            f"Column {name!r} has a different label in every row, like an identifier, and would become "
            f"{len(levels) - 1} dummies. Leave it out (in a formula: . - {name}), or move it to the index."
        )


def numeric_table(frame: pd.DataFrame) -> tuple[Any, pd.Index, dict[Any, list[str]]]:
    """A frame's values, their names, and the dummies that each categorical column became.

    A frame of one numpy type is not copied.
    """
    dtypes = set(frame.dtypes.to_numpy())
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        if len(dtypes) > 1:
            require(frame.size * np.result_type(*dtypes).itemsize / 8, f"Joining {frame.shape[1]} columns", _ONE_TYPE)
        return frame.to_numpy(dtype=np.result_type(*dtypes) if dtypes else float), frame.columns, {}
    if all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes):
        return frame.sparse.to_coo().tocsc(), frame.columns, {}
    require(2 * frame.size, f"Converting {frame.shape[1]} columns", _ONE_TYPE)
    parts: dict[Any, Any] = {}
    dummies: dict[Any, list[str]] = {}
    for name, column in frame.items():
        numbers = as_numbers(column)
        if numbers is not None:
            parts[name] = numbers.to_numpy()
            continue
        check_labels(column, named=False)
        labels = pd.Categorical(column).remove_unused_categories()
        count = len(labels.categories)
        require(2 * len(frame) * (len(parts) + count), f"Coding the {count} levels of {name!r}", _ONE_TYPE)
        coded = {
            f"{name}[T.{level}]": np.where(labels.codes < 0, np.nan, labels.codes == code)
            for code, level in enumerate(labels.categories)
            if code > 0 or len(labels.categories) == 1
        }
        parts.update(coded)
        dummies[name] = list(coded)
    return np.array(list(parts.values()), dtype=float).T, pd.Index(list(parts), tupleize_cols=False), dummies


def require_unique(names: pd.Index, owner: str) -> None:
    if not names.is_unique:
        repeated = [repr(name) for name in names[names.duplicated()].unique()]
        raise ValueError(f"{owner} has duplicate column names: {listing(repeated)}. Rename them or drop the copies.")


def numeric(data: Any, index: pd.Index | None = None) -> Any:
    """Data in plain floats, where statsmodels would stumble over their container or type. `index` labels their rows."""
    table = to_pandas(data)
    if is_table(table) and not isinstance(data, np.ndarray):
        table = Variables.of(table).flat("exog")[0]
    if not isinstance(table, pd.Series | pd.DataFrame):
        return table
    if index is not None and labels_of(data) is not Labels.OWN and len(table) == len(index):
        table = table.set_axis(index)
    if isinstance(table, pd.Series):
        return _numeric_column(table)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(table.dtypes.to_numpy())):
        return table
    columns = [_numeric_column(table.iloc[:, position]).to_numpy() for position in range(table.shape[1])]
    return pd.DataFrame(np.array(columns).T, table.index, table.columns)


def _numeric_column(column: pd.Series) -> pd.Series:
    numbers = as_numbers(column)
    if numbers is None:
        check_labels(column, named=False)
        raise TypeError(f"Column {column.name!r} does not hold numbers. Code it as dummies, or use statsmodels_hd.ols.")
    return numbers


def numeric_pair(endog: Any, exog: Any) -> tuple[Any, Any]:
    """`numeric` for a response and its regressors. One without row labels takes the other's."""
    index = next((numeric(data).index for data in (endog, exog) if labels_of(data) is Labels.OWN), None)
    return numeric(endog, index), numeric(exog, index)
