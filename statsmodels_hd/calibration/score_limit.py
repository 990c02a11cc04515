"""Wild draws for tall data, taken directly as scores at a cost free of n.

The score of a wild draw is a sum of one signed vector for each row or cluster. The longest few keep their random
signs, so that an outlier or a rare dummy is treated exactly. The many others are replaced by their normal limit.
"""

import operator

import numpy as np
from scipy import sparse

from ..geometry.block import add_each
from ..geometry.tall import TallGeometry
from ..shared.memory import require
from ..shared.types import FloatArray, IntArray
from .resampling import Draw, random_signs

EXACT_UNITS = 256
_FEWEST_UNITS = 4000
# The limit overstates the variance of a quadratic form by about 3 * dimension / units.
_UNITS_PER_DIMENSION = 50


def applies(geometry: TallGeometry, units: int) -> bool:
    """Whether there are so many rows or clusters that the normal limit is as good as drawing each of them."""
    return units >= _FEWEST_UNITS and min(units, geometry.df) >= _UNITS_PER_DIMENSION * geometry.rank


def matrix_root(covariance: FloatArray) -> FloatArray:
    """The symmetric root, which unlike other factors does not depend on how LAPACK picks eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _longest(vectors: FloatArray) -> FloatArray:
    """The longest rows, in their order. Lengths are rounded so that ties do not hang on rounding error."""
    lengths = np.einsum("ij,ij->i", vectors, vectors).astype(np.float32)
    return vectors[np.sort(np.argsort(-lengths, kind="stable")[:EXACT_UNITS])]


def _summands(geometry: TallGeometry, leveled: FloatArray, clusters: IntArray | None) -> tuple[FloatArray, FloatArray]:
    """The covariance of the score, and its longest summands."""
    if clusters is None:

        def of_rows(rows: FloatArray, where: slice) -> tuple[FloatArray, list[FloatArray]]:
            vectors = rows * leveled[where, None]
            return vectors.T @ vectors, [_longest(vectors)]

        covariance, longest = geometry.reduce_basis(of_rows, add_each)
        return covariance, _longest(np.vstack(longest))

    count = int(clusters.max()) + 1
    require(3 * count * geometry.rank, f"The scores of {count} clusters", "Test fewer columns at a time.")
    membership = sparse.csc_matrix((leveled, (clusters, np.arange(len(clusters)))))
    vectors = geometry.reduce_basis(lambda rows, where: membership[:, where] @ rows, operator.add)
    return vectors.T @ vectors, _longest(vectors)


def wild_scores(
    geometry: TallGeometry, resid: FloatArray, scores: FloatArray, clusters: IntArray | None, rng: np.random.Generator
) -> Draw:
    """Draws of U'M(s * e / sqrt(m)) for residuals of norm one, whose own scores are `scores`."""
    covariance, longest = _summands(geometry, geometry.controls.leveled(resid), clusters)
    # The signs of eigenvectors are arbitrary. Those of the observed scores fix them, so that reordering the columns
    # leaves every draw as it was.
    root = np.copysign(1.0, scores)[:, None] * matrix_root(covariance - longest.T @ longest)

    def draw(size: int) -> FloatArray:
        return random_signs(rng, size, len(longest)) @ longest + rng.standard_normal((size, len(root))) @ root

    return draw
