"""The user's data in pandas' terms, whichever container they came in."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.arguments import unmasked
from ..shared.memory import require
from ..shared.messages import listing
from ..shared.types import IntArray, Table


class Labels(Enum):
    """What the rows of some data are known by."""

    NONE = "their positions"
    # An index that only counts the rows, because a conversion from or to pandas made or kept it.
    NUMBERS = "numbers that may be labels or positions"
    OWN = "an index"


def is_foreign(data: object) -> bool:
    """Whether it is a frame or a column of Polars or Arrow."""
    return type(data).__module__.partition(".")[0] in ("polars", "pyarrow")


def to_pandas(data: Any) -> Any:
    """Polars and Arrow data as pandas data, and masked values as NaN. Anything else is left as it is.

    Integers with gaps stay integers: as floats, long identifiers would fall together.
    """
    if not is_foreign(data):
        return unmasked(data)
    if not hasattr(data, "to_pandas"):
        raise TypeError(f"A {type(data).__name__} holds no data yet. Read it first, as with .collect().")
    try:
        converted = data.to_pandas(date_as_object=False)
    except ImportError:  # Polars converts through pyarrow, which it does not require.
        if hasattr(data, "columns"):
            converted = pd.DataFrame(data.to_dict(as_series=False))
        else:
            converted = pd.Series(data.to_list(), name=data.name)
    if isinstance(converted, pd.Series):
        return _with_integers(data, converted)
    names = set(getattr(data, "column_names", converted.columns)) if converted.columns.is_unique else ()
    for name, dtype in converted.dtypes.items():
        if dtype.kind == "f" and name in names and _null_count(data[name]):
            converted[name] = _with_integers(data[name], converted[name])
    return converted


def _null_count(foreign: Any) -> int:
    return foreign.null_count() if callable(foreign.null_count) else foreign.null_count


def _with_integers(foreign: Any, column: pd.Series) -> pd.Series:
    kind = str(getattr(foreign, "dtype", None) or foreign.type).lower()
    if column.dtype.kind != "f" or not kind.startswith(("int", "uint")):
        return column
    values = foreign.to_pylist() if hasattr(foreign, "to_pylist") else foreign.to_list()
    return pd.Series(values, column.index, "UInt64" if kind.startswith("u") else "Int64", column.name)


def as_dense(matrix: Any) -> Any:
    """A sparse matrix that has to join other columns, as an array. Anything else is left as it is."""
    if not sparse.issparse(matrix):
        return matrix
    way_out = "Pass the sparse matrix by itself, or joined to the other columns with scipy.sparse.hstack."
    require(3 * np.prod(matrix.shape, dtype=float), "A sparse matrix inside a dict or a list", way_out)
    return matrix.toarray()


def is_table(data: object) -> bool:
    """Whether it holds variables by name."""
    return isinstance(data, pd.DataFrame | Mapping) or bool(getattr(getattr(data, "dtype", None), "names", None))


def labels_of(data: Any) -> Labels:
    """An Arrow table has the index of the frame that it was made from."""
    if isinstance(data, Mapping):
        return Labels.OWN if any(labels_of(entry) is Labels.OWN for entry in data.values()) else Labels.NONE
    if isinstance(data, pd.DataFrame | pd.Series):
        return Labels.OWN
    stored = (
        getattr(data.schema, "pandas_metadata", None) if is_foreign(data) and hasattr(data, "schema") else None
    ) or {}
    for level in stored.get("index_columns", ()):
        if isinstance(level, str):
            return Labels.OWN
        # Of a RangeIndex it keeps the rule, which no longer holds once the table is cut.
        if len(numbers := range(level["start"], level["stop"], level["step"])) == len(data):
            return Labels.NUMBERS if numbers == range(len(data)) and level["name"] is None else Labels.OWN
    return Labels.NONE


@dataclass(frozen=True, eq=False)
class Variables:
    """Named columns, and the entries of a dict that are not: `matrices` with a row an observation, and `constants`."""

    frame: pd.DataFrame
    matrices: dict[Hashable, Any] = field(default_factory=dict)
    constants: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Table, columns: Collection[Hashable] = ()) -> "Variables":
        """A single value becomes a column if it is named in `columns`."""
        table = to_pandas(data)
        if isinstance(table, pd.DataFrame):
            # The copy is shallow. It keeps the columns in place if the user adds or drops some later.
            return cls(table.copy(deep=False))
        if not is_table(table):
            raise TypeError(f"data must be a DataFrame or a dict of columns, not {type(data).__name__}.")
        given = {name: table[name] for name in (table if isinstance(table, Mapping) else table.dtype.names)}
        entries = {name: _entry(value) for name, value in given.items()}
        keyed = [name for name, value in entries.items() if isinstance(value, pd.Series | dict)]
        lengths = {name: np.shape(value)[0] for name, value in entries.items() if np.ndim(value)}
        # The commonest length is the number of rows, and among equally common ones the largest.
        count = max(Counter(lengths.values()).items(), key=lambda pair: pair[::-1])[0] if lengths else 1
        lengths = dict.fromkeys(set(columns) & set(entries), count) | lengths | dict.fromkeys(keyed, count)
        rows = {name: value for name, value in entries.items() if lengths.get(name) == count}
        matrices = {name: value for name, value in rows.items() if np.ndim(value) > 1}
        indexes = [matrix.index for matrix in matrices.values() if isinstance(matrix, pd.DataFrame)]
        vectors = {name: value for name, value in rows.items() if name not in matrices}
        frame = pd.DataFrame(vectors, index=None if keyed else next(iter(indexes), range(count)))
        # Series are joined by label, but then an entry without labels could follow the order of any of them.
        unlabelled = len(keyed) < len(rows)
        indexes += [vector.index for vector in vectors.values() if unlabelled and isinstance(vector, pd.Series)]
        if not all(index.equals(frame.index) for index in indexes):
            raise ValueError("The entries of the dict have different indexes. Reindex them to the same rows.")
        return cls(frame, matrices, {name: value for name, value in entries.items() if name not in rows})

    @cached_property
    def names(self) -> pd.Index:
        return self.frame.columns.append(pd.Index(list(self.matrices))) if self.matrices else self.frame.columns

    def take(self, rows: IntArray) -> "Variables":
        matrices = {
            name: m.iloc[rows] if hasattr(m, "iloc") else np.asarray(m)[rows] for name, m in self.matrices.items()
        }
        return Variables(self.frame.iloc[rows], matrices, self.constants)

    def stored(self) -> Table:
        """The form in which a model keeps them."""
        if not self.matrices and not self.constants:
            return self.frame
        return {**dict(self.frame.items()), **self.matrices, **self.constants}

    def flat(self, argument: str) -> tuple[pd.DataFrame, dict[Any, list[str]]]:
        """One frame, in which a matrix G has the columns G[0], G[1], ... as in a formula."""
        if self.constants:
            raise ValueError(f"The entries of {argument} differ in length: see {listing(list(self.constants))}.")
        frame, terms = self.frame, {}
        for name, matrix in self.matrices.items():
            terms[name] = [f"{name}[{column}]" for column in range(np.shape(matrix)[1])]
            values = np.asarray(as_dense(matrix))
            frame = pd.concat([frame, pd.DataFrame(values, frame.index, terms[name])], axis=1)
        return frame, terms


def _entry(value: Any) -> Any:
    """An entry of a dict, with no index but its own."""
    converted = to_pandas(value)
    if is_foreign(value):
        return converted.array if isinstance(converted, pd.Series) else converted.to_numpy()
    if isinstance(converted, list) and pd.api.types.infer_dtype(converted) in ("integer", "integer-na"):
        return pd.array(converted) if pd.isna(converted).any() else converted
    return converted
