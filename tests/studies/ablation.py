"""What each constant and adjustment of the robust intervals buys, on samples from real populations.

The interval score (Gneiting and Raftery 2007) is the length, plus 40 times the distance by which the truth is missed.
"""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from statsmodels_hd.reading.adapters import read_fit
from tests.datasets import FOLDER
from tests.tools import fit

from .engine import grid
from .populations import MANY_COLUMNS, population, samples
from .robust_designs import errors_for, regressors

HEAVY = ("wages", "wealth", "house prices")
BINARY = ("insured (0 or 1)",)
# Fixed designs, with their variances and errors. The first two have one row that holds much of the variance.
FIXED = {
    "one row, eye": ("eye", "|x|", "normal"),
    "one row, star98": ("star98", "leverage odds", "normal"),
    "clusters": ("star98", "clusters", "normal"),
    "few df": ("growth", "equal", "log-normal"),
}
VARIANTS = {
    "as it is": {},
    "no margins (6)": {"robust._MARGIN": 0},
    "twice the margins (6)": {"robust._MARGIN": 4},
    "margins for even parts too (6)": {"robust._EVEN": 0},
    "no allowance for bias (7)": {"robust.Corrected.allowing_for_bias": lambda _, variance: variance},
    "no shrinkage (9)": {"shape._SHRINKAGE": 0},
    "no small-sample factor (10)": {"shape._SMALL_SAMPLE": 0},
    "no factor for few carriers (11)": {"shape._UNSEEN": 0},
    "no tripling (11)": {"shape.UNDERSTATED": 1},
    "nothing put down to chance (11)": {"shape.BY_CHANCE": 0},
    "no term for clusters (12)": {"robust_explained.signal_excess": lambda _: 0.0},
    "no bound by the residuals (18)": {"robust_explained.RobustSnrPivot._by_residuals": lambda *_: 1.0},
    "no floor on the df (19)": {"error_variance._FEWEST_DF": 0},
    "damping 0.1 (2)": {"robust._DAMPING": 0.1},
    "damping 0.4 (2)": {"robust._DAMPING": 0.4},
}


def clustered_columns(rng):
    """Three columns that are constant within 60 clusters of 10 rows explain four fifths of the variance."""
    groups = np.arange(600) // 10
    x = rng.standard_normal((60, 3))[groups]
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    return partial(fit, 2 * x[:, 0] + rng.standard_normal(600), x, **options), 0.8, 1.0


def five_df(rng):
    x = rng.standard_normal((60, 54))
    return partial(fit, x[:, 0] + rng.standard_normal(60), x), 0.5, 1.0


# Random designs, each for one adjustment that no other setting calls on.
RANDOM = {"clustered columns": clustered_columns, "five df": five_df}


def cases(rng, name):
    """What fits each sample, with the true variance explained and error variance."""
    while name in RANDOM:
        yield RANDOM[name](rng)
    if name in FIXED:
        design, spread, errors = FIXED[name]
        x, snr = regressors(rng, design), 5 if name == "clusters" else 0.1
        draw, options = errors_for(design, x, spread, errors)
        while True:
            signal = x @ rng.standard_normal(x.shape[1])
            y = signal * np.sqrt(snr) / signal.std(ddof=1) + draw(rng)
            yield partial(fit, y, x, **options), snr / (1 + snr), 1.0
    y, x = population(name)
    truth = fit(y, x)
    for rows in samples(rng, x):
        yield partial(fit, y[rows], x[rows]), truth.rsquared, np.mean(truth.resid**2)


def varied(rng, name):
    for fitted, share, variance in cases(rng, name):
        results, row = fitted(), {}
        full = read_fit(results)
        for variant, changes in VARIANTS.items():
            full = read_fit(results) if "damping" in variant else full  # It keeps the solution of (2).
            with ExitStack() as stack:
                for target, value in changes.items():
                    stack.enter_context(patch(f"statsmodels_hd.intervals.{target}", value))
                found = {"fve": (smhd.fve_ci(full), share), "variance": (smhd.error_variance_ci(full), variance)}
            for parameter, (interval, truth) in found.items():
                length, missed = interval.upper - interval.lower, max(interval.lower - truth, truth - interval.upper, 0)
                row[f"{parameter} | {variant} | coverage"] = not missed
                row[f"{parameter} | {variant} | median length"] = length
                row[f"{parameter} | {variant} | score"] = length + 40 * missed
        yield row


def summary(table):
    """`table` has a row for each population. Lengths and scores are over those of the interval as it is."""
    groups = {"many columns": MANY_COLUMNS, "heavy tails": HEAVY, "binary": BINARY}
    groups |= {name: [name] for name in (*FIXED, *RANDOM) if name in table.index}
    for variant in VARIANTS:
        own, row = table[variant], {"variant": variant}
        relative = own / table["as it is"]
        for group, names in groups.items():
            among = table.index.isin(list(names))
            length, score = (relative.loc[among, figure].mean() for figure in ("median length", "score"))
            row[group] = f"{own.loc[among, 'coverage'].min():.2f} / {length:.2f} / {score:.2f}"
        yield row


def tables(simulate):
    fixed = [name for name, (design, *_) in FIXED.items() if design == "star98" or FOLDER.is_dir()]
    outcomes = simulate(varied, grid(name=[*MANY_COLUMNS, *HEAVY, *BINARY, *fixed, *RANDOM]), 100, 100)
    figures = {s["name"]: {tuple(key.split(" | ")): f.mean for key, f in row.items()} for s, row in outcomes}
    table = pd.DataFrame(figures).T.sort_index(axis=1)
    for parameter in ("fve", "variance"):
        yield f"ablation_{parameter}", pd.DataFrame(summary(table[parameter]))
