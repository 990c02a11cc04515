"""The column table where the columns' scores differ in variance, and its intervals after Cox models."""

from unittest.mock import patch

import numpy as np

from tests import datasets
from tests.tools import carriers, fit, rejects, standardized

from .effects import cox
from .engine import grid, pivoted, rates
from .real_columns import holm

DESIGNS = ("30 classes", "two-way", "unequal variances")


def mixed_levels(rng, design, noisy, quiet):
    """Columns whose scores are noisy, then quiet ones; the errors; and the options of the fit."""
    if design == "unequal variances":
        loud = np.arange(600) < 300
        x = rng.standard_normal((600, noisy + quiet)) * (loud[:, None] == (np.arange(noisy + quiet) < noisy))
        return x, rng.standard_normal(600) * (1 + 2 * loud), {}
    count = 30 if design == "two-way" else int(design.split()[0])
    group, period = np.divmod(np.arange(count * 20), 20)
    x = np.hstack([rng.standard_normal((count, noisy))[group], rng.standard_normal((len(group), quiet))])
    errors = rng.standard_normal(len(group)) + 0.7 * rng.standard_normal(count)[group]
    if design == "two-way":
        x[:, : noisy // 2] = rng.standard_normal((20, noisy // 2))[period]
        errors, group = errors + 0.7 * rng.standard_normal(20)[period], np.column_stack([group, period])
    return x, errors, {"cov_type": "cluster", "cov_kwds": {"groups": group}}


def with_signal(x, errors, design):
    """In the last column, of a size that Holm's method finds about half of the time."""
    size = {"30 classes": 5.0, "two-way": 7.0, "unequal variances": 3.4}[design]
    return errors + size * x[:, -1] / np.linalg.norm(x[:, -1])


def columns(rng, design, noisy, quiet):
    draws = {"n_resamples": 199, "rng": rng}
    while True:
        x, errors, options = mixed_levels(rng, design, noisy, quiet)
        null, other = fit(errors, **options), fit(with_signal(x, errors, design), **options)
        table = other.hd_column_test(add=x, **draws)
        yield {
            "family-wise error": null.hd_column_test(add=x, **draws)["reject"].any(),
            "power": table["reject"].iloc[-1],
            "Holm's power": holm(table["pvalue"])[-1],
            "global test's size": rejects(null.hd_global_test(add=x, **draws)),
            "global test's power": rejects(other.hd_global_test(add=x, **draws)),
        }


def sets(rng, design):
    """Five sets of two noisy columns, and one of two quiet ones."""
    members = {at: [2 * at, 2 * at + 1] for at in range(6)}
    while True:
        x, errors, options = mixed_levels(rng, design, 10, 2)
        null, other = (
            fit(y, **options).hd_set_test(members, add=x, correction="maxt", n_resamples=399, rng=rng)
            for y in (errors, with_signal(x, errors, design))
        )
        yield {
            "family-wise error": null["reject"].any(),
            "power": other["reject"].iloc[-1],
            "Holm's power": holm(other["pvalue"])[-1],
        }


def shrinkage(rng, design):
    """Power for each threshold of evidence. At zero nearly every score has its own variance, and at infinity none."""
    real = standardized(datasets.design(design)) if design not in DESIGNS else None
    while True:
        if real is None:
            x, errors, options = mixed_levels(rng, design, 5, 1)
            null = fit(with_signal(x, errors, design), **options)
        else:
            x = np.roll(real, rng.integers(real.shape[1]), axis=1)
            null = fit(np.sqrt(22 / len(x)) * x[:, -1] + rng.standard_normal(len(x)))
        row = {}
        for evident in (0, 1.5, 2.5, 1e6):
            with patch("statsmodels_hd.coefficients.studentizing._EVIDENT", evident):
                row["never" if evident > 4 else evident] = null.hd_column_test(add=x, n_resamples=99)["reject"].iloc[-1]
        yield row


def favour(rng, effect):
    """Power among 100 rare columns and 100 normal ones, by the divisor of the noisiest columns' share of the level."""
    while True:
        x = np.hstack([carriers(rng, 400, [12] * 100), rng.standard_normal((400, 100))])
        column, size = {"in a rare column": (0, 2.0), "in a normal column": (-1, 0.2)}[effect]
        null, row = fit(size * x[:, column] + rng.standard_normal(400)), {}
        for divisor in (2, 8, 1e9):
            with patch("statsmodels_hd.coefficients.studentizing._FAVOUR", divisor):
                rejected = null.hd_column_test(add=x, n_resamples=99)["reject"]
            row["no share" if divisor > 8 else divisor] = rejected.iloc[column]
        yield row


def hazard_ratio(rng, ratio, carriers):
    """600 rows, one control, and about 40% censored."""
    while True:
        age, marker = rng.standard_normal(600), 1.0 * (np.arange(600) < 600 * carriers)
        time, censored = rng.exponential(size=600) / ratio**marker / np.exp(0.4 * age), rng.exponential(1.5, 600)
        row = cox(np.minimum(time, censored), time < censored, age[:, None]).hd_column_test(add=marker, correction=None)
        yield {"coverage": row["lower"].item() <= np.log(ratio) <= row["upper"].item()}


def tables(simulate):
    settings = [setting | {"quiet": setting["noisy"] // 5} for setting in grid(design=DESIGNS, noisy=(5, 50))]
    yield "step_down", rates(simulate(columns, settings, 1000))
    yield "step_down_sets", rates(simulate(sets, grid(design=DESIGNS[::2]), 200))
    real = ("riboflavin", "eye") * datasets.FOLDER.is_dir()
    yield "step_down_shrinkage", rates(simulate(shrinkage, grid(design=(DESIGNS[-1], *real)), 300))
    yield "step_down_favour", rates(simulate(favour, grid(effect=("in a rare column", "in a normal column")), 200))
    outcomes = simulate(hazard_ratio, grid(ratio=(1, 2, 5), carriers=(0.02, 0.1, 0.5)), 1000)
    yield "cox_columns", pivoted(outcomes, "carriers")
