"""Anderson and Rubin's (1949) confidence set: the b for which the instruments explain nothing of y - bx.

The test is the wild F test of `hd_global_test`, whose hollow form allows for many instruments (compare Mikusheva and
Sun 2022). A draw's residuals are linear in b. So on shared multipliers its form and its squared norm are quadratics in
b, and the whole curve of p-values follows from one set of draws.
"""

import numpy as np

from ..calibration.draws import FunctionDraws
from ..calibration.score_draws import limit_applies
from ..dependence.cluster_law import webb_sizes
from ..dependence.recentring import BlockRecentring
from ..geometry.clusters import diagonal_beyond, members_of
from ..geometry.effects import dummies
from ..geometry.kernel import FactorKernel
from ..geometry.rank import matrix_root, reciprocal, row_products
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..geometry.units import ClusterCoordinates
from ..results.instruments import DrawnCurve, require_resolution
from ..shared.types import FloatArray, IntArray, UIntArray

# The Monte Carlo error of a p-value of 0.05 is then 0.003.
_DRAWS = 4999
# At a stricter level so many draws are to lie beyond the critical value, for an error of a seventh of the level.
_BEYOND, _MOST_DRAWS = 50, 499_999


def draws_for(alpha: float, n_resamples: int | None) -> int:
    count = n_resamples or min(max(_DRAWS, round(_BEYOND / alpha) - 1), _MOST_DRAWS)
    require_resolution(alpha, count)
    return count


def drawn_curve(
    columns: FloatArray, geometry: Geometry, groups: IntArray, count: int, rng: np.random.Generator
) -> DrawnCurve:
    """`columns` has y and x after the controls."""
    controls, units, kernel = geometry.controls, int(groups.max()) + 1, geometry.kernel(np.ones((geometry.rank, 1)))
    levels = diagonal_beyond(controls, groups)
    errors, by_limit = columns * reciprocal(levels)[:, None], limit_applies(units, geometry) and kernel.has_factor
    if (
        kernel.has_factor
        and not (by_limit or controls.factors)
        and len(groups) > 2 * units * (controls.rank + geometry.rank + 4)
    ):
        # No draw leaves the directions that these columns have in each cluster.
        own = ClusterCoordinates(np.hstack([controls.basis, kernel.factor, columns, errors]), members_of(groups))
        kernel, controls = FactorKernel(own(kernel.factor), kernel.weights), Residualizer(own(controls.basis))
        columns, errors, groups = own(columns), own(errors).astype(float, copy=False), own.labels(groups)
    recentring = BlockRecentring(kernel, controls, columns[:, 0], groups)

    def quadratics(y: FloatArray, x: FloatArray) -> FloatArray:
        """For each row, the hollow form and the squared norm of y - bx, each as the coefficients of 1, b and b²."""
        three = (y, x, y - x)
        forms = [(kernel(e) - recentring.diagonal_part(e, np.ones(len(e))))[:, 0] for e in three]
        found = np.array([forms, [row_products(e) for e in three]])
        return np.stack([found[:, 0], found[:, 2] - found[:, 0] - found[:, 1], found[:, 1]]).T.reshape(-1, 6)

    def wild(uniforms: UIntArray, _: FloatArray) -> FloatArray:
        multipliers = (np.where(uniforms < 2**31, 1.0, -1.0) * webb_sizes(uniforms, units))[:, groups]
        return quadratics(*(controls.remove(multipliers * column) for column in errors.T))

    observed, draws = quadratics(*columns.T[:, None])[0], FunctionDraws(wild, 3 * len(groups), n_uniforms=units)
    if by_limit:
        draws = _normal_limit(columns * np.sqrt(reciprocal(levels))[:, None], geometry, groups, observed[3:])
        observed[:3] -= geometry.rank / geometry.df * observed[3:]  # The recentring has left this multiple of e'e.
    return DrawnCurve(observed, draws.sample(count, rng)[:, 0])


def _normal_limit(errors: FloatArray, geometry: Geometry, groups: IntArray, norms: FloatArray) -> FunctionDraws:
    """With many units, the scores of y and of x are jointly normal, and a draw's norm is that of the data."""
    scores = np.hstack([dummies(groups, column).T @ geometry.basis for column in errors.T])
    root = matrix_root(scores.T @ scores)

    def forms(rows: FloatArray) -> FloatArray:
        y, x = np.hsplit(rows, 2)
        return np.column_stack([row_products(y), -2 * row_products(y, x), row_products(x)])

    def draw(_: UIntArray, normals: FloatArray) -> FloatArray:
        return np.hstack([forms(normals @ root) - forms(root).sum(axis=0), np.tile(norms, (len(normals), 1))])

    return FunctionDraws(draw, len(root), n_normals=len(root))
