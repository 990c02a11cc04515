"""How a residual maker meets a partition of the rows into clusters. M[c] is its block for cluster c."""

import numpy as np
from scipy import sparse

from ..shared.memory import batches
from ..shared.types import FloatArray, IntArray
from .effects import dummies
from .rank import column_norms, reciprocal
from .residualizer import Residualizer

# An estimate with more than this `fitted_share` has no cluster-robust standard error.
MOST_FITTED = 0.01
# A cluster with less than this share of an estimate's squared weights is not looked into.
_NOTABLE_SHARE = 0.1


def members_of(nobs: int, clusters: IntArray | None) -> list[IntArray]:
    """For each cluster size, an array with the rows of one cluster on each line."""
    if clusters is None or clusters.max() + 1 == nobs:
        return [np.arange(nobs)[:, None]]
    order = np.argsort(clusters, kind="stable")
    sizes = np.bincount(clusters)[clusters[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _cells(factor: sparse.csr_array, clusters: IntArray) -> tuple[sparse.csr_array, FloatArray]:
    """A factor's dummies cut at the clusters' borders, and the share of its level that each such cell holds."""
    codes = np.unique(factor.indices.astype(np.int64) * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    return dummies(codes, factor.data), np.bincount(codes, factor.data**2).astype(float)


def restored(factors: list[sparse.csr_array], clusters: IntArray, columns: FloatArray) -> FloatArray:
    """Columns times the part of M[c]^(-1/2) that is due to absorbed factors, which is one for nested effects.

    A cell that holds the share λ of its level has its mean shrunk by 1 - λ. Several factors are undone in turn.
    """
    for factor in factors:
        cells, shares = _cells(factor, clusters)
        gains = np.where(shares < 1 - 1e-9, ((1 - shares).clip(1e-9) ** -0.5 - 1) / shares, 0.0)
        columns = columns + cells @ (gains[:, None] * (cells.T @ columns))
    return columns


def diagonal_beyond(residualizer: Residualizer, clusters: IntArray) -> FloatArray:
    """(M[c]²)[i, i] / m[i]: like m, but without the leverage of effects that are nested in the clusters.

    Those take nothing away from the part of a cluster's errors that an estimate or a test can see.
    """
    basis = residualizer.basis[:, len(residualizer.factors[:1]) :]
    outside = np.einsum("ij,ij->i", basis, basis)
    for rows in members_of(len(basis), clusters):
        for some in batches(len(rows), rows.shape[1] * basis.shape[1], 2**20):
            parts = basis[rows[some]]
            if parts.shape[1] <= parts.shape[2]:
                outside[rows[some]] -= np.square(parts @ parts.swapaxes(1, 2)).sum(axis=2)
            else:
                outside[rows[some]] -= np.einsum("cij,cij->ci", parts @ (parts.swapaxes(1, 2) @ parts), parts)
    for factor in residualizer.factors:
        cells, shares = _cells(factor, clusters)
        outside += factor.data**2 * (1 - shares[cells.indices])
    levels = residualizer.diagonal
    return np.maximum(1 - outside * reciprocal(levels), levels) * (levels > 0)


def fitted_share(residualizer: Residualizer, clusters: IntArray, weights: FloatArray) -> FloatArray:
    """For estimates v'y, with v in the columns of `weights`: the share of ‖v‖² in the null spaces of the M[c].

    The model fits such a direction of a cluster's errors exactly, so no residual shows it. A share above zero means
    that the estimate is not identified without that cluster.
    """
    weights = weights * reciprocal(column_norms(weights))
    owners, columns = np.nonzero(dummies(clusters, np.ones(len(clusters))).T @ weights**2 > _NOTABLE_SHARE)
    shares = np.zeros(weights.shape[1])
    for batch in batches(len(owners), len(clusters), 2**22):
        inside = clusters == owners[batch, None]
        np.add.at(shares, columns[batch], _null_squares(residualizer, inside, weights.T[columns[batch]] * inside))
    return shares


def _null_squares(residualizer: Residualizer, inside: np.ndarray, vectors: FloatArray) -> FloatArray:
    """Conjugate gradients on M[c] z = M[c] v leave in v - z the part of v in the null space."""

    def dot(left: FloatArray, right: FloatArray) -> FloatArray:
        return np.einsum("ij,ij->i", left, right)[:, None]

    gap = direction = residualizer.remove(vectors) * inside
    for _ in range(100):
        before = dot(gap, gap)
        if not (moving := before > 1e-14).any():
            break
        image = residualizer.remove(direction) * inside
        step = moving * before / dot(direction, image).clip(1e-300)
        vectors, gap = vectors - step * direction, gap - step * image
        direction = gap + direction * moving * dot(gap, gap) / before.clip(1e-300)
    return dot(vectors, vectors)[:, 0]
