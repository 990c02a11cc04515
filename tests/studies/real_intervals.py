"""Coverage of the intervals on small and on real designs, the published calibration beside the default."""

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from tests import data
from tests.tools import ERRORS, Refit, covers, rejects, standardized

from .engine import grid, tabulate

DESIGNS = ("60 x 4", "90 x 61", "100 x 90", "growth", "star98")


def coverage(rng, design, snr, errors):
    """The norm is judged on a real design itself. The others draw Gaussian rows with its covariance."""
    fixed = None if design[0].isdigit() else standardized(data.design(design))
    n, p = map(int, design.split(" x ")) if fixed is None else fixed.shape
    root = np.eye(p) if fixed is None else np.linalg.qr(fixed, mode="r") / np.sqrt(n)
    random, own = Refit(rng.standard_normal((n, p))), None if fixed is None else Refit(fixed)
    while True:
        beta, x, noise = rng.standard_normal(p), rng.standard_normal((n, p)) @ root, ERRORS[errors](rng, n)
        beta *= np.sqrt(snr) / np.linalg.norm(root @ beta)
        full = random(x @ beta + noise, x)
        cases = {
            "norm": (smhd.norm_beta_ci, full if own is None else own(fixed @ beta + noise), np.linalg.norm(beta)),
            "fve": (smhd.fve_ci, full, snr / (1 + snr)),
            "strength": (smhd.signal_strength_ci, full, snr),
            "variance": (smhd.error_variance_ci, full, 1),
        }
        yield {
            f"{name} {label}": covers(interval(results, calibration=calibration), truth)
            for name, (interval, results, truth) in cases.items()
            for label, calibration in (("published", "asymptotic"), ("default", "auto"))
        }


def wide(rng, design, method, fve):
    """Each method under its own assumption: random coefficients for REML, and independent columns otherwise."""
    x = standardized(data.design(design)) if method == "reml" else rng.standard_normal((150, 300))
    refit = Refit(x)
    while True:
        beta = rng.standard_normal(x.shape[1])
        if method == "reml":
            full = refit(
                x @ beta * np.sqrt(fve / len(beta) * (1 - 1 / len(x))) + np.sqrt(1 - fve) * rng.standard_normal(len(x))
            )
        else:
            x = rng.standard_normal(x.shape)
            full = refit(x @ beta * np.sqrt(fve / (beta @ beta)) + np.sqrt(1 - fve) * rng.standard_normal(len(x)), x)
        result = full.fve_ci(method=method)
        yield {"coverage": covers(result, fve), "length": result.upper - result.lower}


def two_samples(rng, design, snr):
    """The second sample has twice the error variance. The cosine between the coefficients is 0.6."""
    if design[0].isdigit():
        x, z = rng.standard_normal((2, *map(int, design.split(" x "))))
    else:
        x = standardized(data.design(design))
        z = x[rng.permutation(len(x))]
    one, two = Refit(x), Refit(z)
    while True:
        first, across = np.linalg.qr(rng.standard_normal((x.shape[1], 2)))[0].T * np.sqrt(snr)
        errors = rng.standard_normal((2, len(x))) * [[1], [np.sqrt(2)]]
        full, row = one(x @ first + errors[0]), {}
        for label, calibration in (("published", "asymptotic"), ("default", "auto")):
            row[f"size {label}"] = rejects(full.compare_beta_test(two(z @ first + errors[1]), calibration=calibration))
            other = two(z @ (0.6 * first + 0.8 * across) + errors[1])
            row[f"coverage {label}"] = covers(full.coheritability_ci(other, calibration=calibration), 0.6)
        yield row


def _paired(outcomes):
    """Each cell as published / default."""
    rows = []
    for setting, figures in outcomes:
        names = dict.fromkeys(name.rpartition(" ")[0] for name in figures)
        pairs = {name: [figures[f"{name} {label}"].mean for label in ("published", "default")] for name in names}
        rows.append(setting | {name: "{:.3f} / {:.3f}".format(*pair) for name, pair in pairs.items()})
    return pd.DataFrame(rows)


def tables(simulate):
    outcomes = simulate(coverage, grid(errors=("normal",), design=DESIGNS, snr=(0.02, 1, 20)), 800)
    settings = grid(errors=("t5", "exponential"), design=DESIGNS, snr=(0.02, 20))
    settings += grid(errors=("log-normal",), design=DESIGNS[:2], snr=(1,))
    yield "coverage", _paired(outcomes + simulate(coverage, settings, 500))
    settings = grid(design=("riboflavin", "eye"), method=("reml",), fve=(0, 0.5, 0.95))
    settings += grid(design=("150 x 300",), method=("eigenprism", "moments"), fve=(0, 0.5, 0.95))
    yield "coverage_wide", tabulate(simulate(wide, settings, 600))
    yield (
        "two_samples",
        _paired(
            simulate(two_samples, grid(design=("60 x 4", "90 x 61", "200 x 50", "growth"), snr=(0.5, 10)), 1000, 100)
        ),
    )
