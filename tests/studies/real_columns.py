"""Family-wise error and power of the column test, and of the step-down for sets."""

import numpy as np
from scipy import stats

from tests import datasets
from tests.tools import ERRORS, carriers, fit, hard_fit, standardized

from .engine import grid, rates, tabulate
from .real_sparse import ROWS

OUTCOMES = (
    "normal",
    "log-normal",
    "binary 30%, Logit",
    "binary 10%, OLS",
    "normal, noisy carriers",
    "log-normal, noisy carriers",
)


def block_of(rng, design):
    return carriers(rng, ROWS, rng.integers(2, 31, 200)) if design == "2 to 30 carriers" else datasets.design(design)


def null_fits(rng, x, outcome):
    norms = np.linalg.norm(standardized(x), axis=1)
    while True:
        yield hard_fit(rng, outcome, norms - norms.min())


def column_error(rng, design, outcome):
    x = block_of(rng, design)
    for null in null_fits(rng, x, outcome):
        table = null.hd_column_test(add=x, n_resamples=99, rng=rng)
        pvalues = table["pvalue"].dropna()
        yield {
            "any rejected, maxt": table["reject"].any(),
            "any rejected, Holm": pvalues.min() * len(pvalues) <= 0.05,
            "columns with p <= 0.05": (pvalues <= 0.05).mean(),
        }


def holm(pvalues):
    """Its rejections, without the garbage collection that multipletests runs each time."""
    ordered = np.sort(pvalues)
    passed = np.logical_and.accumulate(ordered * np.arange(len(ordered), 0, -1) <= 0.05)
    return np.asarray(pvalues) <= ordered[passed].max(initial=-1)


def column_power(rng, design):
    """Normal errors, and one column that explains about 22 error variances."""
    x = standardized(datasets.design(design))
    while True:
        column = rng.integers(x.shape[1])
        null = fit(np.sqrt(22 / len(x)) * x[:, column] + rng.standard_normal(len(x)))
        table = null.hd_column_test(add=x, n_resamples=399, rng=rng)
        classical = stats.beta.sf(table["correlation"] ** 2, 1 / 2, (len(x) - 2) / 2)  # That of Student's t.
        yield {
            "maxt": table["reject"].iloc[column],
            "Holm": holm(table["pvalue"])[column],
            "Holm on t tests": holm(classical)[column],
        }


def rare_column_power(rng, errors):
    """One of 200 rare columns has an effect of seven standard errors."""
    x = block_of(rng, "2 to 30 carriers")
    while True:
        column = rng.integers(x.shape[1])
        null = fit(7 * x[:, column] / np.linalg.norm(x[:, column]) + ERRORS[errors](rng, ROWS))
        table = null.hd_column_test(add=x, n_resamples=99, rng=rng)
        yield {"maxt": table["reject"].iloc[column], "Holm": holm(table["pvalue"])[column]}


def set_error(rng, design, outcome):
    """60 windows of 20 columns, each 3 columns on from the last."""
    x = block_of(rng, design)[:, :200]
    sets = {start: range(3 * start, 3 * start + 20) for start in range(60)}
    for null in null_fits(rng, x, outcome):
        table = null.hd_set_test(sets, add=x, correction="maxt", rng=rng)
        yield {"any rejected, maxt": table["reject"].any(), "any rejected, Holm": 60 * table["pvalue"].min() <= 0.05}


def tables(simulate):
    designs = ("riboflavin", "eye", "2 to 30 carriers")
    settings = grid(design=designs, outcome=OUTCOMES)
    settings += grid(design=designs[2:], outcome=("exponential, noisy carriers", "log-normal, quiet carriers"))
    yield "column_size", rates(simulate(column_error, settings, 2000, 20))
    yield "column_power", tabulate(simulate(column_power, grid(design=designs[:2]), 500))
    settings = grid(errors=("normal", "exponential", "log-normal"))
    yield "rare_column_power", rates(simulate(rare_column_power, settings, 500, 20))
    yield "set_maxt", rates(simulate(set_error, grid(design=designs, outcome=OUTCOMES[:3]), 500, 20))
