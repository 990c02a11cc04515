"""Li and Yao (2019), tables 1 to 4 at n = 100 and 500, and tables 5 to 7."""

import math
from itertools import product

import numpy as np
import pandas as pd

from statsmodels_hd.heteroscedasticity.li_yao import ALRT, CVT
from tests.tools import Refit, rejects, residual_maker

from .engine import beside, compared, grid

RATIOS = (0.05, 0.1, 0.3, 0.5, 0.7, 0.9)
# By table, n and the columns that drive the variance: ALRT and CVT for each ratio, the last ones if fewer.
PUBLISHED = {
    (1, 100, "none"): ".0462 .0424 .05 .0464 .0498 .047 .053 .0472 .0466 .0458 .0506 .0428",
    (1, 500, "none"): ".0488 .0566 .0486 .0578 .046 .0606 .0484 .048 .056 .055 .0548 .0524",
    (2, 100, "1"): ".615 .8058 .5328 .758 .2782 .5384 .1378 .3142 .0724 .1274 .0566 .0542",
    (2, 100, "0.1p"): ".6732 .9234 .4754 .862 .2024 .6026 .06 .0916",
    (2, 500, "1"): ".997 1 .9892 1 .808 .9872 .3858 .8434 .1386 .4084 .0624 .0822",
    (2, 500, "0.1p"): "1 1 1 1 1 1 1 1 .971 1 .2534 .9602",
    (3, 100, "1"): ".945 .9276 .8436 .8694 .4006 .5922 .1658 .3038 .0824 .1138 .0574 .0504",
    (3, 100, "0.1p"): ".4086 .599 .1642 .2952 .076 .108 .0484 .0478",
    (3, 500, "1"): "1 1 1 1 .924 .9964 .449 .8192 .1332 .3102 .0502 .071",
    (3, 500, "0.1p"): "1 1 1 1 .9262 .9958 .446 .8204 .1376 .3052 .0556 .0714",
    (4, 100, "1"): ".9648 .9852 .9352 .9706 .568 .8346 .2418 .5276 .0976 .2074 .055 .0542",
    (4, 100, "0.1p"): ".7766 .9578 .4034 .786 .143 .3902 .0572 .0566",
    (4, 500, "1"): "1 1 1 1 .9932 1 .7298 .9872 .2336 .6748 .0638 .1088",
    (4, 500, "0.1p"): "1 1 1 1 .978 1 .5108 .9706 .0942 .2476",
}
# Table 5's sizes, and table 6's powers with 0.1p drivers, by the design and the table whose variances they have.
OTHER_DESIGNS = {
    ("gamma", 1): ".0468 .058 .0494 .048 .0514 .0562 .056 .0576 .056 .06 .0572 .062",
    ("gamma", 2): "1 1 1 1 1 1 1 1 .9818 1 .276 .9978",
    ("gamma", 3): "1 1 1 1 .9222 .9952 .455 .827 .141 .3236 .0582 .0812",
    ("gamma", 4): "1 1 .9992 1 .3648 .7522 .1144 .2454 .0624 .0946 .0472 .0664",
    ("uniform", 1): ".0448 .0484 .0508 .0484 .0502 .0472 .0526 .052 .0486 .0486 .047 .0426",
    ("uniform", 2): "1 1 1 1 1 1 1 1 .9576 1 .2356 .9408",
    ("uniform", 3): "1 1 1 1 .9238 .9942 .4412 .8046 .1272 .2914 .0542 .063",
    ("uniform", 4): ".6688 .9138 .391 .7128 .1006 .1902 .0712 .0866 .0542 .0588 .0484 .0456",
}
# The text has U(0, 1), which does not give table 6's powers. Of four wider ranges that we tried, U(1, 4) does.
DESIGNS = {
    "gamma": lambda rng, shape: rng.gamma(2, 2, shape),
    "uniform (0, 1)": lambda rng, shape: rng.uniform(0, 1, shape),
    "uniform (1, 4)": lambda rng, shape: rng.uniform(1, 4, shape),
}
SCALES = {
    1: lambda x: 1.0,
    2: lambda x: np.exp(0.5 * x.sum(axis=1)),
    3: lambda x: (1 + 0.5 * np.sin(10 * x).sum(axis=1)) ** 2,
    4: lambda x: (1 + 0.5 * x.sum(axis=1)) ** 2,
}
# Table 7, by setting and c: ALRT, CVT and Dette and Munk's test at n = 50, and then at n = 25.
SMALL = {
    ("S1", 0): ".047 .032 .056 .046 .020 .053",
    ("S1", 0.5): ".057 .072 .084 .051 .036 .072",
    ("S1", 1): ".131 .213 .148 .096 .093 .089",
    ("S2", 0): ".047 .032 .053 .046 .020 .052",
    ("S2", 0.5): ".601 .485 .276 .292 .206 .101",
    ("S2", 1): ".884 .792 .365 .570 .406 .094",
    ("S3", 0): ".047 .032 .054 .046 .020 .053",
    ("S3", 0.5): ".094 .135 .113 .077 .061 .076",
    ("S3", 1): ".250 .331 .198 .152 .145 .114",
}


