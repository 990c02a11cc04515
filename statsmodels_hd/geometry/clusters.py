"""How a residual maker meets a partition of the rows into clusters. M[c] is its block for cluster c."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.memory import batches
from ..shared.types import FloatArray, IntArray
from .effects import dummies, rows_by_level
from .rank import column_norms, reciprocal, row_products
from .residualizer import Residualizer

# An estimate with more than this `fitted_share` has no cluster-robust standard error.
MOST_FITTED = 0.01
# A cluster with less than this share of an estimate's squared weights is not looked into.
_NOTABLE_SHARE = 0.1


def members_of(clusters: IntArray) -> list[IntArray]:
    """For each cluster size, an array with the rows of one cluster on each line."""
    if clusters.max() + 1 == len(clusters):
        return [np.arange(len(clusters))[:, None]]
    order = rows_by_level(clusters)
    sizes = np.bincount(clusters)
    starts = np.cumsum(sizes) - sizes
    return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes[sizes > 0])]


def pair_count(members: list[IntArray]) -> int:
    return sum(rows.size * rows.shape[1] for rows in members)


def _cells(factor: sparse.csr_array, clusters: IntArray) -> tuple[sparse.csr_array, FloatArray]:
    """A factor's dummies cut at the clusters' borders, and the share of its level that each such cell holds."""
    owners = np.zeros(factor.shape[1], dtype=clusters.dtype)
    owners[factor.indices] = clusters
    nested = (owners[factor.indices] == clusters).all()
    codes = (
        factor.indices if nested else pd.factorize(factor.indices.astype(np.int64) * (clusters.max() + 1) + clusters)[0]
    )
    return dummies(codes, factor.data), np.bincount(codes, factor.data**2).astype(float)


def restored(factors: list[sparse.csr_array], clusters: IntArray, columns: FloatArray) -> FloatArray:
    """Columns times the part of M[c]^(-1/2) that is due to absorbed factors, which is one for nested effects.

    A cell that holds the share λ of its level has its mean shrunk by 1 - λ. Several factors are undone in turn.
    """
    for factor in factors:
        cells, shares = _cells(factor, clusters)
        gains = np.where(shares < 1 - 1e-9, ((1 - shares).clip(1e-9) ** -0.5 - 1) / shares, 0.0)
        if gains.any():
            columns = columns + cells @ (gains[:, None] * (cells.T @ columns))
    return columns


def diagonal_beyond(residualizer: Residualizer, clusters: IntArray) -> FloatArray:
    """m, plus the leverage of the effects that are nested in the clusters: the null spaces of the M[c].

    Those take nothing away from the part of a cluster's errors that an estimate or a test can see.
    """
    basis, levels = residualizer.beyond_effects, residualizer.diagonal
    nested = np.zeros(len(levels))
    for factor in residualizer.factors:
        cells, shares = _cells(factor, clusters)
        nested = np.maximum(nested, factor.data**2 * (shares[cells.indices] > 1 - 1e-9))
    leverage = row_products(basis)
    for rows in members_of(clusters):
        rows = rows[leverage[rows].sum(axis=1) > 1 - 1e-9]
        for some in batches(len(rows), rows.shape[1] * basis.shape[1], 2**20):
            vectors, values, _ = np.linalg.svd(basis[rows[some]], full_matrices=False)
            nested[rows[some]] += np.einsum("cik,ck->ci", vectors**2, values > 1 - 1e-9)
    return np.minimum(levels + nested, 1.0) * (levels > 0)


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
