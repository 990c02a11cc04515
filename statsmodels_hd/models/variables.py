"""The user's data in pandas' terms, whichever container they came in."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.arguments import unmasked
from ..shared.messages import listing
from ..shared.types import IntArray, Table


def is_foreign(data: object) -> bool:
    """Whether it is a frame or a column of Polars or Arrow."""
    return type(data).__module__.partition(".")[0] in ("polars", "pyarrow")


def to_pandas(data: Any) -> Any:
    """Polars and Arrow data as pandas data, and masked values as NaN. Anything else is left as it is."""
    if not is_foreign(data):
        return unmasked(data)
    if not hasattr(data, "to_pandas"):
        raise TypeError(f"A {type(data).__name__} holds no data yet. Read it first, as with .collect().")
    try:
        return data.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which it does not require.
        if hasattr(data, "columns"):
            return pd.DataFrame(data.to_dict(as_series=False))
        return pd.Series(data.to_list(), name=data.name)


def is_table(data: object) -> bool:
    """Whether it holds variables by name."""
    return isinstance(data, pd.DataFrame | Mapping) or bool(getattr(getattr(data, "dtype", None), "names", None))


def is_labelled(data: object) -> bool:
    """Whether its rows have labels of their own, and not only those that pandas gives on conversion."""
    if isinstance(data, Mapping):
        return any(map(is_labelled, data.values()))
    stored = getattr(getattr(data, "schema", None), "pandas_metadata", None) or {}
    return isinstance(data, pd.DataFrame | pd.Series) or any(
        isinstance(level, str) for level in stored.get("index_columns", ())
    )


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
        entries = {name: np.asarray(to_pandas(v)) if is_foreign(v) else unmasked(v) for name, v in given.items()}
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
        indexes += [vector.index for vector in vectors.values() if matrices and isinstance(vector, pd.Series)]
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
            values = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
            frame = pd.concat([frame, pd.DataFrame(values, frame.index, terms[name])], axis=1)
        return frame, terms
