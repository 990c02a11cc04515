"""Simulated data and Monte Carlo tolerances, for the tests and the studies."""

from contextlib import contextmanager, nullcontext
from itertools import islice

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
from scipy import signal, sparse, special

import statsmodels_hd as smhd

# Each has mean zero and variance one.
ERRORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t5": lambda rng, n: rng.standard_t(5, n) / np.sqrt(5 / 3),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "log-normal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1)),
}


def patsy_engine():
    """smhd.ols follows patsy, whichever engine statsmodels 0.15 is set to."""
    return _engine("patsy") if hasattr(statsmodels.formula, "options") else nullcontext()


def formulaic_engine():
    pytest.importorskip("statsmodels", "0.15")
    pytest.importorskip("formulaic")
    return _engine("formulaic")


@contextmanager
def _engine(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(statsmodels.formula.options, "formula_engine", name)
        yield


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


def repeated(trial, count):
    """The first replications of a study's trial."""
    return pd.DataFrame(islice(trial, count))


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

    The methods read the model's data and coefficients when they are called. So while the design stays the same, one
    product gives the results of a new fit.
    """

    def __init__(self, x, intercept=True, **options):
        exog = with_intercept(x) if intercept else x.copy()
        self.results = smhd.OLS(np.arange(len(x), dtype=float), exog).fit(**options)

    def __call__(self, y, x=None):
        model = self.results.model
        model.endog[:] = y
        if x is not None:
            model.exog[:, -x.shape[1] :] = x
            model.pinv_wexog = np.linalg.pinv(model.exog)
        self.results._results.params = model.pinv_wexog @ model.endog
        return self.results


def respond(results, y):
    """The same linear fit, absorbed or whitened, of another response. Its design is not decomposed again."""
    model = results.model
    model.endog, model.wendog = y, model.whiten(y)
    results._results.params = np.linalg.lstsq(model.whiten(model.exog), model.wendog, rcond=None)[0]
    return results


def rejects(result):
    return result.pvalue <= 0.05


def covers(result, truth):
    return result.lower <= truth <= result.upper


def carriers(rng, n, counts):
    """Columns of zeros and ones, with these numbers of ones."""
    block = np.zeros((n, len(counts)))
    for column, count in enumerate(counts):
        block[rng.choice(n, count, replace=False), column] = 1
    return block


def hard_fit(rng, outcome, rows, shift=0.0, **options):
    """A null fit on one normal control, of an outcome that is discrete, skewed or of unequal variance.

    `rows` has one number a row, which the unequal variances follow. `shift` is added to the linear predictor.
    """
    n = len(rows)
    z, relative = rng.standard_normal(n), rows / rows.max()
    kind, _, model = outcome.partition(", ")
    if kind.startswith("binary"):
        rate = float(kind.removeprefix("binary ").removesuffix("%")) / 100
        if model == "Logit":
            y = rng.binomial(1, special.expit(special.logit(rate) + z / 2 + shift))
        else:
            y = rng.binomial(1, np.minimum(rate * (1 + np.tanh(z) / 2) * np.exp(shift), 1))
    elif kind == "counts":
        y = rng.poisson(0.1 * np.exp(z / 2 + shift))
    else:
        errors = ERRORS[kind.removeprefix("zero-inflated ")](rng, n)
        if kind.startswith("zero-inflated"):
            errors = (errors + 0.77) * rng.binomial(1, 0.2, n) / 0.55
        scale = {"": 1, "noisy carriers": 1 + 2 * relative, "quiet carriers": 1 / (1 + 2 * relative)}[model]
        y = shift + scale * errors
    if np.count_nonzero(y) < 3:  # Too few events to fit the null model.
        return hard_fit(rng, outcome, rows, shift, **options)
    if model in ("Logit", "Poisson"):
        return getattr(sm, model)(y, with_intercept(z)).fit(disp=0, **options)
    return fit(y, z, **options)


def panel(rng, workers, firms, movers=0.5, lengths=(2, 5), regions=1, links=0):
    """Workers seen a few times, of whom some change firms once. Only `links` of those cross between regions."""
    spells = rng.integers(*lengths, workers)
    worker, size = np.repeat(np.arange(workers), spells), firms // regions
    region = rng.integers(0, regions, workers)
    first, second = region * size + rng.integers(0, size, (2, workers))
    second[:links] = (second[:links] + size) % (size * regions)
    moves = (rng.random(workers) < movers) | (np.arange(workers) < links)
    period = np.arange(len(worker)) - (np.cumsum(spells) - spells)[worker]
    firm = np.where(moves[worker] & (2 * period >= spells[worker]), second[worker], first[worker])
    frame = pd.DataFrame({"worker": worker, "firm": firm, "year": period})
    frame["x"], frame["z"] = rng.standard_normal((2, len(frame))) + 0.3 * rng.standard_normal(firms)[firm]
    effects = rng.standard_normal(workers)[worker] + 0.5 * rng.standard_normal(firms)[firm]
    return frame.assign(y=effects + 0.2 * frame["x"] + rng.standard_normal(len(frame)))


def series(rng, shape, ar=(), ma=()):
    """Stationary ARMA columns with normal shocks."""
    shocks = rng.standard_normal((shape[0] + 100, *shape[1:]))
    return signal.lfilter([1, *ma], [1, *(-a for a in ar)], shocks, axis=0)[100:]


def variants(n, p):
    """A sparse block, of which 0.5% is filled."""
    rng, count = np.random.default_rng(0), n * p // 200
    return sparse.csc_array((np.ones(count), (rng.integers(n, size=count), rng.integers(p, size=count))), (n, p))
