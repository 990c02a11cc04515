"""Permutation draws of the score statistic for tall data, at a cost free of n.

A permutation pairs squared residuals with rows. Two kinds of pair are too influential for a normal limit, and are
drawn one by one: a row of high leverage with any residual, and a very large residual with any row.
"""

import numpy as np

from ..calibration.resampling import Draw, batch_sizes
from ..calibration.score_limit import EXACT_UNITS, matrix_root
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.types import FloatArray

_FEWEST_ROWS = 10_000
_ROWS_PER_DIMENSION = 50


def applies(residualizer: Residualizer, drivers: Geometry) -> bool:
    dimension = max(residualizer.rank, drivers.ncols)
    return drivers.nobs >= max(_FEWEST_ROWS, _ROWS_PER_DIMENSION * dimension)


def sampler(
    errors: FloatArray, basis: FloatArray, levels: FloatArray, drivers: Geometry, rng: np.random.Generator
) -> Draw:
    """What makes a number of draws of u'K₀u / u'u. `basis` and `levels` give the residual maker and its diagonal."""
    n, diagonal, values = len(errors), drivers.gram_diagonal, drivers.eigenvalues
    influence = diagonal / diagonal.mean() + (1 - levels) * n / max(basis.shape[1], 1)
    special, ordinary = np.split(np.argsort(-influence, kind="stable"), [EXACT_UNITS])
    mean_square = float(np.mean(errors**2))
    u = np.sort(errors**2 - mean_square)
    largest, bulk = u[-EXACT_UNITS:], u[:-EXACT_UNITS]
    bulk_variance = float(bulk @ bulk) / n

    # The special rows' residuals: their own errors through M, and a normal leak from all other rows.
    maker = np.eye(EXACT_UNITS) - basis[special] @ basis[special].T
    leak = matrix_root(mean_square * (maker - maker @ maker))
    vectors = drivers.basis
    # As for the wild draws, the observed scores fix the arbitrary signs of the eigenvectors.
    signs = np.copysign(1.0, (errors**2) @ vectors)
    root = signs[:, None] * matrix_root(bulk_variance * (np.eye(len(values)) - vectors[special].T @ vectors[special]))

    def batch(size: int) -> FloatArray:
        resid = rng.choice(errors, (size, EXACT_UNITS)) @ maker + rng.standard_normal((size, EXACT_UNITS)) @ leak
        own = resid**2 / levels[special] - mean_square
        landing = ordinary[rng.integers(0, len(ordinary), (size, EXACT_UNITS))]
        scores = own @ vectors[special] + largest @ vectors[landing] + rng.standard_normal((size, len(values))) @ root
        on_diagonal = own**2 @ diagonal[special] + diagonal[landing] @ largest**2
        return (scores**2 @ values - on_diagonal - bulk_variance * diagonal[ordinary].sum()) / (u @ u)

    return lambda count: np.concatenate([batch(size) for size in batch_sizes(count, EXACT_UNITS * len(values))])
