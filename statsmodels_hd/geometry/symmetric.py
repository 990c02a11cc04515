"""Spectra of the small symmetric matrices of which a scan has thousands, straight from LAPACK."""

import numpy as np
from scipy.linalg import lapack

from ..shared.types import FloatArray
from .rank import norm

# LAPACK's block size for the reduction, which it takes from the workspace. Its default suits only large matrices.
_PANEL = 8


def tridiagonal(lower: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The diagonal and the off-diagonal of a matrix with the same eigenvalues. `lower` may be overwritten."""
    _, diagonal, beside, _, _ = lapack.dsytrd(lower, lower=True, lwork=_PANEL * len(lower), overwrite_a=True)
    return diagonal, beside[: len(lower) - 1]


def leading(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """All eigenvalues in rising order, and the last one's eigenvector as a column. The matrix may be overwritten.

    One step of inverse iteration gives that vector, in half the time of `eigh`.
    """
    shifted = -matrix.T
    values = lapack.dsterf(*tridiagonal(matrix.T))[0] if len(matrix) > 1 else matrix[0]
    shifted[np.diag_indices_from(shifted)] += values[-1] + 1e-9 * (np.abs(values).max() or 1.0)
    vector = lapack.dposv(shifted, np.cos(np.arange(len(matrix))), lower=True, overwrite_a=True)[1]
    return values, vector[:, None] / (norm(vector) or 1.0)
