"""The one door for anything that has a value for each row of a fit.

Data with an index are matched to the fit's rows by label, and everything else by position. Where those two readings
are both possible and differ, the data are refused.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..shared.messages import listing, plural, suggestion
from ..shared.types import BoolArray, FloatArray, IntArray
from .frames import Labels, Variables, as_dense, is_table, labels_of, to_pandas
from .labels import combinations


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a model, in the ways that outside data can refer to them."""

    # Which of the rows that the model was given it kept.
    kept: BoolArray
    index: pd.Index
    labels: Labels
    # The names of the columns of the model's data, and a function that gives those data on the model's rows. It takes
    # the argument to name in an error.
    columns: pd.Index | None = None
    data: Callable[[str], pd.DataFrame] | None = None

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, labels: Labels) -> "Rows":
        return cls(np.ones(len(frame), dtype=bool), frame.index, labels, frame.columns, lambda _: frame)

    @classmethod
    def of_inputs(cls, given: Sequence[Any], converted: Sequence[Any]) -> "Rows":
        """Those of a model's response and regressors, as the user gave them and as pandas data or arrays."""
        index = next((data.index for data in converted if isinstance(data, pd.Series | pd.DataFrame)), None)
        kept = np.ones(len(converted[0]), dtype=bool)
        if index is None:
            return cls(kept, pd.RangeIndex(len(kept)), Labels.NONE)
        return cls(kept, index, Labels.OWN if Labels.OWN in map(labels_of, given) else Labels.NUMBERS)

    @property
    def lengths(self) -> tuple[int, int]:
        """The number of rows after and before the model dropped those with gaps."""
        return len(self.index), len(self.kept)

    def frame(self, argument: str) -> pd.DataFrame:
        if self.data is None:
            raise TypeError(
                f"{argument} names columns of the model's data, and the model has none. Give {argument} a value for "
                "each row, such as a column of your frame."
            )
        return self.data(argument)


class Matched(NamedTuple):
    """A frame or a matrix, which has not been copied, and the position in it of each row of the model."""

    values: Any
    # None if the rows are in line.
    positions: IntArray | None
    # The columns that each matrix in a dict became.
    terms: dict[Any, list[str]]

    def frame(self) -> pd.DataFrame:
        """The values on the model's rows."""
        frame = pd.DataFrame(as_dense(self.values), copy=False)
        return frame if self.positions is None else frame.iloc[self.positions]


def match_rows(data: Any, rows: Rows, argument: str) -> Matched:
    """Line up frames and columns of pandas, Polars or Arrow, dicts, arrays of any storage, and lists of those.

    A column without a name is called by its position.
    """
    if _lists_columns(data, rows):
        return Matched(_side_by_side([match_rows(part, rows, argument).frame() for part in data], rows), None, {})
    values = to_pandas(data)
    terms: dict[Any, list[str]] = {}
    if is_table(values):
        values, terms = Variables.of(values).flat(argument)
    elif isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = pd.DataFrame(values) if not isinstance(values, pd.MultiIndex) else values.to_frame(index=False)
    elif not hasattr(values, "shape"):
        values = _exact_array(values)
    if not 0 < len(values.shape) < 3:
        raise TypeError(
            f"{argument} must be a frame, a column or an array with observations in rows; it has "
            f"{len(values.shape)} dimensions."
        )
    positions = _positions(values, labels_of(data), rows, argument)
    loose = [name for name in data if labels_of(data[name]) is Labels.NONE] if isinstance(data, Mapping) else []
    if loose and positions is not None and (np.diff(positions) < 0).any():
        raise ValueError(
            f"Some entries of {argument} have an index in another order than the fit's, and {listing(loose)} has none, "
            "so its order is in doubt. Put them all in one DataFrame."
        )
    return Matched(values, positions, terms)


def read_variables(data: Any, rows: Rows, argument: str) -> pd.DataFrame:
    """A few variables on the model's rows, from their names in its data or from their values."""
    if are_names(data, rows):
        return named_columns(rows.frame(argument), data, argument).set_axis(rows.index)
    frame = match_rows(data, rows, argument).frame()
    if not frame.shape[1]:
        raise ValueError(f"{argument} has no columns. Give it a value for each row.")
    return frame.set_axis(rows.index)


def read_weights(weights: Any, rows: Rows) -> FloatArray:
    """A weight for each row, and NaN where it is missing."""
    frame = read_variables(weights, rows, "weights")
    if frame.shape[1] > 1:
        raise ValueError(f"weights has {frame.shape[1]} columns. Give one weight a row.")
    values = frame.iloc[:, 0].to_numpy(dtype=float, na_value=np.nan)
    if (values < 0).any() or np.isinf(values).any():
        raise ValueError("weights must be finite and not negative.")
    return values


