"""A kinship matrix, checked and lined up with the rows of a fit on both of its sides."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.memory import batches, require
from ..shared.messages import listing
from ..shared.types import FloatArray, IntArray
from .frames import Labels, labels_of
from .rows import Rows, match_rows


def read_kinship(kinship: Any, rows: Rows) -> FloatArray:
    shape = np.shape(kinship)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"kinship must be a square matrix, and has the shape {shape}. For markers, pass "
            "statsmodels_hd.kinship(markers)."
        )
    require(6 * len(rows.index) ** 2, f"The kinship of {len(rows.index)} rows", "Use fewer rows, or cluster by family.")
    values, positions, _ = match_rows(kinship, rows, "kinship")
    positions = np.arange(shape[0]) if positions is None else positions
    columns = _columns_of_rows(values)[positions] if labels_of(kinship) is Labels.OWN else positions
    matrix = _submatrix(values, positions, columns)
    if (gaps := ~np.isfinite(matrix).all(axis=1)).any():
        raise ValueError(f"kinship has NaN or infinite values, in the rows {listing(rows.index[gaps])}. Fill them.")
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError(
            "kinship is not symmetric. Check that its rows and columns are in the same order, and that both of its "
            "triangles are filled."
        )
    return (matrix + matrix.T) / 2


def _submatrix(values: Any, rows: IntArray, columns: IntArray) -> FloatArray:
    """A few columns at a time, since the matrix may hold many more samples than the fit."""
    if sparse.issparse(values):
        return sparse.csr_array(values)[rows][:, columns].toarray().astype(float)
    if not isinstance(values, pd.DataFrame):
        return np.asarray(values[np.ix_(rows, columns)], dtype=float)
    parts = batches(len(columns), len(values))
    return np.hstack([values.iloc[:, columns[part]].iloc[rows].to_numpy(dtype=float) for part in parts])


def _columns_of_rows(frame: pd.DataFrame) -> IntArray:
    """The position of each row's own column. A frame from a file has as text there what is a number in its index."""
    index, columns = frame.index.map(str), frame.columns.map(str)
    if index.equals(columns) or (isinstance(frame.columns, pd.RangeIndex) and not index.isin(columns).all()):
        return np.arange(len(index))
    if not (index.is_unique and columns.is_unique and index.isin(columns).all()):
        raise ValueError(
            f"The labels of kinship's columns ({listing(columns, 3)}) are not those of its rows ({listing(index, 3)}). "
            "Label both with the samples, each once, or pass an array in the order of the data."
        )
    return columns.get_indexer(index)
