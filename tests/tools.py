"""Simulated data and Monte Carlo tolerances, for the tests and the studies."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import statsmodels_hd as smhd

# Each has mean zero and variance one.
ERRORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t5": lambda rng, n: rng.standard_t(5, n) / np.sqrt(5 / 3),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "log-normal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1)),
}


def with_intercept(x):
    return np.column_stack([np.ones(len(x)), x])


def fit(y, x=None, **options):
    """Stock OLS with an intercept."""
    return sm.OLS(y, with_intercept(np.empty((len(y), 0)) if x is None else x)).fit(**options)


def standardized(x):
    x = x[:, x.std(axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def residual_maker(x):
    return np.eye(len(x)) - x @ np.linalg.pinv(x, rcond=1e-11)


def factor_design(rng, n, p):
    """Columns in different units that share a dominant factor."""
    return (rng.standard_normal((n, p)) + rng.standard_normal((n, 1))) * rng.uniform(0.5, 3, p) + rng.normal(size=p)


def make_frame(rng, n=60, p=8):
    """y, age, site and x0, x1, ..., with an index that is not the default one."""
    x = pd.DataFrame(factor_design(rng, n, p), columns=[f"x{j}" for j in range(p)])
    age = rng.normal(50, 10, n)
    y = 0.05 * age + 0.15 * x["x0"] + rng.standard_normal(n)
    front = pd.DataFrame({"y": y, "age": age, "site": np.resize(["a", "b", "c"], n)})
    return pd.concat([front, x], axis=1).set_axis([f"row{i}" for i in range(n)])


def formula_for(frame):
    return "y ~ age + " + " + ".join(frame.filter(regex=r"^x\d"))


def null_errors(x, kind):
    """A function that draws errors of the named kind for the rows of x, and the options that their fit needs."""
    n = len(x)
    if kind in ERRORS:
        return lambda rng: ERRORS[kind](rng, n), {}
    if kind == "unequal variance":
        norms = np.linalg.norm(standardized(x), axis=1)
        return lambda rng: rng.standard_normal(n) * norms, {}
    groups = np.arange(n) // int(kind.removeprefix("clusters of "))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    return lambda rng: rng.standard_normal(n) + rng.standard_normal(n)[groups], options


def assert_rate(events, low, high=None):
    """The share of true events lies in [low, high], give or take three Monte Carlo standard errors."""
    high = low if high is None else high
    rate, count = np.mean(events), len(events)
    bounds = low - 3 * np.sqrt(low * (1 - low) / count), high + 3 * np.sqrt(high * (1 - high) / count)
    assert bounds[0] <= rate <= bounds[1], f"{rate:.4f} is outside [{bounds[0]:.4f}, {bounds[1]:.4f}]"


def count_fit(rng, x, controls, kind):
    """A logistic or Poisson fit on the first columns of x, of a response that depends on the first alone."""
    design = with_intercept(standardized(x)[:, :controls])
    eta = 0.5 * design[:, 1] if controls else np.zeros(len(x))
    if kind == "logistic":
        return sm.GLM(rng.binomial(1, 1 / (1 + np.exp(-eta))), design, sm.families.Binomial()).fit()
    mixing = rng.gamma(2, 0.5, len(x)) if kind == "overdispersed" else 1
    return sm.GLM(rng.poisson(3 * np.exp(eta) * mixing), design, sm.families.Poisson()).fit()


class Refit:
    """One fit whose data are overwritten for each replication.

    The methods read the model's data when they are called, and none reads its coefficients. So this gives the
    results of a new fit without its cost, and with one decomposition for as long as the regressors stay.
    """

    def __init__(self, x, intercept=True, **options):
        exog = with_intercept(x) if intercept else x.copy()
        self.results = smhd.OLS(np.arange(len(x), dtype=float), exog).fit(**options)

    def __call__(self, y, x=None):
        self.results.model.endog[:] = y
        if x is not None:
            self.results.model.exog[:, -x.shape[1] :] = x
        return self.results


def rejects(result):
    return result.pvalue <= 0.05


def covers(result, truth):
    return result.lower <= truth <= result.upper
