"""A kinship matrix, checked and lined up with the rows of a fit on both of its sides."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.memory import require
from ..shared.messages import listing
from ..shared.types import FloatArray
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
    if labels_of(kinship) is Labels.OWN:
        kinship = _columns_in_order(kinship)
    values, positions, _ = match_rows(kinship, rows, "kinship")
    matrix = np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=float)
    matrix = matrix if positions is None else matrix[np.ix_(positions, positions)]
    if (gaps := ~np.isfinite(matrix).all(axis=1)).any():
        raise ValueError(f"kinship has NaN or infinite values, in the rows {listing(rows.index[gaps])}. Fill them.")
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError(
            "kinship is not symmetric. Check that its rows and columns are in the same order, and that both of its "
            "triangles are filled."
        )
    return (matrix + matrix.T) / 2


def _columns_in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that was read from a file has as text in its columns what it has as numbers in its index."""
    index, columns = frame.index.map(str), frame.columns.map(str)
    if index.equals(columns) or (isinstance(frame.columns, pd.RangeIndex) and not index.isin(columns).all()):
        return frame
    if not (index.is_unique and columns.is_unique and index.isin(columns).all()):
        raise ValueError(
            f"The labels of kinship's columns ({listing(columns, 3)}) are not those of its rows ({listing(index, 3)}). "
            "Label both with the samples, each once, or pass an array in the order of the data."
        )
    return frame.iloc[:, columns.get_indexer(index)]
