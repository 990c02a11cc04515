"""Coverage of the default intervals under unequal variances, clusters and skew."""

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from tests import datasets
from tests.tools import Refit, covers, rejects, repeated, standardized

from .engine import grid, rates
from .robust_designs import DESIGNS, SPREADS, errors_for, regressors


def coverage(rng, design, spread, errors):
    """The design stays. The coefficients are drawn anew, with a signal-to-noise ratio of 0.1 (weak) or 5 (strong)."""
    x = regressors(rng, design)
    draw, options = errors_for(design, x, spread, errors)
    refit, centred = Refit(x, **options), x - x.mean(axis=0)
    while True:
        row = {}
        for name, snr in (("weak", 0.1), ("strong", 5)):
            beta = rng.standard_normal(x.shape[1])
            beta *= np.sqrt(snr * (len(x) - 1)) / np.linalg.norm(centred @ beta)
            full = refit(x @ beta + draw(rng))
            row[f"norm, {name}"] = covers(full.norm_beta_ci(), np.linalg.norm(beta))
            row[f"fve, {name}"] = covers(full.fve_ci(), snr / (1 + snr))
        yield dict(sorted(row.items())) | {"variance": covers(full.error_variance_ci(), 1)}


def others(rng, design, spread):
    """The ball, the signal strength, and the methods for two fits: a second sample, and a second response."""
    x = regressors(rng, design)
    (draw, options), rows = errors_for(design, x, spread), np.roll(np.arange(len(x)), 1)
    moved = {**options, "cov_kwds": {"groups": options["cov_kwds"]["groups"][rows]}} if options else {}
    one, same, apart = Refit(x, **options), Refit(x, **options), Refit(x[rows], **moved)
    while True:
        beta, across = np.linalg.qr(rng.standard_normal((x.shape[1], 2)))[0].T
        e, f, turned = draw(rng), draw(rng), 0.6 * beta + 0.8 * across
        full = one(x @ beta + e)
        yield {
            "ball": full.beta_region().contains(beta),
            "strength": covers(full.signal_strength_ci(), np.var(x @ beta, ddof=1)),
            "size, two samples": rejects(smhd.compare_beta_test(full, apart((x @ beta + 2 * f)[rows]))),
            "size, two responses": rejects(smhd.compare_beta_test(full, same(x @ beta + e + f))),
            "cosine": covers(smhd.coheritability_ci(full, apart((x @ turned + f)[rows])), 0.6),
        }


def lengths(rng, design, columns):
    """Normal errors of one variance on a design's first columns, which explain half of the response."""
    x = standardized(datasets.design(design))[:, :columns]
    refit = Refit(x)
    while True:
        signal = x @ rng.standard_normal(columns)
        full, row = refit(signal / signal.std(ddof=1) + rng.standard_normal(len(x))), {}
        for name, found, truth in (("variance", full.error_variance_ci(), 1), ("fve", full.fve_ci(), 0.5)):
            row[name] = covers(found, truth)
            row |= {f"{name} length": found.upper - found.lower, f"{name} estimate": found.estimate}
        yield row


def beside_the_estimate(design, columns, count):
    """Coverage, and the median length over that of the central 95% of the estimates."""
    table, row = repeated(lengths(np.random.default_rng(0), design, columns), count), {}
    for name in ("variance", "fve"):
        ratio = table[f"{name} length"].median() / np.ptp(table[f"{name} estimate"].quantile([0.025, 0.975]))
        row[name] = f"{table[name].mean():.3f} / {ratio:.2f}"
    return {"design": design, "columns": columns} | row


def tables(simulate):
    count = 4 if simulate.quick else 1000
    yield "robust_length", pd.DataFrame([beside_the_estimate(*each, count) for each in (("growth", 40), ("eye", 60))])
    settings = grid(errors=("normal",), design=DESIGNS, spread=SPREADS)
    settings += grid(errors=("normal",), design=("star98",), spread=("leverage odds",))
    settings += grid(errors=("log-normal",), design=DESIGNS, spread=("equal",))
    yield "robust_coverage", rates(simulate(coverage, settings, 500))
    settings = grid(design=("eye", "t3 rows"), spread=("equal", "leverage", "clusters"))
    yield "robust_others", rates(simulate(others, settings, 500))
