"""Restricted maximum likelihood (Patterson and Thompson 1971), for errors of covariance σ²V.

With σ² profiled out, minus twice the restricted log-likelihood is log|V| + log|X'V⁻¹X| + (n - q) log(r'V⁻¹r), up to a
constant, where r are the residuals of generalized least squares on the q columns X. For several variances, see
`variance_model`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..shared.types import FloatArray

# Deviances that differ by less are equal but for rounding, as of a matrix that was written to a file.
_FLAT = 1e-4
_GRID = 41


def restricted_deviance(log_determinant: float, whitened: FloatArray, df: float) -> float:
    """`whitened` has the columns of X and last the response, all times V^(-1/2). `df` is n - q."""
    logs = 2 * np.log(np.abs(np.diag(np.linalg.qr(whitened, mode="r"))))
    return float(log_determinant + logs[:-1].sum() + df * logs[-1])


class Share(NamedTuple):
    """The h of V = hK + (1 - h)I, and whether the likelihood tells it from any other."""

    value: float
    identified: bool


def most_likely(deviance: Callable[[float], float], highest: float = 1.0) -> Share:
    """One share, searched for globally. The deviance can have several modes, and is often least at an end."""
    grid = np.linspace(0, highest, _GRID)
    values = [deviance(at) for at in grid]
    best = int(np.argmin(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    inner = optimize.minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-10})
    return Share(float(inner.x if inner.fun < values[best] else grid[best]), bool(np.ptp(values[:-1]) >= _FLAT))
