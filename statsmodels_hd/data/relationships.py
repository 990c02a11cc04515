"""Kinship matrices, checked and lined up with the rows of a fit on both of their sides."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.memory import batches, require
from ..shared.messages import listing
from ..shared.types import FloatArray, IntArray
from .frames import Labels, labels_of
from .rows import Rows, match_rows

# Rows that a matrix cannot tell apart count as records of one sample if they are at least this share of all. A few such
# rows are twins or clones as likely, and do no harm.
_MANY_REPEATS = 0.1


def read_kinships(kinship: Any, rows: Rows) -> tuple[dict[Hashable, FloatArray], IntArray]:
    """One matrix or a dict of them, each with a diagonal that averages one; and each row's sample."""
    given = kinship if isinstance(kinship, Mapping) else {"kinship": kinship}
    if not given or "total" in given:
        raise ValueError("kinship must hold one or more matrices, and none may be called 'total'.")
    floats = (2 + 4 * len(given)) * len(rows.index) ** 2
    require(floats, f"The kinship of {len(rows.index)} rows", "Use fewer rows, or cluster by family.")
    matrices, places = {}, []
    for name, matrix in given.items():
        try:
            matrices[name], positions = _read_kinship(matrix, rows)
        except ValueError as error:
            if given is not kinship:
                raise
            raise ValueError(f"In the matrix {name!r}: {error}") from None
        places.append(positions)
    by_label = np.unique(np.column_stack(places), axis=0, return_inverse=True)[1].ravel()
    by_values = _first_equal_row(sum(matrices.values(), start=np.zeros(1)))
    many = np.mean(by_values != np.arange(len(by_values))) >= _MANY_REPEATS
    return matrices, by_values if many else by_label


def _first_equal_row(matrix: FloatArray) -> IntArray:
    """Two rows are equal if the distance between them, as the matrix measures it, is zero."""
    diagonal = np.diag(matrix)
    return np.argmax(matrix >= (diagonal[:, None] + diagonal) * (0.5 - 1e-9), axis=1)


def _read_kinship(kinship: Any, rows: Rows) -> tuple[FloatArray, IntArray]:
    shape = np.shape(kinship)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"kinship must be a square matrix, and has the shape {shape}. For markers, pass "
            "statsmodels_hd.kinship(markers)."
        )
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
    matrix = (matrix + matrix.T) / 2
    _require_semidefinite(matrix)
    return matrix / np.mean(np.diag(matrix)), positions


def _require_semidefinite(matrix: FloatArray) -> None:
    """A matrix that was written to a file with a few digits may fall short by a little."""
    try:
        np.linalg.cholesky(matrix + 1e-4 * np.linalg.norm(matrix) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrix)
        raise ValueError(
            f"kinship is not positive semidefinite: its eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}. "
            "Compute it from the markers with statsmodels_hd.kinship(), or set the negative eigenvalues to zero."
        ) from None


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
