"""Fitting an autoregression to the errors of a regression, from its residuals.

The order is Akaike's. Residuals are less persistent than errors, the more so with many controls, and both fits allow
for that. Restricted likelihood is the more precise. But it rests on generalized least squares, which is inconsistent if
a control responds to past errors, and there the autocorrelations of the least-squares residuals are matched instead.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, signal
from statsmodels.tsa.stattools import levinson_durbin, pacf_burg

from ..geometry.filters import Filter, predictors
from ..geometry.rank import norm
from ..geometry.reml import restricted_deviance
from ..geometry.residualizer import Residualizer
from ..shared.messages import NotApplicableError, Notes
from ..shared.types import FloatArray

FEWEST_DF = 10
_STATIONARY = 0.999
# With this many rows for each control, residuals are as persistent as errors, and the correction is spared.
_ROWS_PER_CONTROL = 500
_MATCHING_STEPS = 8
# From residuals, the controls, and the residuals' own partial autocorrelations, to those of the errors.
Correction = Callable[[FloatArray, Residualizer, FloatArray], FloatArray]


def fitted_partials(resid: FloatArray, controls: Residualizer, corrected: Correction, notes: Notes) -> FloatArray:
    """The partial autocorrelations of the errors that left these residuals."""
    if controls.df < FEWEST_DF:
        raise NotApplicableError(
            f"A time series needs at least {FEWEST_DF} residual degrees of freedom to fit the errors' "
            f"autocorrelation, and the controls leave {controls.df}. Keep fewer controls."
        )
    resid = resid / norm(resid)
    partial = _burg(resid, controls.df)
    if controls.nobs <= _ROWS_PER_CONTROL * controls.rank:
        partial = corrected(resid, controls, partial)
    notes.add(
        f"The rows are taken as one time series, whose errors follow an autoregression of order {len(partial)} fitted "
        f"to the residuals (first autocorrelation {partial[0]:.2f})."
    )
    return partial


def _burg(resid: FloatArray, df: int) -> FloatArray:
    """Partial autocorrelations up to the order that Akaike's criterion picks."""
    most = min(int(len(resid) ** (1 / 3)) + 1, df // 5)
    partial = np.clip(np.nan_to_num(pacf_burg(resid, most, demean=False)[0][1:]), -_STATIONARY, _STATIONARY)
    criterion = len(resid) * np.cumsum(np.log1p(-(partial**2))) + 2 * np.arange(most)
    return partial[: criterion.argmin() + 1]


def restricted_likelihood(resid: FloatArray, controls: Residualizer, start: FloatArray) -> FloatArray:
    """The Gram matrix of the filtered columns is a sum of their lagged products, so the rows are read only once."""
    columns, order = np.column_stack([controls.basis, resid]), len(start)
    lagged = np.array([columns[lag:].T @ columns[: len(columns) - lag] for lag in range(order + 1)])
    lagged[1:] = lagged[1:] + lagged[1:].swapaxes(1, 2)
    head, tail = columns[:order], np.pad(columns[-order:], ((0, order), (0, 0)))

    def deviance(angles: FloatArray) -> float:
        partial = _STATIONARY * np.tanh(angles)
        first, weights = predictors(partial)
        gram = np.tensordot(np.correlate(weights, weights, "full")[order:], lagged, 1)
        # That is of the whole convolution, which runs on past the end, and starts without the first rows' own filter.
        beyond = np.vstack(
            [signal.lfilter(weights, 1.0, head, axis=0), signal.lfilter(weights, 1.0, tail, axis=0)[order:]]
        )
        gram += (first @ head).T @ (first @ head) - beyond.T @ beyond
        factor = np.linalg.cholesky(gram + 1e-13 * (weights @ weights) * np.eye(len(gram))).T
        log_determinant = -float(np.arange(1, order + 1) @ np.log1p(-(partial**2)))
        return restricted_deviance(log_determinant, factor, controls.df) / controls.df

    found = optimize.minimize(
        deviance, np.arctanh(0.99 * start), method="L-BFGS-B", options={"ftol": 1e-7, "eps": 1e-6}
    )
    return _STATIONARY * np.tanh(found.x)


def matched_autocorrelations(resid: FloatArray, controls: Residualizer, start: FloatArray) -> FloatArray:
    """The autoregression whose residuals are expected to have the autocorrelations of these."""
    order, basis = len(start), controls.basis
    observed = _angles(_lagged_sums(resid[:, None], resid[:, None], order))
    angles = observed
    for _ in range(_MATCHING_STEPS):
        errors = Filter(_STATIONARY * np.tanh(angles), controls.nobs)
        # MΩM = Ω - QB' - BQ', with B = ΩQ - Q(Q'ΩQ) / 2.
        spread = errors.covariance_times(basis)
        spread -= basis @ (basis.T @ spread) / 2
        autocovariances = errors.covariance_times(np.eye(controls.nobs, 1))[: order + 1, 0]
        expected = (controls.nobs - np.arange(order + 1)) * autocovariances
        expected -= _lagged_sums(basis, spread, order) + _lagged_sums(spread, basis, order)
        angles = angles + observed - _angles(expected)
    return _STATIONARY * np.tanh(angles)


def _lagged_sums(left: FloatArray, right: FloatArray, order: int) -> FloatArray:
    """The sums along the first diagonals of left @ right'."""
    return np.array([np.vdot(left[lag:], right[: len(right) - lag]) for lag in range(order + 1)])


def _angles(autocovariances: FloatArray) -> FloatArray:
    """Fisher's z of the partial autocorrelations."""
    partial = levinson_durbin(autocovariances, len(autocovariances) - 1, isacov=True)[2][1:]
    return np.arctanh(np.nan_to_num(partial).clip(-_STATIONARY, _STATIONARY))
