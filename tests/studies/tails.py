"""The far tail of a scan against splitting and long simulation; competitive tests, directions, column intervals."""

import numpy as np
import pandas as pd

from statsmodels_hd.calibration import splitting
from statsmodels_hd.coefficients.global_test import forms_of, scan_of
from statsmodels_hd.coefficients.options import Options
from statsmodels_hd.reading.request import Request
from tests import datasets
from tests.benchmarks import peer
from tests.tools import ERRORS, carriers, factor_design, fit, rejects, standardized

from .engine import grid, rates

LONG = 2_000_000


def reference(null, block, rng, plain):
    """The tail of the wild draws themselves: by counting if `plain`, and otherwise by 8 runs of splitting."""
    design = Request(null, add=block).design_for()
    scan = scan_of(design, forms_of(design, Options("goeman", "wild", True, None, 0)), "wild")
    ((_, draws),), observed = scan.draws("wild"), scan.observed[0, 0]
    if plain:
        return np.mean([np.mean(draws.sample(LONG // 100, rng) >= observed) for _ in range(100)])
    return np.mean([splitting.far_tail(draws, observed, rng)[0] for _ in range(8)])


def tail(rng, design, response):
    """Sets of 20 columns with a signal of random strength, and the ratio of the scan's p-value to the reference."""
    x = standardized(factor_design(rng, 123, 400) if design == "factor" else datasets.design(design))
    while True:
        block = x[:, rng.choice(x.shape[1], 20, replace=False)]
        signal = block @ (rng.standard_normal(20) + block.T @ block[:, 0] / len(x))
        y = signal / signal.std() * rng.uniform(5, 12) / np.sqrt(len(x))
        y += ERRORS["exponential" if response == "skewed" else "normal"](rng, len(x))
        null = fit(1.0 * (y > np.quantile(y, 0.7)) if response == "binary" else y)
        pvalue = null.hd_set_test({0: range(20)}, add=block, rng=rng)["pvalue"].item()
        if 1e-14 < pvalue < 5e-4:
            found = reference(null, block, rng, plain=False)
            found = reference(null, block, rng, plain=True) if found > 1e-5 and len(x) < 200 else found
            yield {"p": pvalue, "excess": np.log10(pvalue / found)}


def competitive(rng, association, correlation):
    """50 sets of 10 columns on 60 rows. All columns have the same association, and a set's share a factor."""
    sets = {k: range(10 * k, 10 * k + 10) for k in range(50)}
    while True:
        y, shared = rng.standard_normal(60), np.repeat(rng.standard_normal((60, 50)), 10, axis=1)
        x = (
            association * y[:, None]
            + np.sqrt(correlation) * shared
            + np.sqrt(1 - correlation) * rng.standard_normal((60, 500))
        )
        yield {"size": (fit(y).hd_set_test(sets, add=x, hypothesis="competitive")["pvalue"] <= 0.05).mean()}


def directional_data(rng, effects):
    """20 variants with 8 to 40 carriers among 500 rows, half of which have an effect."""
    x = carriers(rng, 500, rng.integers(8, 41, 20))
    signs = {"none": np.zeros(10), "one sign": np.full(10, 0.27), "both signs": np.resize([0.3, -0.3], 10)}[effects]
    return x[:, :10] @ signs + rng.standard_normal(500), x


def best_direction(rng, y, x):
    null, options = fit(y), {"add": x, "directional": "auto", "standardize": False, "n_resamples": 199, "rng": rng}
    return {method: rejects(null.hd_global_test(method=method, **options)) for method in ("adaptive", "goeman")}


def directional(rng, effects):
    while True:
        yield best_direction(rng, *directional_data(rng, effects))


def beside_skat(effects, count):
    rng = np.random.default_rng(0)
    samples = [directional_data(rng, effects) for _ in range(count)]
    ours, theirs = pd.DataFrame([best_direction(rng, *sample) for sample in samples]).mean(), peer.skat_o(samples)
    return {"effects": effects, **ours, "SKAT-O": np.nan if theirs is None else np.mean(theirs <= 0.05)}


def column_intervals(rng, rows, slope):
    """The variance grows with the first column, whose slope is given. The other columns have none."""
    while True:
        x = rng.standard_normal((rows, 20))
        table = fit(slope * x[:, 0] + np.abs(x[:, 0]) * rng.standard_normal(rows)).hd_column_test(
            add=x, correction=None
        )
        covered = (table["lower"] <= slope * np.eye(20)[0]) & (slope * np.eye(20)[0] <= table["upper"])
        yield {"that column": covered[0], "the others": covered[1:].mean()}


def tables(simulate):
    rows, designs = [], ["factor", *["riboflavin", "wheat"] * datasets.FOLDER.is_dir()]
    settings = grid(design=designs, response=["normal", "skewed", "binary"])
    for at, setting in enumerate(settings[:1] if simulate.quick else settings):
        trial = tail(np.random.default_rng(at), **setting)
        found = pd.DataFrame([next(trial) for _ in range(1 if simulate.quick else 12)])
        ranges = {"p-values": "{:.0e} to {:.0e}".format(*found["p"].agg(["min", "max"]))}
        rows.append(setting | ranges | found["excess"].agg(["min", "median", "max"]).map("{:.2f}".format).to_dict())
    yield "far_tail", pd.DataFrame(rows)
    yield "competitive", rates(simulate(competitive, grid(association=[0.0, 0.5], correlation=[0.0, 0.3]), 100, 100))
    yield "directional_size", rates(simulate(directional, grid(effects=["none"]), 2000, 200))
    found = [beside_skat(effects, 2 if simulate.quick else 400) for effects in ("one sign", "both signs")]
    yield "directional_power", pd.DataFrame(found).round(3)
    yield "column_coverage", rates(simulate(column_intervals, grid(rows=[100, 400], slope=[0.0, 1.0]), 1000, 200))
