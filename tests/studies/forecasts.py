"""Time series whose regressors respond to past errors: predictive regressions and local projections."""

from unittest.mock import patch

import numpy as np
from scipy import signal

import statsmodels_hd as smhd
from tests.tools import covers, fit, rejects, series

from .engine import grid, rates

ROWS = 240


def forecast(rng, horizon, predictors, feedback=True):
    """The sum of the next shocks, the present shock, and AR(0.9) predictors that load on present and past ones."""
    shocks = rng.standard_normal(ROWS + horizon + 100)
    common = shocks if feedback else rng.standard_normal(len(shocks))
    x = signal.lfilter([1], [1, -0.9], common[:, None] + rng.standard_normal((len(shocks), predictors)), axis=0)
    ahead = np.convolve(shocks[101:], np.ones(horizon), "valid")
    return ahead, shocks[100 : 100 + ROWS], x[100 : 100 + ROWS]


def hac(horizon):
    return {"cov_type": "HAC", "cov_kwds": {"maxlags": horizon}}


def newey_west(y, x, horizon):
    """The Wald test of all the predictors."""
    return fit(y, x, **hac(horizon)).f_pvalue <= 0.05


def predictive(rng, horizon, predictors):
    """With a signal, the first predictor has the slope 0.07 for each period ahead."""
    draws = {"n_resamples": 99, "rng": rng}
    while True:
        row = {}
        for name in ("size", "size, exogenous", "power"):
            y, _, x = forecast(rng, horizon, predictors, feedback=name != "size, exogenous")
            y = y + (name == "power") * 0.07 * horizon * x[:, 0]
            row[name] = rejects(fit(y, **hac(horizon)).hd_global_test(add=x, **draws))
            if name != "size, exogenous":
                row[f"Newey-West {name}"] = newey_west(y, x, horizon)
        yield row


def local_projection(rng, horizon):
    """The response is a persistent series some periods ahead, the controls its lags, and the regressor its shock."""
    while True:
        shock, noise = rng.standard_normal((2, ROWS + 100 + horizon))
        level = signal.lfilter([1], [1, -0.9], shock + noise)
        rows = np.arange(100, 100 + ROWS)
        y, x, lags = level[rows + horizon], shock[rows], np.column_stack([level[rows - lag] for lag in (1, 2, 3)])
        truth, null, full = 0.9**horizon, fit(y, lags, **hac(horizon)), fit(y, np.c_[x, lags], **hac(horizon))
        column = null.hd_column_test(add=x, correction=None).iloc[0]
        yield {
            "global test": not rejects(null.hd_global_test(add=x, value=truth, n_resamples=99, rng=rng)),
            "column table": column["lower"] <= truth <= column["upper"],
            "coef_ci": covers(full.coef_ci(terms=[1]), truth).item(),
            "coef_ci excludes zero": not covers(full.coef_ci(terms=[1]), 0).item(),
            "Newey-West": full.conf_int()[1, 0] <= truth <= full.conf_int()[1, 1],
        }


def inverted(rng, horizon, predictors):
    """The size with and without the members that invert the block, whatever its width."""
    while True:
        y, _, x = forecast(rng, horizon, predictors)
        row = {}
        for name, rows in {"all members": 0, "Goeman's and the largest": np.inf}.items():
            with patch("statsmodels_hd.dependence.autoregressive._ROWS_PER_COLUMN", rows):
                row[name] = rejects(fit(y, **hac(horizon)).hd_global_test(add=x, n_resamples=99, rng=rng))
        yield row


def recentred(rng, horizon, predictors):
    """The size for each multiple of the later values that is added back to a regressor."""
    while True:
        y, _, x = forecast(rng, horizon, predictors)
        row = {}
        for multiple in (0, 2, 3, 4):
            with patch("statsmodels_hd.geometry.filters._RECENTRING", multiple):
                row[multiple] = rejects(fit(y, **hac(horizon)).hd_global_test(add=x, n_resamples=99, rng=rng))
        yield row


def exogenous_power(rng, columns):
    """AR(0.9) errors and regressors that are unrelated, and a signal in the first column."""
    while True:
        x = series(rng, (ROWS, columns), [0.9])
        null = fit(series(rng, (ROWS,), [0.9]) + 0.5 * x[:, 0])
        kinds = {f"exogenous={flag}": smhd.TimeSeries(flag) for flag in (False, True)}
        yield {
            name: rejects(null.hd_global_test(add=x, dependence=kind, n_resamples=99, rng=rng))
            for name, kind in kinds.items()
        }


def tables(simulate):
    settings = grid(horizon=(1,), predictors=(1, 10, 100)) + grid(horizon=(4,), predictors=(10,))
    yield "forecasts", rates(simulate(predictive, settings + grid(horizon=(12,), predictors=(1, 10, 100)), 1000))
    yield "local_projections", rates(simulate(local_projection, grid(horizon=(4, 12)), 500))
    yield "forecast_members", rates(simulate(inverted, grid(horizon=(1, 12), predictors=(6, 100)), 300))
    yield "forecast_recentring", rates(simulate(recentred, grid(horizon=(1, 12), predictors=(100,)), 300))
    yield "exogenous_power", rates(simulate(exogenous_power, grid(columns=(1, 20, 200)), 300))
