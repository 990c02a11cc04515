"""Coverage of the shares of kinship matrices and of the genetic correlation, and the size with repeated records."""

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from tests.tools import ERRORS, covers, rejects, standardized

from .engine import grid, pivoted, rates
from .related import families


def effects(rng, markers, count=1):
    """Genetic values of variance one, from normal effects of all markers."""
    centred = markers - markers.mean(axis=0)
    return (centred @ rng.standard_normal((markers.shape[1], count)) / np.sqrt(centred.var(axis=0).sum())).T


def shares(rng, matrices, errors, total):
    """200 siblings in families of four. Of two matrices, the first has a third of the total; of four, all of it."""
    parts = np.array_split(families(rng, 50, 4, 400), matrices, axis=1)
    kinships = {at: smhd.kinship(part) for at, part in enumerate(parts)}
    truth = total * np.array({1: [1], 2: [1 / 3, 2 / 3], 4: [1, 0, 0, 0]}[matrices])
    while True:
        genetic = np.sqrt(truth) @ np.vstack([effects(rng, part) for part in parts])
        y = genetic + np.sqrt(1 - total) * ERRORS[errors](rng, 200)
        found = smhd.GLS(y, np.ones(200), kinship=kinships).fit().h2_ci()
        row = {
            "first covered": found.lower[0] <= truth[0] <= found.upper[0],
            "total covered": found.lower[-1] <= total <= found.upper[-1],
        }
        yield row | {"length of the total": found.upper[-1] - found.lower[-1]}


def correlation(rng, samples, errors, truth):
    """300 siblings and 400 markers. Both heritabilities are 0.6, and the errors have the correlation -0.3."""
    markers = pd.DataFrame(families(rng, 75, 4, 400))
    order = rng.permutation(300)
    rows = {"same": (order, order), "overlapping": (order[:200], order[100:]), "separate": (order[:150], order[150:])}
    scaled = standardized(markers.to_numpy())
    while True:
        g, e = effects(rng, scaled, 2), ERRORS[errors](rng, 600).reshape(2, 300)
        g[1], e[1] = truth * g[0] + np.sqrt(1 - truth**2) * g[1], -0.3 * e[0] + np.sqrt(0.91) * e[1]
        traits = np.sqrt(0.6) * g + np.sqrt(0.4) * e
        fits = [
            smhd.OLS(pd.Series(y[at], at), np.ones(len(at))).fit() for y, at in zip(traits, rows[samples], strict=True)
        ]
        found = fits[0].coheritability_ci(fits[1], add=markers, method="reml")
        yield {
            "coverage": covers(found, truth),
            "length": found.upper - found.lower,
            "no signal": found.upper - found.lower == 2,
        }


def repeated_records(rng):
    """80 people with three records each, and 20 markers without an effect."""
    person, markers = np.arange(240) // 3, families(rng, 20, 4, 200)
    kinship = smhd.kinship(pd.DataFrame(markers).rename_axis("person"))
    while True:
        own = 0.5 * effects(rng, markers)[0] + rng.standard_normal(80)
        data = pd.DataFrame({"person": person, "y": own[person] + 0.6 * rng.standard_normal(240)})
        results, block = smhd.gls("y ~ 1", data, kinship=kinship).fit(), rng.binomial(2, 0.3, (80, 20))[person]
        yield {
            "global test": rejects(results.hd_global_test(add=block, n_resamples=99, rng=rng)),
            "each column": np.mean(results.hd_column_test(add=block, correction=None)["pvalue"] <= 0.05),
        }


def tables(simulate):
    settings = grid(matrices=(1,), errors=("normal",), total=(0, 0.05, 0.3, 0.8))
    settings += grid(matrices=(1,), errors=("log-normal",), total=(0, 0.3))
    yield (
        "h2_single",
        pivoted([(s, {"": f["total covered"]}) for s, f in simulate(shares, settings, 1000, 100)], "total"),
    )
    settings = grid(matrices=(2,), errors=("normal",), total=(0, 0.15, 0.8))
    settings += grid(matrices=(4,), errors=("normal",), total=(0.05,))
    yield "h2_parts", rates(simulate(shares, settings, 300, 50))
    settings = grid(samples=("same",), errors=("normal",), truth=(0, 0.5, 0.9))
    settings += grid(samples=("same",), errors=("log-normal",), truth=(0, 0.9))
    settings += grid(samples=("overlapping", "separate"), errors=("normal",), truth=(0.5,))
    yield "genetic_correlation", rates(simulate(correlation, settings, 500, 50))
    yield "repeated_records", rates(simulate(repeated_records, [{}], 1000, 50))
