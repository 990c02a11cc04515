"""Zhong and Chen (2011), tables 1, 3 and 5. Their random weights are unpublished, so β is scaled to their SNR."""

import numpy as np
import pandas as pd
from scipy import linalg

from tests.tools import Refit, rejects

from .engine import beside, compared

# By n, p and T: the size, then (SNR, power) for three non-sparse and three sparse β. Rates are in percent.
SIMPLE = {
    (40, 34, 10): "6  .96 26 1.92 44 2.89 57  .59 18 1.19 27 1.78 38",
    (40, 34, 20): "7  4.31 71 8.62 93 12.94 98  1.41 32 2.82 52 4.23 68",
    (60, 54, 10): "6  1.48 34 2.95 62 4.44 80  .81 22 1.63 36 2.44 50",
    (60, 54, 20): "6  8.19 95 16.38 100 24.57 100  2.22 50 4.45 76 6.68 90",
    (80, 76, 10): "6  1.25 33 2.51 56 3.76 77  .62 17 1.25 33 1.87 44",
    (80, 76, 20): "6  6.19 91 12.39 100 18.58 100  1.67 42 3.35 67 5.03 87",
    (40, 310, 10): "6  .3 9 .61 15 .92 21  .16 8 .32 12 .48 11",
    (40, 310, 20): "6  1.99 46 3.99 68 5.98 81  .58 15 1.17 23 1.75 30",
    (60, 400, 10): "5  .49 14 .98 23 1.47 31  .27 8 .54 14 .82 18",
    (60, 400, 20): "5  2.51 54 5.03 82 7.54 93  .6 16 1.21 25 1.82 35",
    (80, 550, 10): "5  .55 15 1.11 29 1.66 37  .35 10 .7 16 1.05 25",
    (80, 550, 20): "6  4.02 79 8.05 96 12.08 99  1.05 24 2.11 46 3.17 58",
}
# Table 1's F test, for the same seven β.
F_TEST = {
    (40, 34, 10): "5 16 31 41 8 12 17",
    (40, 34, 20): "5 19 35 51 9 15 20",
    (60, 54, 10): "5 21 43 62 9 13 18",
    (60, 54, 20): "5 28 53 72 9 18 22",
    (80, 76, 10): "6 19 34 52 7 10 13",
    (80, 76, 20): "4 25 41 56 9 11 16",
}
# By the rows in a cell, p and the errors.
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
    """A design with one cell for each order, and a function that gives a response for each SNR. Here σ = 1."""
    gammas = [loadings(rng, p, order) for order in orders]
    x = np.vstack([rng.standard_normal((n, gamma.shape[1])) @ gamma.T for gamma in gammas])
    noise = np.sqrt(sum(2 * np.sum((gamma @ gamma.T) ** 2) for gamma in gammas))
    means = []
    for kind, snr in zip(KINDS, snrs, strict=True):
        beta = np.arange(p) < (5 if kind == "sparse" else p // 2)
        reached = n * sum(np.sum((gamma @ (beta @ gamma)) ** 2) for gamma in gammas) / noise
        means.append(x @ beta * np.sqrt(snr / reached))
    draw = rng.standard_normal if errors == "normal" else rng.standard_exponential
    return x, lambda: (mean + draw(len(x)) for mean in means)


def simple(rng, n, p, order):
    x, draw = responses(rng, n, p, [order], cases(SIMPLE[n, p, order])[:, 0], "normal")
    refit = Refit(x)
    while True:
        row = {}
        for case, y in enumerate(draw()):
            row[f"ZC {case}"] = rejects(refit(y).hd_global_test(**AS_PUBLISHED))
            if p < n:
                row[f"F {case}"] = rejects(refit(y).hd_global_test(method="f"))
        yield row


def factorial(rng, n, p, errors):
    x, draw = responses(rng, n, p, [10, 15, 20, 25], cases(FACTORIAL[n, p, errors])[:, 0], errors)
    refit, cells = Refit(x), np.repeat([0, 1, 2, 3], n)
    while True:
        tests = (refit(y + cells).hd_global_test(cells=cells, **AS_PUBLISHED) for y in draw())
        yield {f"ZC {case}": rejects(test) for case, test in enumerate(tests)}


def _rows(outcomes, source):
    for setting, figures in outcomes:
        key = tuple(setting.values())
        for case, (snr, rate) in enumerate(cases(source[key])):
            row = (
                setting
                | {"β": KINDS[case], "SNR": snr}
                | beside("ZC", compared(rate, figures[f"ZC {case}"], 1000, 0.005))
            )
            if key in F_TEST:
                row |= beside("F", compared(int(F_TEST[key].split()[case]) / 100, figures[f"F {case}"], 1000, 0.005))
            yield row


def tables(simulate):
    for name, narrow in (("zhong_chen_1", True), ("zhong_chen_3", False)):
        settings = [{"n": n, "p": p, "order": order} for n, p, order in SIMPLE if (p < n) == narrow]
        yield name, pd.DataFrame(_rows(simulate(simple, settings, 600, 3), SIMPLE)).rename(columns={"order": "T"})
    settings = [{"n": n, "p": p, "errors": errors} for n, p, errors in FACTORIAL]
    yield "zhong_chen_5", pd.DataFrame(_rows(simulate(factorial, settings, 600, 3), FACTORIAL))
