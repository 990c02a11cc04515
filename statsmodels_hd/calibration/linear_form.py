"""The variances of linear estimates v'y, with v = Q @ root, and the degrees of freedom of those variances."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..geometry.residualizer import Residualizer
from ..shared.memory import slices
from ..shared.types import FloatArray
from .serial import autoregressive_filter, fitted_partials
from .units import Units

# Beyond this much arithmetic, the degrees of freedom take M∘M by its diagonal.
_MOST_WORK, _ALWAYS_SOLVED = 2e10, 5000
_STEP = 1e-4


class Variances(NamedTuple):
    variance: FloatArray
    df: FloatArray
    # The share of each ‖v‖² that lies where the leverage is one.
    hidden: FloatArray


def _squares(left: FloatArray, right: FloatArray | None = None) -> FloatArray:
    return np.einsum("ij,ij->i", left, left if right is None else right)


def hadamard(units: Units, root: FloatArray, resid: FloatArray) -> Variances:
    """d'e² with (M∘M)d = v², and at least a quarter of HC2. Its degrees of freedom are tr(N)² / ‖N‖² for N = MDM.

    Negative weights in d make the estimate noisy without the χ²'s mass near zero, which the floor cuts off anyway. So
    below four degrees of freedom they get back up to half of the shortfall.
    """
    targets, total, mean = root.T @ units.basis.T, _squares(root.T), float(resid @ resid) / units.df
    targets *= targets
    levels, hidden = units.levels, targets @ (units.levels == 0)
    hc2 = targets @ (resid * units.roots) ** 2 + hidden * mean
    variance = np.maximum(targets @ units.covariance(resid), hc2 / 4)
    if units.slight or (units.nobs > _ALWAYS_SOLVED and targets.size * len(root) ** 2 > _MOST_WORK):
        squares = np.einsum("ij,ij,j->i", targets, targets, units.roots**4) + hidden * (2 * total - hidden) / units.df
        negative = np.zeros(len(total))
    else:
        d = units.solve(targets)
        solved, negative = d @ levels, np.minimum(-np.minimum(d, 0) @ levels / total, 1)
        squares = _squares(d, units.hollow.attained(targets, d)) + (total**2 - solved**2) / units.df
    df = np.maximum(total**2 / squares, 1)
    return Variances(variance, np.minimum(df + negative * np.maximum(4 - df, 0) / 2, units.df), hidden / total)


def cr2(units: Units, root: FloatArray, resid: FloatArray) -> Variances:
    """Bell and McCaffrey's variance and degrees of freedom, with a pseudo-inverse (Pustejovsky and Tipton 2018)."""
    by_cluster, levels = units.hollow.sums, units.levels[:, None]
    weights = units.basis @ root
    hidden = (units.levels == 0) @ weights**2 / _squares(root.T)
    weights *= units.roots[:, None]
    variance = _squares(by_cluster(weights * units.residuals(resid)).T)
    # G[c, d] = a_c' M a_d, for the adjusted weights a. Its entries between clusters are those of -UU'.
    diagonal = by_cluster(weights**2 * levels)
    squares = _squares(diagonal.T)
    for column in range(0 if units.slight else root.shape[1]):
        u = by_cluster(units.basis * weights[:, column, None])
        gram = u @ u.T if len(u) < len(root) else u.T @ u
        squares[column] += max(float(np.sum(gram**2) - np.sum(_squares(u) ** 2)), 0.0)
    return Variances(variance, diagonal.sum(axis=0) ** 2 / squares.clip(1e-300), hidden)


def autoregressive(residualizer: Residualizer, root: FloatArray, resid: FloatArray) -> tuple[Variances, FloatArray]:
    """For errors that follow a fitted autoregression, whose partial autocorrelations are returned too.

    With W its filter, v'ε is a sum over the shocks with weights (W')⁻¹v, and their variances are those of HC2. The
    degrees of freedom allow for the noise of both estimates.
    """
    estimates, residualizer = residualizer.basis, residualizer.dense()
    partial = fitted_partials(resid, residualizer)
    filters = [
        autoregressive_filter(at, residualizer.nobs) for at in (partial, *(partial - _STEP * np.eye(len(partial))))
    ]
    bands = [[np.pad(w.diagonal(-lag), (lag, 0)) for lag in range(len(partial), -1, -1)] for w in filters]
    filtered = residualizer.weighted(filters[0])
    shocks = filtered.remove(filters[0] @ resid)
    squares = np.where(filtered.diagonal > 0, filtered.leveled(shocks) ** 2, shocks @ shocks / filtered.df)
    variance, noise = np.empty((2, root.shape[1]))
    for part in slices(root.shape[1], 2**22 // residualizer.nobs):
        v = estimates @ root[:, part]
        weights = linalg.solve_banded((0, len(partial)), bands[0], v, check_finite=False) ** 2
        total, variance[part] = weights.sum(axis=0), squares @ weights
        noise[part] = np.maximum(2 * _squares(weights.T) / total**2 * residualizer.nobs, 2) / residualizer.df
        for band, reflection in zip(bands[1:], partial, strict=True):
            moved = _squares(linalg.solve_banded((0, len(partial)), band, v, check_finite=False).T)
            noise[part] += (np.log(moved / total) / _STEP) ** 2 * (1 - reflection**2) / residualizer.df
    hidden = (estimates[residualizer.diagonal == 0] @ root) ** 2
    return Variances(variance, np.maximum(2 / noise, 1), hidden.sum(axis=0) / _squares(root.T)), partial
