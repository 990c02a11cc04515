"""Restricted maximum likelihood (Patterson and Thompson 1971), for errors of covariance σ²V.

With σ² profiled out, minus twice the restricted log-likelihood is log|V| + log|X'V⁻¹X| + (n - q) log(r'V⁻¹r), up to a
constant, where r are the residuals of generalized least squares on the q columns X.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..shared.types import FloatArray

# Deviances that differ by less are equal but for rounding, as of a matrix that was written to a file.
_FLAT = 1e-4
_GRID, _MOST_SWEEPS = 41, 50


def restricted_deviance(log_determinant: float, whitened: FloatArray, df: float) -> float:
    """`whitened` has the columns of X and last the response, all times V^(-1/2). `df` is n - q."""
    logs = 2 * np.log(np.abs(np.diag(np.linalg.qr(whitened, mode="r"))))
    return float(log_determinant + logs[:-1].sum() + df * logs[-1])


class Shares(NamedTuple):
    """The shares h of V = Σ h[j] K[j] + (1 - Σh) I, and whether the likelihood tells their sum from any other."""

    values: FloatArray
    identified: bool


def most_likely(deviance: Callable[[FloatArray], float], kernels: int = 1, highest: float = 1.0) -> Shares:
    """The shares of least deviance. None is negative, and their sum is at most `highest`.

    The search is over that sum, and over the fraction that each kernel takes of what those before it leave. Those are
    nearly orthogonal, so they are found in turn, and one kernel needs one turn.
    """

    def shares(point: FloatArray) -> FloatArray:
        left = highest * point[0] * np.cumprod(np.append(1.0, 1 - point[1:]))
        return left * np.append(point[1:], 1.0)

    def along(axis: int) -> Callable[[float], float]:
        return lambda value: deviance(shares(np.where(np.arange(kernels) == axis, value, point)))

    point = np.full(kernels, 0.5)
    for _ in range(_MOST_SWEEPS):
        before = shares(point)
        for axis in reversed(range(kernels)):
            point[axis], identified = _lowest(along(axis))
        if kernels == 1 or np.abs(shares(point) - before).max() < 1e-6:
            break
    return Shares(shares(point), identified)


def _lowest(function: Callable[[float], float]) -> tuple[float, bool]:
    """Where it is least on [0, 1], and whether it varies. It can have several modes, and is often least at an end."""
    grid = np.linspace(0, 1, _GRID)
    values = [function(at) for at in grid]
    best = int(np.argmin(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    inner = optimize.minimize_scalar(function, bounds=bounds, method="bounded", options={"xatol": 1e-10})
    return float(inner.x if inner.fun < values[best] else grid[best]), bool(np.ptp(values[:-1]) >= _FLAT)