def are_names(data: Any, rows: Rows) -> bool:
    """Whether these are too few to be a value for each row, and can be the names of columns."""
    if not isinstance(data, list | tuple | pd.Index | np.ndarray):
        return isinstance(data, str)
    if np.ndim(data) != 1 if isinstance(data, np.ndarray) else not all(map(pd.api.types.is_scalar, data[:50])):
        return False
    known = () if rows.columns is None else rows.columns
    return (
        len(data) < len(rows.index)
        and all(isinstance(name, str) or name in known for name in data)
        and (len(set(data)) == len(data) or len(data) < 4)
    )


def named_columns(frame: pd.DataFrame, names: Any, argument: str) -> pd.DataFrame:
    """Columns or index levels by name. 'a:b' is the factor of their combinations, and its levels are tuples."""
    names = [names] if isinstance(names, str) else list(names)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{argument} is empty or repeats a name. Name one or more columns, each once.")

    def column(name: Hashable) -> pd.Series:
        if name in frame.columns:
            return frame[name].reset_index(drop=True)
        if name is not None and name in frame.index.names:
            return pd.Series(frame.index.get_level_values(name))
        if isinstance(name, str) and ":" in name:
            return combinations(pd.concat([column(part.strip()) for part in name.split(":")], axis=1))
        raise ValueError(
            f"{argument} names {name!r}, which is not a column of the data.{suggestion(name, frame.columns)}"
        )

    return pd.DataFrame({name: column(name) for name in names}).set_axis(frame.index)


def _lists_columns(data: Any, rows: Rows) -> bool:
    """Whether it is a list of columns or frames, and not of rows."""
    if not isinstance(data, list | tuple) or not data or pd.api.types.is_scalar(data[0]):
        return False
    if len(data) not in rows.lengths:
        return labels_of(data[0]) is not Labels.NONE or is_table(data[0]) or np.shape(data[0])[0] in rows.lengths
    return isinstance(data[0], pd.Series | pd.DataFrame) and bool(rows.index.isin(data[0].index).all())


def _side_by_side(parts: list[pd.DataFrame], rows: Rows) -> pd.DataFrame:
    frame = pd.concat([part.set_axis(rows.index) for part in parts], axis=1)
    unnamed = frame.columns.duplicated() | [isinstance(name, int) and name == 0 for name in frame.columns.tolist()]
    names = [at if unnamed[at] else name for at, name in enumerate(frame.columns)]
    return frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)


def _exact_array(values: Any) -> np.ndarray:
    """numpy would make floats of long integers beside a gap, and text of numbers beside text."""
    array = np.array(list(values) if pd.api.types.is_iterator(values) else values, dtype=object)
    return np.array(array.tolist()) if pd.api.types.infer_dtype(array, skipna=False) == "floating" else array


def _positions(values: Any, labels: Labels, rows: Rows, argument: str) -> IntArray | None:
    if labels is Labels.NONE:
        return _by_position(values.shape, rows, argument)
    if (keys := _keys(list(values.index.names), rows, argument)) is not None:
        return _by_label(values, keys, rows, argument)
    if labels is rows.labels is Labels.OWN:
        return _by_label(values, rows.index, rows, argument)
    if rows.labels is Labels.OWN and len(values) not in rows.lengths:  # Its numbers cannot be positions.
        return _by_label(values, rows.index, rows, argument)
    in_order = values.index.is_monotonic_increasing and rows.index.is_monotonic_increasing
    if rows.labels is not Labels.NONE and not in_order and _holds_labels(values, rows, argument):
        unlabelled, labelled = ("The model's data", argument) if labels is Labels.OWN else (argument, "the fit")
        raise ValueError(
            f"The rows of {argument} cannot be matched. {unlabelled} came without row labels, and the index of "
            f"{labelled} is not in order, so its numbers may or may not be positions. Use pandas frames for both, or "
            f"pass {argument} as an array in the order of the model's data."
        )
    if labels is Labels.OWN:
        _refuse_identifiers(values.index, rows, argument)
    return _by_position(values.shape, rows, argument)


def _holds_labels(data: pd.DataFrame, rows: Rows, argument: str) -> bool:
    try:
        _by_label(data, rows.index, rows, argument)
    except ValueError:
        return False
    return True


