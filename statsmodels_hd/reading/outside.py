"""Data from outside the model (`add`, `exog_het`, `cells`, `order`), checked and lined up with the fit."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.labels import Factor, combinations
from ..data.numeric import numeric_table, require_unique
from ..data.rows import Rows, are_names, match_rows, read_variables
from ..geometry.block import Block
from ..geometry.chunked import ChunkedBlock, is_dask_array, plain, with_plain_chunks
from ..question.design import Cells
from ..shared.types import BlockLike, CellsLike, IntArray
from .added_terms import added_terms
from .columns import Columns
from .fit import Fit


def read_block(fit: Fit, data: BlockLike | Columns, argument: str, *, with_model: bool = True) -> Columns:
    """A block of columns on the fit's rows, not yet whitened. Columns that have been read pass through."""
    if isinstance(data, Columns):
        return data
    if isinstance(data, str):
        frame, terms = added_terms(fit, data, argument, with_model=with_model)
        found = Columns(Block(frame.to_numpy(dtype=float)), frame.columns, terms, argument)
    else:
        found = matched_block(_looked_up(data, fit.rows, argument), fit.rows, argument, fit.used)
    if not len(found.names):
        raise ValueError(f"{argument} has no columns, so there is nothing to test.")
    return found


def _looked_up(data: Any, rows: Rows, argument: str) -> Any:
    """The columns that a list of text names. Anything else is a block as it stands."""
    named = are_names(data, rows) and len(data) and all(isinstance(name, str) for name in data)
    return read_variables(data, rows, argument) if named else data


def matched_block(data: Any, rows: Rows, argument: str, used: IntArray | None = None) -> Columns:
    """Any kind of block, on those of the rows that are `used`."""
    _require_known_rows(data, argument)
    values, positions, terms = match_rows(data, rows, argument)
    positions = used if positions is None else positions if used is None else positions[used]
    if not isinstance(values, pd.DataFrame):
        values = _as_matrix(values, argument)
        block = (ChunkedBlock if is_dask_array(values) else Block)(values, positions)
        return Columns(block, pd.RangeIndex(values.shape[1]), terms, argument)
    if (isinstance(data, pd.Series) and data.name is None) or list(values.columns[:2]) == [""]:
        values = values.set_axis([argument], axis=1)
    require_unique(values.columns, argument)
    values, names, dummies = numeric_table(values)
    return Columns(Block(values, positions), names, terms | dummies, argument)


def _require_known_rows(data: Any, argument: str) -> None:
    if is_dask_array(data) and np.isnan(data.size):
        raise ValueError(f"The chunks of {argument} have unknown sizes. Call {argument}.compute_chunk_sizes().")
    if hasattr(type(data), "to_dask_array"):
        raise TypeError(
            f"{argument} is a Dask DataFrame, whose index cannot be matched to the fit. Put its rows in the fit's "
            f"order, and pass {argument}.to_dask_array(lengths=True)."
        )


def _as_matrix(data: Any, argument: str) -> Any:
    data = data if is_dask_array(data) else plain(data)
    data = data[:, None] if data.ndim == 1 else data
    if data.dtype.kind == "O":
        values, _, dummies = numeric_table(pd.DataFrame(data))
        if not dummies:
            return values
    if data.dtype.kind not in "biuf":
        raise TypeError(
            f"{argument} must hold real numbers, and holds text or other values (type {data.dtype}). Convert it. "
            "Columns of the model's data are named in a formula, as in 'x1 + x2'."
        )
    return with_plain_chunks(data) if is_dask_array(data) else data


def read_order(fit: Fit, order: CellsLike) -> tuple[str, IntArray]:
    """The name of one variable, and each row's rank among its distinct values."""
    name = order[0] if isinstance(order, list | tuple) and len(order) == 1 else order
    if pd.api.types.is_scalar(name) and name in fit.names:
        table = pd.DataFrame({name: fit.exog[:, fit.names.get_loc(name)]})
    elif pd.api.types.is_scalar(name) and not isinstance(name, str):
        raise ValueError(f"order={name!r} is not a column of the model. Name one, or give one value a row.")
    else:
        table = fit.variables(order, "order", "value")
    if table.shape[1] != 1:
        raise ValueError(
            f"order must be one variable, and has {table.shape[1]} columns. Pass one, or the fitted values."
        )
    column = table.iloc[:, 0]
    if pd.api.types.infer_dtype(column) in ("string", "mixed") or not getattr(column.dtype, "ordered", True):
        raise TypeError("order holds text or unordered categories. Give numbers, dates or an ordered Categorical.")
    return "order" if column.name == 0 else str(column.name), Factor.of(column).codes


def read_cells(fit: Fit, cells: CellsLike) -> Cells:
    """The cells of a factorial design, from column names or from one label a row."""
    codes, levels = pd.factorize(combinations(fit.variables(cells, "cells")))
    return Cells(codes, levels.tolist())