def published(key, ratio):
    pairs = np.array(PUBLISHED[key].split(), dtype=float).reshape(-1, 2)
    return dict(zip(RATIOS[::-1], pairs[::-1], strict=False)).get(ratio)


def trial(rng, n, ratio):
    x = rng.standard_normal((n, round(n * ratio)))
    refit = Refit(x, intercept=False)
    keys = [key for key in PUBLISHED if key[1] == n and published(key, ratio) is not None]
    while True:
        row = {}
        for table, _, drivers in keys:
            chosen = rng.choice(x.shape[1], x.shape[1] // 10 if drivers == "0.1p" else 1, replace=False)
            full = refit(SCALES[table](x[:, chosen]) * rng.standard_normal(n))
            row[f"{table} {drivers} ALRT"] = rejects(full.het_test_alrt(calibration="asymptotic"))
            row[f"{table} {drivers} CVT"] = rejects(full.het_test_cvt(calibration="asymptotic"))
        yield row


def other_design(rng, design, ratio):
    """500 rows. The statistics meet the residuals directly, since a fit of each would take hours."""
    shape = 500, round(500 * ratio)
    x = DESIGNS[design](rng, shape)
    maker, drivers = residual_maker(x), math.ceil(shape[1] / 10)
    while True:
        row = {}
        for model, scale in SCALES.items():
            resid = maker @ (scale(x[:, rng.choice(shape[1], drivers, replace=False)]) * rng.standard_normal(500))
            for name, test in (("ALRT", ALRT), ("CVT", CVT)):
                mean, variance = test.limit
                row[f"{model} {name}"] = test.statistic(resid / np.linalg.norm(resid)) > mean + 1.645 * np.sqrt(
                    variance / 500
                )
        yield row


def _tables_5_and_6(simulate):
    outcomes = simulate(other_design, grid(design=DESIGNS, ratio=RATIOS), 1000, 50)
    for design, model in product(DESIGNS, SCALES):
        line = OTHER_DESIGNS[design.split()[0], model]
        pairs = dict(zip(RATIOS, np.array(line.split(), dtype=float).reshape(-1, 2), strict=True))
        for setting, figures in outcomes:
            if setting["design"] == design:
                row = {
                    "design": design,
                    "variances": f"model {model - 1}" if model > 1 else "equal",
                    "p/n": setting["ratio"],
                }
                for test, value in zip(("ALRT", "CVT"), pairs[setting["ratio"]], strict=True):
                    row |= beside(test, compared(value, figures[f"{model} {test}"], 5000, 0))
                yield row


def small_sample(rng, setting, c, n):
    x = np.linspace(0, 1, n)
    mean = 1 + (np.sin(x) if setting == "S1" else x)
    scale = {"S1": np.exp(c * x), "S2": (1 + c * np.sin(10 * x)) ** 2, "S3": (1 + c * x) ** 2}[setting]
    refit = Refit(x[:, None])
    while True:
        full = refit(mean + 0.25 * scale * rng.standard_normal(n))
        yield {
            "ALRT": rejects(full.het_test_alrt(calibration="asymptotic")),
            "CVT": rejects(full.het_test_cvt(calibration="asymptotic")),
            "DM": rejects(full.het_test_dette_munk(x, n_resamples=199, rng=rng)),
            "DM, normal limit": rejects(full.het_test_dette_munk(x, calibration="asymptotic")),
        }


def _table_7(simulate):
    settings = [{"setting": setting, "c": c, "n": n} for n in (50, 25) for setting, c in SMALL]
    for setting, figures in simulate(small_sample, settings, 1000):
        theirs = SMALL[setting["setting"], setting["c"]].split()[3 * (setting["n"] == 25) :]
        row = dict(setting)
        for test, value in zip(("ALRT", "CVT", "DM"), theirs, strict=False):
            row |= beside(test, compared(float(value), figures[test], 5000, 0))
        yield row | {"DM, normal limit": figures["DM, normal limit"]}


def tables(simulate):
    yield "li_yao_5_6", pd.DataFrame(_tables_5_and_6(simulate))
    yield "li_yao_7", pd.DataFrame(_table_7(simulate))
    outcomes = simulate(trial, [{"n": n, "ratio": ratio} for n in (100, 500) for ratio in RATIOS], 1000, 20)
    rows = []
    for table, n, drivers in PUBLISHED:
        for setting, figures in outcomes:
            if setting["n"] == n and (theirs := published((table, n, drivers), setting["ratio"])) is not None:
                rows.append({"table": table, "n": n, "drivers": drivers, "p/n": setting["ratio"]})
                for test, value in zip(("ALRT", "CVT"), theirs, strict=True):
                    rows[-1] |= beside(test, compared(value, figures[f"{table} {drivers} {test}"], 5000, 0))
    yield "li_yao", pd.DataFrame(rows)
