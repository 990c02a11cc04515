"""Size and power of the global test where a few rows carry the tested columns."""

import numpy as np

from tests import datasets
from tests.tools import carriers, hard_fit, rejects

from .engine import grid, pivoted, tabulate

ROWS = 600
COLUMNS = ("1 x 2", "1 x 8", "1 x 30", "3 x 2-30", "20 x 2-30", "2% dummy", "wheat")
OUTCOMES = (
    *(f"binary {rate}, {model}" for model in ("Logit", "OLS") for rate in ("2%", "30%")),
    "counts, Poisson",
    "log-normal",
    "zero-inflated log-normal",
    "normal, noisy carriers",
)


def sparse_wheat():
    """The markers with at most 30 carriers of the rarer allele."""
    x = datasets.design("wheat")
    x = np.where(x.mean(axis=0) > 0.5, 1 - x, x)
    return x[:, x.sum(axis=0) <= 30]


def blocks(rng, columns):
    """Named as columns x carriers. The carriers are drawn anew each time."""
    wheat = sparse_wheat() if columns == "wheat" else None
    while True:
        if wheat is not None:
            yield wheat[:, rng.choice(wheat.shape[1], rng.choice([1, 3, 20]), replace=False)]
        elif columns == "2% dummy":
            yield carriers(rng, 1000, [20])
        else:
            count, _, each = columns.partition(" x ")
            low, _, high = each.partition("-")
            yield carriers(rng, ROWS, rng.integers(int(low), int(high or low) + 1, int(count)))


def size(rng, columns, outcome):
    for block in blocks(rng, columns):
        null = hard_fit(rng, outcome, block.max(axis=1))
        yield {"size": rejects(null.hd_global_test(add=block, n_resamples=99, rng=rng))}


def clustered_size(rng, columns, outcome, cluster_size):
    """Independent rows in a clustered fit. "whole clusters" is a dummy for a tenth of them."""
    groups = np.arange(ROWS) // cluster_size
    stream = blocks(rng, columns)
    while True:
        whole = columns == "whole clusters"
        block = carriers(rng, groups.max() + 1, [(groups.max() + 1) // 10])[groups] if whole else next(stream)
        null = hard_fit(rng, outcome, block.max(axis=1), cov_type="cluster", cov_kwds={"groups": groups})
        yield {"size": rejects(null.hd_global_test(add=block, n_resamples=99, rng=rng))}


def power(rng, columns, outcome):
    """Every column has an effect of one sign, of a size that gives the permutation test a moderate power."""
    strength = {"normal": 2.6, "log-normal": 2.2, "binary 2%, OLS": 8.0, "binary 30%, OLS": 2.8}[outcome]
    for block in blocks(rng, columns):
        shift = block @ (strength / np.sqrt(block.sum(axis=0)) / block.shape[1] ** 0.3)
        null = hard_fit(rng, outcome, block.max(axis=1), shift)
        options = {"add": block, "n_resamples": 99, "rng": rng}
        yield {
            "default": rejects(null.hd_global_test(**options)),
            "permutation": rejects(null.hd_global_test(calibration="permutation", **options)),
        }


def tables(simulate):
    settings = grid(outcome=OUTCOMES, columns=COLUMNS) + grid(outcome=["log-normal, quiet carriers"], columns=COLUMNS)
    yield "sparse_size", pivoted(simulate(size, settings, 2000), "columns")
    outcomes = ("normal", "log-normal", "binary 2%, OLS", "binary 30%, OLS")
    yield "sparse_power", tabulate(simulate(power, grid(outcome=outcomes, columns=COLUMNS[1:5]), 2000))
    hard = {"outcome": ("binary 2%, OLS", "log-normal"), "cluster_size": (3, 12)}
    outcomes = simulate(clustered_size, grid(**hard, columns=("1 x 8", "whole clusters")), 2000)
    yield "sparse_clusters", pivoted(outcomes, "columns")
