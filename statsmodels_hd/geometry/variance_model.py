"""REML for a covariance V = Σ θ[k] B[k] of several parts, by average information (Gilmour, Thompson and Cullis 1995).

With P = V⁻¹ - V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹, the deviance is log|V| + log|X'V⁻¹X| + y'Py. Its slope in θ[k] is tr(PB[k]) -
y'PB[k]Py, and y'PB[k]PB[l]Py stands in for its curvature. Each step minimizes that quadratic within the bounds, so a
variance can reach zero, and leave it again.

All matrices are block diagonal, with blocks of one size. Any matrix is a single block. In the eigenvectors of one
kinship matrix the blocks have a row for each trait, and a step costs next to nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.linalg import lapack

from ..shared.messages import NotApplicableError
from ..shared.progress import Progress
from ..shared.types import FloatArray

_MOST_STEPS = 200
# What a constraint weighs in a step, beside a curvature of one.
_HEAVY = 1e6


class Point(NamedTuple):
    """The deviance at some parameters, with its slopes and curvatures in them."""

    parameters: FloatArray
    deviance: float
    slopes: FloatArray
    curvatures: FloatArray

    @property
    def root(self) -> FloatArray:
        """R, with R'R the curvatures. A parameter that has no effect gets a trace of curvature."""
        own = np.diag(self.curvatures)
        return linalg.cholesky(self.curvatures + np.diag(1e-10 * own + 1e-12 * own.max()))

    def sd(self, direction: FloatArray) -> float:
        """The standard error of a function with this gradient."""
        return float(np.sqrt(2) * np.linalg.norm(linalg.solve_triangular(self.root, direction, trans="T")))


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """`parts` has the axes (part, block, row, row), `x` (block, row, column), and `y` (block, row).

    The parameters lie between `lowest` and `highest`. `to_variances` gives θ and its derivatives, if they are not θ.
    """

    parts: FloatArray
    x: FloatArray
    y: FloatArray
    lowest: FloatArray
    highest: FloatArray
    to_variances: Callable[[FloatArray], tuple[FloatArray, FloatArray]] = lambda theta: (theta, np.eye(len(theta)))

    def at(self, parameters: FloatArray) -> Point:
        theta, jacobian = self.to_variances(parameters)
        try:
            inverse, log_determinant = _inverted(np.tensordot(theta, self.parts, 1))
            weighted = inverse @ self.x
            factor = np.linalg.cholesky(np.tensordot(self.x, weighted, ((0, 1), (0, 1))))
        except np.linalg.LinAlgError:
            return Point(parameters, np.inf, np.zeros(0), np.zeros(0))
        # P = V⁻¹ - FF'.
        f = weighted @ np.linalg.inv(factor).T

        def projected(columns: FloatArray) -> FloatArray:
            return inverse @ columns - f @ np.tensordot(f, columns, ((0, 1), (0, 1)))

        py = projected(self.y[:, :, None])
        images = self.parts @ np.concatenate([py, f], axis=2)
        moved = np.moveaxis(images[..., 0], 0, -1)
        traces = np.tensordot(self.parts, inverse, 3) - np.tensordot(images[..., 1:], f, 3)
        slopes = traces - np.tensordot(py[..., 0], moved, 2)
        curvatures = np.tensordot(moved, projected(moved), ((0, 1), (0, 1)))
        deviance = log_determinant + 2 * np.log(np.diag(factor)).sum() + np.vdot(self.y, py)
        return Point(parameters, float(deviance), slopes @ jacobian, jacobian.T @ curvatures @ jacobian)

    def least(self, start: FloatArray, held: FloatArray | None = None, tolerance: float = 1e-8) -> Point:
        """The least deviance, where the product with `held` keeps the value that it has at the start."""
        here, bar = self.at(start), Progress(None, "steps of REML")
        for _ in range(_MOST_STEPS):
            bar.advance(1)
            if np.isinf(here.deviance):
                return here
            step = self._step(here, held)
            if -step @ here.slopes < tolerance:
                return here
            for length in 0.5 ** np.arange(20):
                there = self.at(np.clip(here.parameters + length * step, self.lowest, self.highest))
                if there.deviance < here.deviance:
                    break
            if there.deviance > here.deviance - tolerance / 100:
                return here
            here = there
        if -step @ here.slopes < 1e-2:  # Along a ridge the steps creep, and gain nothing that a figure would show.
            return here
        raise NotApplicableError("REML did not converge. Use fewer matrices, and check the response for outliers.")

    def _step(self, here: Point, held: FloatArray | None) -> FloatArray:
        root = here.root
        target = -linalg.solve_triangular(root, here.slopes, trans="T")
        if held is not None:
            root, target = np.vstack([root, _HEAVY * np.abs(root).max() * held]), np.append(target, 0.0)
        bounds = self.lowest - here.parameters, self.highest - here.parameters
        return optimize.lsq_linear(root, target, bounds, method="bvls", tol=1e-14).x


def _inverted(blocks: FloatArray) -> tuple[FloatArray, float]:
    """The inverses, and the log determinant. A single large block takes a third of the work by its factor."""
    if len(blocks) > 1:
        log_determinant = 2 * np.log(np.einsum("bii->bi", np.linalg.cholesky(blocks))).sum()
        return np.linalg.inv(blocks), float(log_determinant)
    factor = linalg.cholesky(blocks[0].T, overwrite_a=True, check_finite=False)
    log_determinant = 2 * np.log(np.diag(factor)).sum()
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = upper.T + upper
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse[None], float(log_determinant)
