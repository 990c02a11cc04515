"""Covariances within groups of rows, each a multiple of the identity plus a matrix of low rank.

If V has the eigenvalues λ along the columns of U and λ₀ elsewhere, its symmetric inverse root is
λ₀^(-1/2) I + U diag(λ^(-1/2) - λ₀^(-1/2)) U'. So random effects and an exchangeable correlation cost time and memory in
proportion to a group's rows, and not to their square.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..shared.memory import require
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray, IntArray


class GroupCovariance(NamedTuple):
    values: FloatArray
    vectors: FloatArray
    elsewhere: float

    @classmethod
    def of_effects(cls, loadings: FloatArray) -> "GroupCovariance":
        """I + LL'."""
        vectors, roots, _ = np.linalg.svd(_finite(loadings), full_matrices=False)
        return cls(1 + roots**2, vectors, 1.0)

    @classmethod
    def exchangeable(cls, size: int, correlation: float) -> "GroupCovariance":
        along_mean = np.array([1 + (size - 1) * correlation])
        return cls(along_mean, np.full((size, 1), size**-0.5), 1 - correlation if size > 1 else 1.0)

    @classmethod
    def of_matrix(cls, matrix: FloatArray) -> "GroupCovariance":
        """One of no such structure, which has full rank."""
        values, vectors = np.linalg.eigh(_finite(matrix))
        return cls(values, vectors, float(values[-1]))


def inverse_root(groups: list[IntArray], covariances: Iterable[GroupCovariance]) -> LinearOperator:
    """Of the covariance of all rows. `groups` has the rows of each covariance."""
    diagonal = np.empty(sum(map(len, groups)))
    entries, rows, changes, held = [], [], [], 0
    for members, (values, vectors, elsewhere) in zip(groups, covariances, strict=True):
        spectrum = np.append(values, elsewhere)
        if not spectrum.min() > 1e-12 * spectrum.max():
            raise _not_a_covariance()
        held += vectors.size
        require(6 * held, "The covariances within the groups", "Use smaller groups, or a simpler structure.")
        diagonal[members] = elsewhere**-0.5
        changes.append(values**-0.5 - elsewhere**-0.5)
        entries.append(vectors.T.ravel())
        rows += [members] * len(values)
    starts = np.cumsum([0, *map(len, rows)])
    places = np.concatenate([np.empty(0, dtype=int), *rows])
    axes = sparse.csc_array((np.concatenate(entries), places, starts), (len(diagonal), len(rows)))
    low_rank = aslinearoperator(axes @ sparse.diags_array(np.concatenate(changes))) @ aslinearoperator(axes.T)
    return aslinearoperator(sparse.diags_array(diagonal)) + low_rank


def composed(second: LinearOperator | sparse.csr_array, first: FloatArray) -> LinearOperator | sparse.csr_array:
    """A whitener that mixes the rows, after another one or after a vector of row weights."""
    matrix = sparse.diags_array(first) if first.ndim == 1 else first
    return second @ (aslinearoperator(matrix) if isinstance(second, LinearOperator) else matrix)


def _finite(matrix: FloatArray) -> FloatArray:
    if not np.isfinite(matrix).all():
        raise _not_a_covariance()
    return matrix


def _not_a_covariance() -> NotApplicableError:
    return NotApplicableError(
        "The fitted covariance of a group is not finite and positive definite. Check that the fit converged, or refit "
        "with a simpler structure."
    )
