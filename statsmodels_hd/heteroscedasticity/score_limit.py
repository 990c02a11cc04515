"""Permutation draws of the score statistic for tall data, at a cost free of n.

A permutation pairs squared residuals with rows. Two kinds of pair are too influential for a normal limit, and are
drawn one by one: a row of high leverage with any residual, and a very large residual with any row.
"""

import numpy as np

from ..calibration.draws import Draws, FunctionDraws
from ..calibration.score_draws import EXACT_UNITS
from ..geometry.rank import matrix_root
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.types import FloatArray, IntArray, UIntArray

FEWEST_ROWS = 10_000
_ROWS_PER_DIMENSION = 50


def limit_draws(residualizer: Residualizer, rows: IntArray, errors: FloatArray, drivers: Geometry) -> Draws | None:
    """Those of u'K₀u / u'u for the errors on these rows, if the rows are many enough."""
    if len(rows) < max(FEWEST_ROWS, _ROWS_PER_DIMENSION * max(residualizer.rank, drivers.ncols)):
        return None
    levels = residualizer.diagonal[rows]
    n, diagonal, values = len(errors), drivers.gram_diagonal, drivers.eigenvalues
    influence = diagonal / diagonal.mean() + (1 - levels) * n / max(residualizer.rank, 1)
    special, ordinary = np.split(np.argsort(-influence, kind="stable"), [EXACT_UNITS])
    mean_square = float(np.mean(errors**2))
    u = np.sort(errors**2 - mean_square)
    largest, bulk = u[-EXACT_UNITS:], u[:-EXACT_UNITS]
    bulk_variance = float(bulk @ bulk) / n

    # The special rows' residuals: their own errors through M, and a normal leak from all other rows.
    maker = residualizer.entries(np.repeat(rows[special], EXACT_UNITS), np.tile(rows[special], EXACT_UNITS))
    maker = np.where(np.eye(EXACT_UNITS), levels[special], maker.reshape(EXACT_UNITS, -1))
    leak = matrix_root(mean_square * (maker - maker @ maker))
    vectors = drivers.basis
    # As for the wild draws, the observed scores fix the arbitrary signs of the eigenvectors.
    signs = np.copysign(1.0, (errors**2) @ vectors)
    root = signs[:, None] * matrix_root(bulk_variance * (np.eye(len(values)) - vectors[special].T @ vectors[special]))

    def draw(uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        resid = errors[uniforms[:, :EXACT_UNITS] % n] @ maker + normals[:, :EXACT_UNITS] @ leak
        own = resid**2 / levels[special] - mean_square
        landing = ordinary[uniforms[:, EXACT_UNITS:] % len(ordinary)]
        scores = own @ vectors[special] + largest @ vectors[landing] + normals[:, EXACT_UNITS:] @ root
        on_diagonal = own**2 @ diagonal[special] + diagonal[landing] @ largest**2
        return (scores**2 @ values - on_diagonal - bulk_variance * diagonal[ordinary].sum()) / (u @ u)

    return FunctionDraws(draw, EXACT_UNITS * len(values), 2 * EXACT_UNITS, EXACT_UNITS + len(values))
