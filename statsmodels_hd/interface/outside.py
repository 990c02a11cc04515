"""Data from outside the model (`add`, `exog_het`, `cells`), checked and lined up with the fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..geometry.block import Block
from ..geometry.chunked import ChunkedBlock, is_dask_array
from ..geometry.design import Cells
from ..shared.messages import listing, suggestion
from .alignment import align
from .columns import numeric_table
from .fit import Fit, require_unique
from .formula import right_hand_side
from .formula_terms import names_in
from .selection import Catalog, as_list


def read_block(fit: Fit, data: Any, argument: str) -> tuple[Block, Catalog]:
    """A block of columns on the fit's rows, not yet whitened, and their names."""
    terms: dict[Any, list[str]] = {}
    aligned = isinstance(data, str)
    if aligned:
        # Here `.` means the columns that the model does not use.
        taken = {*names_in(str(getattr(fit.model, "formula", ""))), *fit.names, *fit.terms}
        data, terms = right_hand_side(data, _model_rows(fit, argument), taken, argument)
    if isinstance(data, pd.Series):
        data = data.to_frame(argument if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        rows = None if aligned else align(fit, data.shape, argument, data)
        require_unique(data.columns, argument)
        values, names, dummies = numeric_table(data)
        block, terms = Block(values, rows), terms | dummies
    else:
        values = _as_matrix(data, argument)
        kind = ChunkedBlock if is_dask_array(values) else Block
        block, names = kind(values, align(fit, values.shape, argument)), pd.RangeIndex(values.shape[1])
    if not len(names):
        raise ValueError(f"{argument} has no columns, so there is nothing to test.")
    return block, Catalog(names, terms, argument)


def _as_matrix(data: Any, argument: str) -> Any:
    if sparse.issparse(data):
        data = data.reshape(-1, 1) if data.ndim == 1 else data
        data = data.tocsr() if data.shape[0] > data.shape[1] else data.tocsc()
    elif isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    elif is_dask_array(data):
        if np.isnan(data.size):
            raise ValueError(f"The chunks of {argument} have unknown sizes. Call {argument}.compute_chunk_sizes().")
    elif hasattr(data, "to_dask_array"):
        raise TypeError(
            f"{argument} is a Dask DataFrame, whose index cannot be matched to the fit. Put its rows in the fit's "
            f"order, and pass {argument}.to_dask_array(lengths=True)."
        )
    elif not isinstance(data, np.memmap):
        data = np.asarray(data)
    if data.ndim not in (1, 2):
        raise TypeError(
            f"{argument} must be a DataFrame, an array with observations in rows, or a formula's right-hand side; it "
            f"has {data.ndim} dimensions."
        )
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
    return data


def _model_rows(fit: Fit, argument: str) -> pd.DataFrame:
    """The model's data, on the rows of the fit."""
    frame = fit.frame
    if frame is None:
        raise ValueError(
            f"{argument} names columns of the model's data, but the model was fitted on plain arrays. Pass the "
            "values themselves."
        )
    rows = align(fit, frame.shape, "the model's data", frame)
    return frame if rows is None else frame.iloc[rows]


def read_cells(fit: Fit, cells: Any) -> Cells:
    """The cells of a factorial design, from column names or from one label a row."""
    if isinstance(cells, pd.Series | pd.DataFrame) or (isinstance(cells, np.ndarray) and cells.ndim == 2):
        table = pd.DataFrame(cells)
    else:
        items = as_list(cells)
        if len(items) < fit.nobs and all(isinstance(item, str) for item in items) and len(set(items)) == len(items):
            return _from_table(fit, _named_columns(fit, items))
        table = pd.Series(items, dtype=object).to_frame()
    rows = align(fit, table.shape, "cells", cells)
    return _from_table(fit, table if rows is None else table.iloc[rows])


def _named_columns(fit: Fit, names: list[str]) -> pd.DataFrame:
    if not names:
        raise ValueError("cells is empty. Name the factors, give one label a row, or pass None.")
    frame = _model_rows(fit, "cells")
    for name in names:
        if name not in frame.columns:
            raise ValueError(
                f"cells names {name!r}, which is not a column of the model's data.{suggestion(name, frame.columns)}"
            )
    return frame[names]


def _from_table(fit: Fit, table: pd.DataFrame) -> Cells:
    missing = table.isna().any(axis=1).to_numpy()
    if missing.any():
        raise ValueError(f"cells has no label for the rows {listing(fit.row_labels[missing])}. Label or drop them.")
    labels = table.iloc[:, 0].tolist() if table.shape[1] == 1 else list(table.itertuples(index=False, name=None))
    codes, levels = pd.factorize(pd.Series(labels, dtype=object))
    return Cells(codes, list(levels))
