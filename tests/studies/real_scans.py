"""False and true discoveries of the default scan, and the accuracy of its smallest p-values."""

import numpy as np
import statsmodels.api as sm
from scipy import stats

from tests import datasets
from tests.tools import carriers, fit, hard_fit, standardized

from .engine import grid, tabulate
from .real_sparse import ROWS, sparse_wheat

OUTCOMES = ("binary 2%, Logit", "binary 30%, OLS", "counts, Poisson", "log-normal", "normal, noisy carriers")


def hundred_sets(rng, design):
    """A block, and 100 sets of 1, 3 or 20 of its columns."""
    if design == "2 to 30 carriers":
        x = carriers(rng, ROWS, rng.integers(2, 31, 300))
    else:
        x = sparse_wheat() if design == "sparse wheat" else datasets.design(design)
        x = x[:, rng.permutation(x.shape[1])[:300]]
    return x, {k: rng.choice(x.shape[1], (1, 3, 20)[k % 3], replace=False) for k in range(100)}


def null_scan(rng, design, outcome):
    x, sets = hundred_sets(rng, design)
    norms = np.linalg.norm(standardized(x), axis=1)
    while True:
        table = hard_fit(rng, outcome, norms - norms.min()).hd_set_test(sets, add=x, rng=rng, progress=False)
        yield {
            "any discovery": table["reject"].any(),
            "sets in 1000 with p <= 0.001": 1000 * (table["pvalue"] <= 0.001).mean(),
            "draws a set": table["n_resamples"].mean(),
        }


def true_sets(rng, design):
    """Normal errors, and 50 disjoint sets of 4 columns, of which 5 explain about 14 error variances each."""
    x = standardized(datasets.design(design))
    while True:
        block = x[:, rng.permutation(x.shape[1])[:200]]
        parts = np.einsum("nsc,sc->ns", block[:, :20].reshape(-1, 5, 4), rng.standard_normal((5, 4)))
        null = fit(np.sqrt(14) * (parts / np.linalg.norm(parts, axis=0)).sum(axis=1) + rng.standard_normal(len(x)))
        sets = {k: range(4 * k, 4 * k + 4) for k in range(50)}
        found = {"default": {"rng": rng}, "exact": {"calibration": "exact"}}
        yield {
            name: null.hd_set_test(sets, add=block, progress=False, **how)["reject"][:5].mean()
            for name, how in found.items()
        }


def binomial_tail(rng, cases, carrying, both):
    """One column on 1000 rows."""
    y = np.zeros(1000)
    y[:both] = y[carrying : carrying + cases - both] = 1
    null, exact = sm.Logit(y, np.ones(1000)).fit(disp=0), stats.binom.sf(both - 1, carrying, cases / 1000)
    while True:
        table = null.hd_set_test({"set": [0]}, add=np.arange(1000) < carrying, rng=rng.integers(2**63))
        ratio = table["pvalue"].iloc[0] / exact
        yield {"log10 of the tail": np.log10(exact), "ratio": ratio, "within a factor of 3": 1 / 3 < ratio < 3}


def tables(simulate):
    tails = [(20, 3, 3), (20, 8, 4), (20, 30, 10), (20, 7, 7), (300, 22, 22), (100, 100, 37)]
    settings = [dict(zip(("cases", "carrying", "both"), tail, strict=True)) for tail in tails]
    yield "scan_tails", tabulate(simulate(binomial_tail, settings, 100))
    settings = grid(design=("2 to 30 carriers", "sparse wheat", "eye", "riboflavin"), outcome=OUTCOMES)
    yield "scan_size", tabulate(simulate(null_scan, settings, 2000, 20))
    outcomes = simulate(true_sets, grid(design=["wheat"]), 400)
    yield "scan_power", tabulate(outcomes + simulate(true_sets, grid(design=("eye", "riboflavin")), 150))
