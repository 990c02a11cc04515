"""Size and power of the tests of coefficients on real designs, the published calibration beside the default."""

import numpy as np
import pandas as pd

from tests import datasets
from tests.tools import Refit, count_fit, null_errors, rejects, standardized

from .engine import grid, tabulate

DESIGNS = ("riboflavin", "eye", "wheat", "growth")
ERRORS = ("normal", "t5", "exponential", "log-normal", "unequal variance", "clusters of 3")
PUBLISHED = {"method": "lan-wang-tsai", "calibration": "asymptotic"}


def size(rng, design, controls, errors, rows=None):
    """`controls` counts the intercept. With 99 draws the 5% level is attained exactly."""
    x = datasets.design(design)[:rows]
    draw, options = null_errors(x, errors)
    refit, kept = Refit(x, **options), {"controls": slice(controls)}
    while True:
        full = refit(draw(rng))
        yield {
            "published": rejects(full.hd_global_test(**kept, **PUBLISHED)),
            "default": rejects(full.hd_global_test(**kept, n_resamples=99, rng=rng)),
        }


def glm_size(rng, design, controls, response):
    x = datasets.design(design)
    while True:
        null, block = count_fit(rng, x, controls - 1, response), x[:, controls - 1 :]
        yield {
            "published": rejects(null.hd_global_test(add=block, **PUBLISHED)),
            "default": rejects(null.hd_global_test(add=block, n_resamples=99, rng=rng)),
        }


def power(rng, design, signal):
    x = datasets.design(design)
    unit = standardized(x)
    left = np.linalg.svd(unit, full_matrices=False)[0][:, : np.linalg.matrix_rank(unit)]
    middle = left[:, left.shape[1] // 8 : left.shape[1] // 2]
    direction = {
        "dense": lambda: unit @ rng.standard_normal(unit.shape[1]),
        "single column": lambda: unit[:, rng.integers(unit.shape[1])],
        "top factor": lambda: left[:, 0],
        "middle of the spectrum": lambda: middle @ rng.standard_normal(middle.shape[1]),
    }[signal]
    refit = Refit(x)

    def test(strength):
        mean = direction()
        full = refit(strength * mean / np.linalg.norm(mean) + rng.standard_normal(len(x)))
        return full, full.hd_global_test(n_resamples=399, rng=rng)

    # A search sets the signal where the best member has a power near 0.7, so that the gaps are at their widest.
    low, high = 1.0, 100.0
    for _ in range(6):
        strength = np.sqrt(low * high)
        best = pd.concat([test(strength)[1].components["pvalue"] <= 0.05 for _ in range(25)], axis=1).mean(axis=1).max()
        low, high = (strength, high) if best < 0.7 else (low, strength)
    while True:
        full, adaptive = test(strength)
        members = (adaptive.components["pvalue"] <= 0.05).to_dict()
        yield {"published": rejects(full.hd_global_test(**PUBLISHED)), "adaptive": rejects(adaptive), **members}


def _power_table(outcomes):
    rows = []
    for setting, figures in outcomes:
        published, adaptive = figures.pop("published"), figures.pop("adaptive")
        best = max(figures, key=lambda name: figures[name].mean)
        rows.append(setting | {"published": published, "adaptive": adaptive, "best member": best})
        rows[-1] |= {"its power": figures[best], "gap": f"{figures[best].mean - adaptive.mean:.3f}"}
    return pd.DataFrame(rows)


def tables(simulate):
    yield "size", tabulate(simulate(size, grid(design=DESIGNS, controls=(1, 8), errors=ERRORS), 2000))
    signals = ("dense", "single column", "top factor", "middle of the spectrum")
    yield "power", _power_table(simulate(power, grid(design=DESIGNS, signal=signals), 400))
    responses = ("logistic", "poisson", "overdispersed")
    yield "size_glm", tabulate(simulate(glm_size, grid(design=DESIGNS[:2], controls=(4,), response=responses), 1000))
    hard = grid(design=("eye",), rows=(60,), controls=(20, 40), errors=("normal", "log-normal", "unequal variance"))
    hard += grid(design=("eye",), rows=(20,), controls=(1, 8), errors=("normal", "log-normal"))
    hard += grid(design=("eye",), rows=(120,), controls=(1, 8), errors=[f"clusters of {n}" for n in (8, 15, 24)])
    yield "size_hard", tabulate(simulate(size, hard, 2000))
