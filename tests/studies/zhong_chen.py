"""Zhong and Chen (2011), tables 1 to 5. Their random weights are unpublished, so β is scaled to their SNR."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg

import statsmodels_hd as smhd
from statsmodels_hd.reading.adapters import read_fit
from tests.tools import ERRORS, Refit, rejects

from .engine import beside, compared

# By n, p and T: the SNR of three non-sparse and three sparse β.
SNRS = {
    (40, 34, 10): ".96 1.92 2.89 .59 1.19 1.78",
    (40, 34, 20): "4.31 8.62 12.94 1.41 2.82 4.23",
    (60, 54, 10): "1.48 2.95 4.44 .81 1.63 2.44",
    (60, 54, 20): "8.19 16.38 24.57 2.22 4.45 6.68",
    (80, 76, 10): "1.25 2.51 3.76 .62 1.25 1.87",
    (80, 76, 20): "6.19 12.39 18.58 1.67 3.35 5.03",
    (40, 310, 10): ".3 .61 .92 .16 .32 .48",
    (40, 310, 20): "1.99 3.99 5.98 .58 1.17 1.75",
    (60, 400, 10): ".49 .98 1.47 .27 .54 .82",
    (60, 400, 20): "2.51 5.03 7.54 .6 1.21 1.82",
    (80, 550, 10): ".55 1.11 1.66 .35 .7 1.05",
    (80, 550, 20): "4.02 8.05 12.08 1.05 2.11 3.17",
}
# By the errors, n, p and T: the rates of each test for the same seven β, in percent.
RATES = {
    ("normal", 40, 34, 10): {"F": "5 16 31 41 8 12 17", "EB": "4 19 36 48 12 19 29", "ZC": "6 26 44 57 18 27 38"},
    ("normal", 40, 34, 20): {"F": "5 19 35 51 9 15 20", "EB": "4 65 90 97 25 43 60", "ZC": "7 71 93 98 32 52 68"},
    ("normal", 60, 54, 10): {"F": "5 21 43 62 9 13 18", "EB": "3 26 53 70 14 26 40", "ZC": "6 34 62 80 22 36 50"},
    ("normal", 60, 54, 20): {"F": "5 28 53 72 9 18 22", "EB": "4 92 100 100 42 68 85", "ZC": "6 95 100 100 50 76 90"},
    ("normal", 80, 76, 10): {"F": "6 19 34 52 7 10 13", "EB": "3 24 48 68 11 22 32", "ZC": "6 33 56 77 17 33 44"},
    ("normal", 80, 76, 20): {"F": "4 25 41 56 9 11 16", "EB": "4 87 99 100 34 57 80", "ZC": "6 91 100 100 42 67 87"},
    ("normal", 40, 310, 10): {"EB": "0 1 1 5 1 1 1", "ZC": "6 9 15 21 8 12 11"},
    ("normal", 40, 310, 20): {"EB": "2 26 47 62 5 9 12", "ZC": "6 46 68 81 15 23 30"},
    ("normal", 60, 400, 10): {"EB": "1 2 5 8 1 2 4", "ZC": "5 14 23 31 8 14 18"},
    ("normal", 60, 400, 20): {"EB": "1 30 63 83 5 9 14", "ZC": "5 54 82 93 16 25 35"},
    ("normal", 80, 550, 10): {"EB": "0 2 8 13 2 3 5", "ZC": "5 15 29 37 10 16 25"},
    ("normal", 80, 550, 20): {"EB": "2 63 91 98 11 25 38", "ZC": "6 79 96 99 24 46 58"},
    ("gamma", 40, 34, 10): {"F": "4 14 30 47 7 14 15", "EB": "4 22 36 49 13 22 29", "ZC": "5 28 45 59 20 31 40"},
    ("gamma", 40, 34, 20): {"F": "5 20 35 52 9 13 21", "EB": "4 67 88 95 26 49 62", "ZC": "6 73 92 96 35 58 70"},
    ("gamma", 60, 54, 10): {"F": "6 22 46 63 9 11 15", "EB": "3 29 55 73 15 30 45", "ZC": "6 39 63 79 23 40 56"},
    ("gamma", 60, 54, 20): {"F": "5 28 53 72 9 17 24", "EB": "4 90 99 100 42 69 86", "ZC": "6 93 99 100 49 76 91"},
    ("gamma", 80, 76, 10): {"F": "4 21 38 51 6 10 12", "EB": "3 23 48 68 11 24 35", "ZC": "6 31 58 75 18 33 48"},
    ("gamma", 80, 76, 20): {"F": "5 24 41 59 8 12 14", "EB": "4 86 98 100 37 65 77", "ZC": "6 90 98 100 43 72 84"},
    ("gamma", 40, 310, 10): {"EB": "1 1 3 5 1 1 2", "ZC": "6 12 19 24 8 10 14"},
    ("gamma", 40, 310, 20): {"EB": "1 24 52 69 5 11 14", "ZC": "6 45 70 83 16 25 33"},
    ("gamma", 60, 400, 10): {"EB": "1 2 5 10 2 2 4", "ZC": "4 13 24 36 9 12 20"},
    ("gamma", 60, 400, 20): {"EB": "1 35 65 82 4 10 18", "ZC": "4 57 82 93 15 25 38"},
    ("gamma", 80, 550, 10): {"EB": "1 3 7 16 1 3 6", "ZC": "5 16 23 40 10 17 25"},
    ("gamma", 80, 550, 20): {"EB": "2 67 91 97 10 27 39", "ZC": "5 82 97 99 24 48 60"},
}
# By the rows in a cell, p and the errors: the size, and then (SNR, power) for each β.
FACTORIAL = {
    (20, 100, "normal"): "6  3.05 65 6.1 88 9.16 96  .7 20 1.41 29 2.12 44",
    (30, 100, "normal"): "6  4.58 85 9.16 98 13.74 100  1.06 26 2.12 48 3.18 65",
    (20, 150, "normal"): "6  2.59 57 5.18 84 7.78 94  .57 15 1.14 28 1.71 35",
    (30, 150, "normal"): "6  3.89 77 7.78 97 11.67 99  .85 21 1.71 39 2.57 54",
    (20, 200, "normal"): "7  2.28 50 4.57 78 6.86 89  .49 14 .98 22 1.47 31",
    (30, 200, "normal"): "6  3.43 73 6.86 94 10.29 99  .73 18 1.47 35 2.21 48",
    (20, 100, "gamma"): "7  3.05 66 6.1 86 9.16 95  .7 15 1.41 31 2.12 47",
    (30, 100, "gamma"): "5  4.58 83 9.16 97 13.74 99  1.06 28 2.12 48 3.18 66",
    (20, 150, "gamma"): "7  2.59 57 5.18 81 7.78 93  .57 16 1.14 28 1.71 37",
    (30, 150, "gamma"): "5  3.89 78 7.78 96 11.67 99  .85 22 1.71 39 2.57 57",
    (20, 200, "gamma"): "5  2.28 53 4.57 77 6.86 89  .49 14 .98 24 1.47 30",
    (30, 200, "gamma"): "6  3.43 74 6.86 93 10.29 98  .73 18 1.47 32 2.21 48",
}
MEANS = np.random.default_rng(0).uniform(2, 3, 550)
KINDS = ["null"] + ["non-sparse"] * 3 + ["sparse"] * 3
AS_PUBLISHED = {"method": "zhong-chen", "calibration": "asymptotic", "standardize": False}


def cases(line):
    """Rows of SNR and rejection rate."""
    return np.array([0, *line.split()], dtype=float).reshape(-1, 2) / [1, 100]


def loadings(rng, p, order):
    """Γ of the moving average (6.2)."""
    weights = rng.random(order)
    return linalg.toeplitz(np.append(weights[0], np.zeros(p - 1)), np.append(weights, np.zeros(p - 1)))


def responses(rng, n, p, orders, snrs, errors):
    """A design with one cell for each order, and a function that gives a response for each SNR. Here σ = 1.

    The loadings are scaled so that the first non-sparse β has the published ‖β‖² / σ², and the columns have the means
    of (6.2). Only a fit without an intercept notices either.
    """
    gammas = [loadings(rng, p, order) for order in orders]
    noise = np.sqrt(sum(2 * np.sum((gamma @ gamma.T) ** 2) for gamma in gammas))
    betas = []
    for kind, snr in zip(KINDS, snrs, strict=True):
        beta = np.arange(p) < (5 if kind == "sparse" else p // 2)
        reached = n * sum(np.sum((gamma @ (beta @ gamma)) ** 2) for gamma in gammas) / noise
        betas.append(beta * np.sqrt(snr / reached))
    scale = np.linalg.norm(betas[1]) / np.sqrt(0.02 / 4)
    x = scale * np.vstack([rng.standard_normal((n, gamma.shape[1])) @ gamma.T for gamma in gammas])
    x += MEANS[:p]
    draw = ERRORS["normal" if errors == "normal" else "exponential"]
    return x, lambda: (x @ beta / scale + draw(rng, len(x)) for beta in betas)


def simple(rng, errors, n, p, order):
    x, draw = responses(rng, n, p, [order], [0, *map(float, SNRS[n, p, order].split())], errors)
    refit, uncentred = Refit(x), Refit(x, intercept=False)
    while True:
        row = {}
        for case, y in enumerate(draw()):
            full = read_fit(refit(y))
            row[f"ZC {case}"] = rejects(smhd.hd_global_test(full, **AS_PUBLISHED))
            row[f"EB {case}"] = rejects(
                smhd.hd_global_test(full, method="goeman", calibration="exact", standardize=False)
            )
            if p < n:
                row[f"F {case}"] = rejects(uncentred(y).hd_global_test(method="f"))
        yield row


def factorial(rng, n, p, errors):
    x, draw = responses(rng, n, p, [10, 15, 20, 25], cases(FACTORIAL[n, p, errors])[:, 0], errors)
    refit, cells = Refit(x), np.repeat([0, 1, 2, 3], n)
    while True:
        tests = (refit(y + cells).hd_global_test(cells=cells, **AS_PUBLISHED) for y in draw())
        yield {f"ZC {case}": rejects(test) for case, test in enumerate(tests)}


def _simple_rows(outcomes):
    """Their EB test has another calibration than ours, so there is no z for it."""
    for setting, figures in outcomes:
        errors, *shape = setting.values()
        for case, snr in enumerate(["0", *SNRS[tuple(shape)].split()]):
            row = dict(zip(("n", "p", "T"), shape, strict=True)) | {"β": KINDS[case], "SNR": float(snr)}
            for test, rates in reversed(RATES[(errors, *shape)].items()):
                row |= beside(test, compared(int(rates.split()[case]) / 100, figures[f"{test} {case}"], 1000, 0.005))
            del row["EB z"]
            yield row


def _factorial_rows(outcomes):
    for setting, figures in outcomes:
        for case, (snr, rate) in enumerate(cases(FACTORIAL[tuple(setting.values())])):
            yield (
                setting
                | {"β": KINDS[case], "SNR": snr}
                | beside("ZC", compared(rate, figures[f"ZC {case}"], 1000, 0.005))
            )


def tables(simulate):
    for number, (narrow, errors) in enumerate(product((True, False), ("normal", "gamma")), 1):
        settings = [{"errors": errors, "n": n, "p": p, "order": order} for n, p, order in SNRS if (p < n) == narrow]
        yield f"zhong_chen_{number}", pd.DataFrame(_simple_rows(simulate(simple, settings, 300, 3)))
    settings = [{"n": n, "p": p, "errors": errors} for n, p, errors in FACTORIAL]
    yield "zhong_chen_5", pd.DataFrame(_factorial_rows(simulate(factorial, settings, 600, 3)))
