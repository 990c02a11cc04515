"""The power functions against simulation, where their assumptions hold."""

import numpy as np
import pandas as pd
from scipy import linalg

from statsmodels_hd import power
from statsmodels_hd.shared.messages import holding_warnings
from tests import datasets
from tests.tools import Refit, factor_design, fit, rejects, standardized

from .engine import grid, rates

# The test, the rows and columns, and the power function from the covariance or the fit.
CASES = {
    "F (2.5)": ("f", 1200, 240, lambda cov, full, beta: power.HDFTestPower(len(cov))),
    "Zhong-Chen local (4.6)": (
        "zhong-chen",
        600,
        300,
        lambda cov, full, beta: power.ZhongChenPower(cov, beta, formula="local"),
    ),
    "Zhong-Chen fixed (A.20)": (
        "zhong-chen",
        200,
        2000,
        lambda cov, full, beta: power.ZhongChenPower(cov, beta, formula="fixed"),
    ),
    "Zhong-Chen default": ("zhong-chen", 200, 2000, lambda cov, full, beta: power.ZhongChenPower(cov, beta)),
    "Guo-Cheng": ("guo-cheng", 400, 100, lambda cov, full, beta: power.GuoChengPower(cov, beta)),
    "Wang-Xu (9)": (
        "wang-xu",
        150,
        600,
        lambda cov, full, beta: power.WangXuPower(full, direction=beta, standardize=False),
    ),
    "Goeman (10)": (
        "goeman",
        150,
        600,
        lambda cov, full, beta: power.GoemanPower(full, direction=beta, standardize=False),
    ),
}
TARGETS = (0.2, 0.5, 0.8)


def trial(rng, case, known_variance):
    method, n, p, make = CASES[case]
    x, beta = rng.standard_normal((n, p)), np.random.default_rng(0).uniform(0, 1, p)
    # A.20 needs n β'Σ³β to be small beside β'Σβ tr Σ² (A.16), and so many independent columns.
    cov, strength = np.ones(p), beta @ beta
    if p < 10 * n:
        cov = linalg.toeplitz(0.3 ** np.arange(p))
        x, strength = x @ linalg.cholesky(cov), beta @ cov @ beta
    refit = Refit(x)
    planner = make(cov, refit.results, beta)
    # The formulas for a fixed design measure the signal on it, and the others in the population.
    if isinstance(planner, power.GoemanPower):
        strength = (x @ beta).var(ddof=1)
    effects = [planner.solve_power(nobs=n, power=target) for target in TARGETS]
    options = {"method": method, "calibration": "exact" if method == "f" else "asymptotic", "standardize": False}
    while True:
        row = {}
        for target, effect in zip(TARGETS, effects, strict=True):
            y = x @ beta * np.sqrt(effect / strength) + rng.standard_normal(n)
            test = refit(y).hd_global_test(**options)
            row[target] = test.statistic * y.var(ddof=1) > test.critical_value() if known_variance else rejects(test)
        yield row


def beyond_the_pilot(rng, design):
    """The power on 240 rows, as planned from the first 60 and on those rows themselves."""
    x = standardized(datasets.design(design) if design == "wheat" else factor_design(rng, 240, 300))
    x = x[rng.permutation(len(x))[:240], :: 4 if design == "wheat" else 1]
    while True:
        options = {"n_simulations": 10, "n_resamples": 99, "rng": rng}
        pilot, whole = (power.SimulatedPower(fit(rng.normal(size=n)), add=x[:n], **options) for n in (60, 240))
        effect = 0.1 if design == "wheat" else 0.05
        with holding_warnings():
            formula = power.ZhongChenPower(np.corrcoef(x.T)).power(effect, 240)
        yield {"planned": pilot.power(effect, 240), "on the real rows": whole.power(effect), "formula": formula}


def tables(simulate):
    designs = ["one factor", *["wheat"] * datasets.FOLDER.is_dir()]
    yield "planning_beyond", rates(simulate(beyond_the_pilot, grid(design=designs), 50, 2))
    settings = grid(case=CASES, known_variance=(False,))
    settings.insert(2, {"case": "Zhong-Chen fixed (A.20)", "known_variance": True})
    rows = [
        {"power function": setting["case"] + ", σ² known" * setting["known_variance"]}
        | {"n x p": "{} x {}".format(*CASES[setting["case"]][1:3])}
        | {f"simulated at {target}": figures[target] for target in TARGETS}
        for setting, figures in simulate(trial, settings, 600, 10)
    ]
    yield "planning", pd.DataFrame(rows)
