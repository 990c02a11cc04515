"""Each line of the manual's page "Coming from R", in both languages on one data set. It needs R and those packages."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special, stats

import statsmodels_hd as smhd


def sample(rng, n=400):
    x = pd.DataFrame(rng.standard_normal((n, 12)) + rng.standard_normal((n, 1)) / 2).add_prefix("x")
    z = pd.DataFrame(rng.binomial(2, rng.uniform(0.02, 0.1, 12), (n, 12))).add_prefix("z")
    signal, rows = 0.12 * x["x0"] + 0.08 * z.sum(axis=1), np.arange(n)
    return x.join(z).assign(
        age=rng.standard_normal(n),
        y=signal + rng.standard_normal(n),
        case=rng.binomial(1, special.expit(2 * signal - 1)),
        count=rng.poisson(np.exp(signal)),
        time=rng.exponential(np.exp(-signal)),
        event=rng.binomial(1, 0.7, n),
        worker=rows // 4,
        firm=rng.integers(0, 10, n),
        year=rows % 4,
        state=rows // 16,
        **{"class": np.digitize(signal + rng.standard_normal(n), [-0.4, 0.6])},
    )


def ours(d):
    x, z, w = d.filter(regex="^x"), d.filter(regex="^z"), np.arange(1.0, 13)
    fit, alone, logit = smf.ols("y ~ age", d).fit(), smf.ols("y ~ 1", d).fit(), smf.logit("case ~ age", d).fit(disp=0)
    own, states = d[["y", "age", *x]], {"cov_type": "cluster", "cov_kwds": {"groups": d["state"]}}
    goeman = {"method": "goeman", "standardize": False}
    exact, sets = goeman | {"calibration": "exact"}, {"a": list(x)[:4], "b": list(x)[2:]}

    def p(fit, add=x, **options):
        return fit.hd_global_test(add=add, **goeman | options).pvalue

    clustered, full = smhd.ols("y ~ x0 + x1", d, absorb="firm").fit(**states), smhd.ols("y ~ .", d[["y", *x]]).fit()
    table = smhd.summary_col([smf.ols(f, d).fit() for f in ("y ~ x0", "y ~ x0 + x1")], terms="x0")
    weighted = smf.wls("y ~ x0 + x1", d, weights=d["count"] + 1).fit(**states).coef_ci().sd[0]
    unequal = smf.wls("y ~ x0 + x1", d, weights=np.exp(d["age"])).fit(**states).coef_ci().df[0]
    return {
        "gt(y ~ age, X)": p(fit, **exact),
        "gt(y ~ age, y ~ .)": p(smf.ols("y ~ age", own).fit(), ".", **exact),
        "standardize = TRUE": p(alone, calibration="exact", standardize=True),
        "permutations = 9999": p(alone, calibration="permutation", n_resamples=9999),
        "test.value = b": p(fit, value=w / 500, **exact),
        "subsets, p.adjust": fit.hd_set_test(sets, add=x, correction="holm", **exact)["pvalue_adjusted"].min(),
        "weights = w": p(fit, weights=w, **exact),
        "directional = TRUE": p(fit, directional=True, **exact),
        "logistic": p(logit),
        "poisson": p(smf.poisson("count ~ age", d).fit(disp=0)),
        "multinomial": p(smf.mnlogit("Q('class') ~ age", d).fit(disp=0)),
        "cox": p(smf.phreg("time ~ age", d, status="event").fit()),
        "covariates()": fit.hd_column_test(add=x, calibration="exact").loc["x0", "pvalue"],
        "SKAT, out_type = D": p(logit, z, weights=w**2),
        "weights.beta": p(fit, z, weights=stats.beta.pdf(z.mean() / 2, 1, 25) ** 2),
        "r.corr = 0.5": p(fit, z, weights=w**2, directional=1.0),
        "method = SKATO": p(fit, z, weights=w**2, directional="auto"),
        "impute.method = fixed": p(fit, z.mask(np.eye(*z.shape, dtype=bool)), weights=w**2, missing="mean"),
        "feols": smhd.ols("y ~ x0", d, absorb=["worker", "firm"]).fit().params["x0"],
        "firm^year": smhd.ols("y ~ x0", d, absorb=["firm:year"]).fit().params["x0"],
        "cluster = ~state": smhd.ols("y ~ x0", d, absorb="firm").fit(**states).bse["x0"],
        "coef_test": clustered.coef_ci().pvalue[0],
        "conf_int": clustered.coef_ci().upper[0],
        "Wald_test": clustered.hd_global_test(["x0", "x1"]).pvalue,
        "CR2, rows multiplied": weighted,
        "inverse_var = TRUE": weighted,
        "inverse_var = FALSE": weighted,
        "df, weights = exp(age), rows multiplied": unequal,
        "df, weights = exp(age)": unequal,
        "etable": float(table.summary_frame().iloc[0, 1]),
        "alrt": full.het_test_alrt(calibration="asymptotic").pvalue,
        "cvt, baipanyin = FALSE": full.het_test_cvt(calibration="asymptotic").pvalue,
        "cvt": full.het_test_cvt(calibration="moments").pvalue,
        "cvt, simulated in R": full.het_test_cvt().pvalue,
        "y ~ . - age": smhd.ols("y ~ . - age", own).fit().params["x0"],
        "(a + b)^2": smhd.ols("y ~ (x0 + x1) ** 2", d).fit().params["x0:x1"],
    }


def theirs(d):
    """Nothing, if R or one of the packages is missing."""
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        d.to_csv(path := Path(folder) / "d.csv", index=False)
        done = subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), path], capture_output=True, text=True, cwd=folder
        )
    if done.returncode:
        print(done.stderr)
        return {}
    return {label: float(value) for label, value in (line.split("\t") for line in done.stdout.splitlines())}


def tables(simulate):
    d = sample(np.random.default_rng(0))
    found, reference = ours(d), theirs(d)
    if reference:
        table = pd.DataFrame({"R": reference, "statsmodels-hd": found}).map("{:.6g}".format)
        yield "from_r", table.rename_axis("line").reset_index()
