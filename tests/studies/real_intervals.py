"""Coverage of the intervals on small and on real designs, the published calibration beside the finite-sample one."""

import numpy as np

import statsmodels_hd as smhd
from tests import datasets
from tests.tools import ERRORS, Refit, covers, standardized

from .engine import grid, paired, tabulate

DESIGNS = ("60 x 4", "90 x 61", "100 x 90", "growth", "star98")


def coverage(rng, design, snr, errors):
    """The norm is judged on a real design itself. The others draw Gaussian rows with its covariance."""
    fixed = None if design[0].isdigit() else standardized(datasets.design(design))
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
            for label, calibration in (("published", "asymptotic"), ("finite-sample", "finite-sample"))
        }


def wide(rng, design, method, fve):
    """Each method under its own assumption: random coefficients for REML, and independent columns otherwise."""
    x = standardized(datasets.design(design)) if method == "reml" else rng.standard_normal((150, 300))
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


def tables(simulate):
    outcomes = simulate(coverage, grid(errors=("normal",), design=DESIGNS, snr=(0.02, 1, 20)), 800)
    settings = grid(errors=("t5", "exponential"), design=DESIGNS, snr=(0.02, 20))
    settings += grid(errors=("log-normal",), design=DESIGNS[:2], snr=(1,))
    yield "coverage", paired(outcomes + simulate(coverage, settings, 500))
    settings = grid(design=("riboflavin", "eye"), method=("reml",), fve=(0, 0.5, 0.95))
    settings += grid(design=("150 x 300",), method=("eigenprism", "moments"), fve=(0, 0.5, 0.95))
    yield "coverage_wide", tabulate(simulate(wide, settings, 600))
