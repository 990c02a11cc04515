"""The interval for one coefficient, beside HC1 and HC3, and for time series."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.tools import Refit, covers, fit, residual_maker, series, with_intercept

from .dependence import HAC, PROCESSES
from .engine import grid, rates
from .robust_designs import DESIGNS, SPREADS, errors_for, regressors


def one_coefficient(rng, design, spread):
    """The first column, given the others up to n/2. The groups get a treatment whose chance depends on the group."""
    x = regressors(rng, design)
    if design == "unequal groups":
        x = np.column_stack([rng.random(len(x)) < 0.3 + 0.4 * x[:, 19:].sum(axis=1), x])
    x = x[:, : len(x) // 2]
    draw, options = errors_for(design, x, spread)
    refit, v, maker = Refit(x, **options), np.linalg.pinv(with_intercept(x))[1], residual_maker(with_intercept(x))
    k, groups = np.trace(maker), options["cov_kwds"]["groups"] if options else np.arange(len(x))
    # The leave-one-out form is HC3 for rows, and CR3 for clusters.
    count, left_out = groups.max() + 1, np.linalg.pinv(maker * (groups[:, None] == groups))
    small_sample, t = count / (count - 1) * (len(x) - 1) / k, stats.t.isf(0.025, min(k, count - 1))
    while True:
        y = draw(rng)
        result, e = refit(y).coef_ci(terms=[1]), maker @ y
        hc1 = t * np.linalg.norm(np.bincount(groups, v * e)) * np.sqrt(small_sample)
        hc3 = t * np.linalg.norm(np.bincount(groups, v * (left_out @ e)))
        yield {
            "coef_ci": covers(result, 0).item(),
            "HC1": abs(v @ y) <= hc1,
            "HC3": abs(v @ y) <= hc3,
            "df": result.df[0],
            "reach": result.upper[0] - result.estimate[0],
            "reach of HC3": hc3,
        }


def time_series(rng, errors, controls):
    """200 rows. The regressors are AR(1) series with coefficient 0.9."""
    while True:
        full = fit(series(rng, (200,), **PROCESSES[errors]), series(rng, (200, 1 + controls), [0.9]), **HAC)
        yield {"coef_ci": covers(full.coef_ci(terms=[1]), 0).item(), "Newey-West": full.pvalues[1] > 0.05}


def tables(simulate):
    outcomes = simulate(one_coefficient, grid(design=DESIGNS, spread=SPREADS), 4000)
    lengths = [f"{figures.pop('reach').mean / figures.pop('reach of HC3').mean:.2f}" for _, figures in outcomes]
    df = [f"{figures.pop('df').mean:.1f}" for _, figures in outcomes]
    yield (
        "coefficient_coverage",
        pd.concat([rates(outcomes), pd.DataFrame({"length / HC3": lengths, "df": df})], axis=1),
    )
    yield "coefficient_series", rates(simulate(time_series, grid(errors=PROCESSES, controls=(2, 20)), 2000))
