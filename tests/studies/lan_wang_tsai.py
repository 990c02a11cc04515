"""Lan, Wang and Tsai (2014), tables 1 and 2: the size of their test, and of Zhong and Chen's. Figures 1 and 2.

The paper does not say how it ran Zhong and Chen's test with controls, which that test does not cover. It is compared
at q = 0 only.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg

from statsmodels_hd.geometry.rank import matrix_root
from tests.tools import Refit, rejects

from .engine import beside, compared, grid, rates

# In thousandths. Rows are n = 100, 200 by p = 200, 500, 1000; columns are normal, mixture by q = 0, 8, 15.
PUBLISHED = {
    1: "66 41 45 62 59 57  59 41 36 67 52 39  65 47 41 64 56 44  "
    "61 50 48 62 62 59  57 50 42 68 62 60  53 52 55 65 56 51",
    2: "62 54 38 71 50 39  70 45 35 72 47 42  62 40 35 57 56 35  "
    "70 55 57 66 53 51  57 56 46 54 61 35  52 62 44 62 49 46",
}
ZHONG_CHEN = {1: "45 52  72 48  60 51  49 49  60 46  60 64", 2: "53 72  59 62  63 41  70 63  56 48  47 49"}
LEVELS = {"n": (100, 200), "p": (200, 500, 1000), "errors": ("normal", "mixture"), "q": (0, 8, 15)}
AS_PUBLISHED = {"calibration": "asymptotic", "standardize": False}


@cache
def root(p):
    return matrix_root(linalg.toeplitz(0.5 ** np.arange(p)))


def trial(rng, table, n, p, q):
    if table == 1:
        x = rng.exponential(size=(n, p)) @ root(p)
    else:
        kept = rng.standard_normal((n, q))
        x = np.hstack([kept, kept @ rng.standard_normal((q, p - q)) + rng.standard_normal((n, p - q)) @ root(p - q)])
    refit = Refit(x)
    while True:
        row = {}
        for errors in LEVELS["errors"]:
            y = rng.standard_normal(n) * (np.where(rng.random(n) < 0.1, 3, 1) if errors == "mixture" else 1)
            test = refit(y).hd_global_test(controls=slice(q + 1), method="lan-wang-tsai", **AS_PUBLISHED)
            row[f"LWT {errors}"] = rejects(test)
            if q == 0:
                row[f"ZC {errors}"] = rejects(refit(y).hd_global_test(method="zhong-chen", **AS_PUBLISHED))
        yield row


def power(rng, figure, beta):
    """By the signal strength β'Σβ, with 100 rows, 200 columns and no controls."""
    x = (rng.exponential(size=(100, 200)) if figure == 1 else rng.standard_normal((100, 200))) @ root(200)
    refit = Refit(x)
    while True:
        direction, row = rng.standard_normal(200) * (np.arange(200) < (5 if beta == "sparse" else 200)), {}
        signal, errors = x @ direction / np.linalg.norm(root(200) @ direction), rng.standard_normal(100)
        for name, method in (("LWT", "lan-wang-tsai"), ("ZC", "zhong-chen")):
            for strength in (0, 0.25, 0.5, 1, 1.5):
                test = refit(np.sqrt(strength) * signal + errors).hd_global_test(method=method, **AS_PUBLISHED)
                row[f"{name} {strength}"] = rejects(test)
        yield row


def tables(simulate):
    yield "lan_wang_tsai_power", rates(simulate(power, grid(figure=(1, 2), beta=("non-sparse", "sparse")), 400, 10))
    rows = []
    for setting, figures in simulate(trial, grid(table=(1, 2), n=LEVELS["n"], p=LEVELS["p"], q=LEVELS["q"]), 800, 50):
        for errors in LEVELS["errors"]:
            rows.append(setting | {"errors": errors})
            position = grid(**LEVELS).index({name: rows[-1][name] for name in LEVELS})
            value = int(PUBLISHED[setting["table"]].split()[position]) / 1000
            rows[-1] |= beside("LWT", compared(value, figures[f"LWT {errors}"], 1000, 0))
            if setting["q"] == 0:
                value = int(ZHONG_CHEN[setting["table"]].split()[position // 3]) / 1000
                rows[-1] |= beside("ZC", compared(value, figures[f"ZC {errors}"], 1000, 0))
    yield "lan_wang_tsai", pd.DataFrame(rows)
