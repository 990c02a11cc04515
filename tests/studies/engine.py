"""Seeded simulation of a grid of settings, and the comparison of its figures with published ones."""

import math
import warnings
import zlib
from dataclasses import dataclass
from itertools import product

import joblib
import numpy as np
import pandas as pd

import statsmodels_hd as smhd


def grid(**levels):
    return [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]


@dataclass(frozen=True)
class Figure:
    """A mean, its Monte Carlo standard error, and the standard deviation of one replication."""

    mean: float
    error: float
    sd: float

    def __str__(self):
        return f"{self.mean:.3f} ± {self.error:.3f}"


@dataclass(frozen=True)
class Simulator:
    """In `quick` mode it runs the first and the last setting a few times, which tests the code and proves nothing."""

    quick: bool
    n_jobs: int

    def __call__(self, trial, settings, replications, per_design=1):
        """Pairs of a setting and its figures by name.

        `trial(rng, **setting)` is a generator that yields a dict of numbers for each replication. It is started anew
        after `per_design` of them, and the errors are then computed from those groups.
        """
        if self.quick:
            settings, replications, per_design = [settings[0], settings[-1]], 4, 2
        calls = (joblib.delayed(_figures)(trial, setting, replications, per_design) for setting in settings)
        return list(zip(settings, joblib.Parallel(self.n_jobs)(calls), strict=True))


def _figures(trial, setting, replications, per_design):
    rng = np.random.default_rng(zlib.crc32(f"{trial.__name__} {setting}".encode()))
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smhd.HDWarning)
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        for index in range(replications):
            if index == 0 or (per_design > 1 and index % per_design == 0):
                stream = trial(rng, **setting)
            rows.append(next(stream))
    table = pd.DataFrame(rows, dtype=float)
    lengths = table.filter(regex=" median length$")
    table[lengths.columns] = lengths.median().to_numpy()  # A set may be unbounded.
    groups = table.groupby(table.index // per_design).mean()
    with np.errstate(invalid="ignore"):
        errors = np.maximum(groups.sem(), table.sem())
        return {name: Figure(table[name].mean(), errors[name], table[name].std()) for name in table}


def tabulate(outcomes):
    return pd.DataFrame([setting | {name: str(f) for name, f in figures.items()} for setting, figures in outcomes])


def compared(published, figure, their_replications, rounding, is_rate=True):
    """A published figure beside ours, and their gap in combined standard errors, less the published rounding."""
    if math.isnan(published):
        return {"published": "illegible", "measured": str(figure), "z": ""}
    spread = math.sqrt(published * (1 - published)) if is_rate else figure.sd
    gap = figure.mean - published
    # A rate of 0 or 1 has no spread of its own, and takes that of one event more or fewer.
    error = max(math.hypot(spread / math.sqrt(their_replications), figure.error), is_rate / their_replications)
    z = math.copysign(max(abs(gap) - rounding, 0), gap) / error
    return {"published": f"{published:g}", "measured": str(figure), "z": f"{z + 0.0:.1f}" + " (!)" * (abs(z) > 3)}


def beside(name, comparison):
    """The columns of one comparison, in a table that has several."""
    return {f"{name} {column}": text for column, text in comparison.items()}


def paired(outcomes):
    """Each cell as published / finite-sample."""
    rows = []
    for setting, figures in outcomes:
        names = dict.fromkeys(name.rpartition(" ")[0] for name in figures)
        pairs = {name: [figures[f"{name} {label}"].mean for label in ("published", "finite-sample")] for name in names}
        rows.append(setting | {name: "{:.3f} / {:.3f}".format(*pair) for name, pair in pairs.items()})
    return pd.DataFrame(rows)


def pivoted(outcomes, across):
    """One figure a cell, with the levels of one setting as the columns."""
    rows = {}
    for setting, figures in outcomes:
        others = {name: level for name, level in setting.items() if name != across}
        (figure,) = figures.values()
        rows.setdefault(tuple(others.values()), others)[setting[across]] = f"{figure.mean:.3f}"
    return pd.DataFrame(rows.values())


def rates(outcomes):
    """Like `tabulate`, for figures that share one standard error, which the text gives."""
    return pd.DataFrame([setting | {name: f"{f.mean:.3f}" for name, f in row.items()} for setting, row in outcomes])