def _refuse_identifiers(index: pd.Index, rows: Rows, argument: str) -> None:
    """The fit has no row labels, but a column of its data may hold those of this index, in another order."""
    if rows.columns is None or index.nlevels > 1 or not index.is_unique or index.equals(pd.RangeIndex(len(index))):
        return
    try:
        frame = rows.frame(argument).select_dtypes(exclude=["floating", "bool"])
    except ValueError:  # The data have changed since the fit.
        return
    readings = {name: index.get_indexer(column) for name, column in frame.items() if column.is_unique}
    readings = {name: positions for name, positions in readings.items() if (positions >= 0).all()}
    in_order = np.flatnonzero(rows.kept) if len(index) == len(rows.kept) else np.arange(len(index))
    if readings and not any(np.array_equal(positions, in_order) for positions in readings.values()):
        name = next(iter(readings))
        raise ValueError(
            f"The model's data came without row labels, and the index of {argument} has the values of their column "
            f"{name!r}, in another order. To match the rows by that column, pass {argument}.rename_axis({name!r})."
        )


def _keys(names: list[Hashable], rows: Rows, argument: str) -> pd.Index | None:
    """The fit's labels, for an index that is named after some of its levels or after columns of the model's data."""
    if None in names or names == rows.index.names:
        return None
    if set(names) <= set(rows.index.names):
        return rows.index.to_frame(index=False).set_index(names).index
    if rows.columns is not None and all(name in rows.columns for name in names):
        return rows.frame(argument)[names].set_index(names).index
    return None


def _transposed(argument: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{argument} has {shape[0]} rows and {shape[1]} columns, and its columns match the fit's rows: it looks "
        f"transposed. Observations go in rows, so pass {argument}.T."
    )


def _by_position(shape: tuple[int, ...], rows: Rows, argument: str) -> IntArray | None:
    fitted, given = rows.lengths
    if shape[0] == fitted:
        return None
    if shape[0] == given:
        return np.flatnonzero(rows.kept)
    if len(shape) == 2 and shape[1] in rows.lengths:
        raise _transposed(argument, shape)
    before = f" ({given} before it dropped missing values)" if given != fitted else ""
    raise ValueError(f"{argument} has {shape[0]} rows, and the fit has {fitted}{before}. Give one row an observation.")


def _by_label(data: pd.DataFrame, wanted: pd.Index, rows: Rows, argument: str) -> IntArray | None:
    index, lengths = data.index, rows.lengths
    if index.equals(wanted):
        return None
    if len(index) == len(rows.kept) and index[rows.kept].equals(wanted):
        return np.flatnonzero(rows.kept)
    unnamed = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    # With default labels on both axes, a transposed wide frame contains every row label of the fit.
    if len(index) != len(rows.kept) and data.shape[1] in lengths and wanted.isin(data.columns).all():
        raise _transposed(argument, data.shape)
    repeated = index.duplicated(keep=False)
    positions = np.full(len(wanted), -1)
    if index.nlevels == wanted.nlevels:
        if (ambiguous := repeated & index.isin(wanted)).any():
            raise ValueError(
                f"The index of {argument} differs from the fit's, and the rows cannot be matched because labels repeat "
                f"({listing(index[ambiguous].unique())}). Index both by what identifies a row."
            )
        positions = np.append(np.flatnonzero(~repeated), -1)[index[~repeated].get_indexer(wanted)]
    if (positions >= 0).all():
        if unnamed and len(index) in lengths and not wanted.is_unique:
            raise ValueError(
                f"The fit's labels repeat ({listing(wanted[wanted.duplicated()].unique())}), and {argument} has one "
                "row for each of the fit's, numbered from 0, so those numbers may be labels or positions. Index both "
                "by what identifies a row."
            )
        return positions
    if len(index) != len(wanted) == data.shape[1]:
        raise _transposed(argument, data.shape)
    absent = wanted[positions < 0]
    raise ValueError(
        f"The index of {argument} does not match the fit's: it lacks {plural(len(absent), 'row')}, "
        f"{listing([repr(label) for label in absent[:100].tolist()] + list(absent[100:]))} (its own labels begin "
        f"{listing([repr(label) for label in index[:3].tolist()])}). "
        + _way_out(wanted, index, argument, unnamed and len(index) in lengths)
    )


def _way_out(wanted: pd.Index, index: pd.Index, argument: str, only_numbered: bool) -> str:
    if index.nlevels != wanted.nlevels:
        return f"Name the levels of its index as the fit's are named ({listing(wanted.names)}); some of them suffice."
    kinds = [[labels.get_level_values(k).inferred_type for k in range(labels.nlevels)] for labels in (index, wanted)]
    numbers = pd.to_numeric(wanted.to_flat_index().astype(str), errors="coerce")
    if kinds[0] != kinds[1] and (not only_numbered or numbers.isin(index).all()):
        return (
            f"Its labels are {listing(kinds[0])} and the fit's {listing(kinds[1])}. If they are the same identifiers, "
            "convert one side with index.astype()."
        )
    by_position = f" Only if its rows are in the order of those data, pass {argument}.to_numpy()." * only_numbered
    return f"Label each row as in the model's data, and fit the model on the rows that both have.{by_position}"
