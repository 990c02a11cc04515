"""Li and Yao (2019), tables 1 to 4 at n = 100 and 500."""

import numpy as np
import pandas as pd

from tests.tools import Refit, rejects

from .engine import beside, compared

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
SCALES = {
    1: lambda x: 1.0,
    2: lambda x: np.exp(0.5 * x.sum(axis=1)),
    3: lambda x: (1 + 0.5 * np.sin(10 * x).sum(axis=1)) ** 2,
    4: lambda x: (1 + 0.5 * x.sum(axis=1)) ** 2,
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


def tables(simulate):
    outcomes = simulate(trial, [{"n": n, "ratio": ratio} for n in (100, 500) for ratio in RATIOS], 1000, 20)
    rows = []
    for table, n, drivers in PUBLISHED:
        for setting, figures in outcomes:
            if setting["n"] == n and (theirs := published((table, n, drivers), setting["ratio"])) is not None:
                rows.append({"table": table, "n": n, "drivers": drivers, "p/n": setting["ratio"]})
                for test, value in zip(("ALRT", "CVT"), theirs, strict=True):
                    rows[-1] |= beside(test, compared(value, figures[f"{table} {drivers} {test}"], 5000, 0))
    yield "li_yao", pd.DataFrame(rows)
