"""What the robust intervals cost in Guo and Cheng's settings, where the variances are equal."""

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from tests.tools import Refit, covers

from .engine import grid
from .guo_cheng import CASES, population

INTERVALS = {"norm": smhd.norm_beta_ci, "fve": smhd.fve_ci, "variance": smhd.error_variance_ci}
INTERVALS["strength"] = smhd.signal_strength_ci
# Lengths vary little, so one replication in this many has the finite-sample interval too.
_EVERY = 10


def trial(rng, case, p, n=400):
    beta, strength, draw = population(case, n, p)
    truths = {"norm": np.linalg.norm(beta), "fve": strength / (1 + strength), "variance": 1, "strength": strength}
    refit = Refit(draw(rng))
    while True:
        for compared in np.arange(_EVERY) == 0:
            x, errors = draw(rng), rng.standard_t(16, n) / np.sqrt(8 / 7) if case == "III" else rng.standard_normal(n)
            full, row = refit(x @ beta + errors, x), {}
            for name in (name for name, truth in truths.items() if not np.isnan(truth)):
                robust = INTERVALS[name](full)
                row[name] = covers(robust, truths[name])
                if compared:
                    plain = INTERVALS[name](full, calibration="finite-sample")
                    row[f"{name} length"] = (robust.upper - robust.lower) / (plain.upper - plain.lower)
            yield row


def tables(simulate):
    rows = [
        setting | {name: f"{f[name].mean:.3f} / {f[f'{name} length'].mean:.2f}" for name in INTERVALS if name in f}
        for setting, f in simulate(trial, grid(case=CASES, p=(4, 160)), 500)
    ]
    yield "robust_price", pd.DataFrame(rows)
