"""Telling what is left of a column, or of a combination of columns, from rounding error.

Every judgement is made on columns of norm one, so none depends on units.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..shared.memory import batches
from ..shared.types import EPS, BoolArray, FloatArray

# A column is constant if centring leaves this share of its norm, which is rounding error.
CONSTANT = 1e-13
# A column is a combination of the controls if they leave this share of its centred norm.
ALIASED = 1e-7
_SINGLE = float(np.finfo(np.float32).eps)


def column_norms(matrix: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def row_products(left: FloatArray, right: FloatArray | None = None) -> FloatArray:
    """The inner product of each row with the same row of `right`, or with itself."""
    return np.einsum("ij,ij->i", left, left if right is None else right)


def thin_svd(matrix: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """LAPACK's fast driver can fail on a matrix of low rank, and then its slower one takes over."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def matrix_root(covariance: FloatArray) -> FloatArray:
    """The symmetric root, which unlike other factors does not depend on how LAPACK picks eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def norm(vector: FloatArray) -> float:
    """The Euclidean norm, safe from overflow and underflow."""
    largest = float(np.abs(vector).max(initial=0.0))
    return largest * float(np.linalg.norm(vector / largest)) if largest else 0.0


def reciprocal(norms: FloatArray) -> FloatArray:
    """1 / norms, and zero for the columns that were left out."""
    return np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)


def precision_of(matrix: Any) -> FloatArray:
    """The relative rounding error of each column.

    A design matrix turns float32 columns into float64, so they are known by their values: all fit into single
    precision, and some use its last digits. Whole numbers and short fractions such as 0.25 are exact.
    """
    if matrix.dtype.kind != "f" or matrix.dtype.itemsize != 8 or not isinstance(matrix, np.ndarray):
        narrow = matrix.dtype.kind == "f" and matrix.dtype.itemsize < 8
        return np.full(matrix.shape[1], float(np.finfo(matrix.dtype).eps) if narrow else EPS)
    single, rounded = np.ones(matrix.shape[1], dtype=bool), np.zeros(matrix.shape[1], dtype=bool)
    # The first rows settle most columns.
    for rows in (slice(0, 4), *batches(len(matrix), matrix.shape[1])):
        if not single.any():
            break
        columns = slice(None) if single.all() else np.flatnonzero(single)
        part = matrix[rows][:, columns]
        bits = part.view(np.uint64)
        # Of the 52 bits of a fraction, single precision lacks the last 29, and its own last four come before those.
        used = np.bitwise_or.reduce(bits, axis=0)
        single[columns] = used & np.uint64(2**29 - 1) == 0
        if (some := single[columns] & (used & np.uint64(15 * 2**29) != 0)).any():
            values = part[:, some]
            rounded[np.arange(len(single))[columns][some]] |= (
                (values != np.rint(values)) | (np.abs(values) > 2**24)
            ).any(axis=0)
    return np.where(single & rounded, _SINGLE, EPS)


def numerical_rank_mask(values: FloatArray, right: FloatArray, noise: FloatArray, size: int) -> BoolArray:
    """Which singular values of unit-norm columns stand clear of rounding error.

    `noise` is each column's relative error. It is large where a column lost digits to centring, as with an offset
    of 1e6, and it counts only in the directions (rows of `right`) that involve that column.
    """
    return values > size * EPS * values.max(initial=0.0) + 8 * np.sqrt(right**2 @ noise**2)
