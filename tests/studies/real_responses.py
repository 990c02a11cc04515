"""Size after each kind of model, and power beside R's globaltest where that is installed."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

from tests import datasets
from tests.benchmarks import peer
from tests.tools import ERRORS, carriers, rejects, standardized, with_intercept

from .engine import grid, pivoted
from .real_sparse import ROWS

MODELS = (
    "Probit",
    "NegativeBinomial",
    "MNLogit",
    "MNLogit, a class of 10%",
    "Cox, 0% censored",
    "Cox, 30% censored",
    "Cox, 70% censored",
    "Cox, 70% censored, strata, ties, late entry",
    "3 responses, normal",
    "3 responses, log-normal",
    "3 responses, unequal variance",
)


def survival(rng, predictor, censored):
    """Exponential times, of which about this share is censored at random."""
    times = rng.exponential(size=len(predictor)) / np.exp(predictor)
    ends = rng.exponential(size=len(times)) * (1 - censored) / max(censored, 1e-12)
    return np.minimum(times, ends), (times <= ends) * 1.0


def classes(rng, predictor, rare=False):
    odds = np.outer(predictor, [0, 1, -1]) + np.log([0.45, 0.45, 0.1] if rare else [1, 1, 1])
    return np.argmax(odds + rng.gumbel(size=odds.shape), axis=1)


def null_fit(rng, model, x, z, signal=0.0):
    """A fit on the controls z, of which the first has an effect."""
    n, predictor, exog = len(z), 0.5 * z[:, 0] + signal, with_intercept(z)
    if model == "Probit":
        return sm.Probit(rng.random(n) < special.ndtr(predictor - 0.5), exog).fit(disp=0)
    if model == "NegativeBinomial":
        counts = rng.poisson(3 * np.exp(predictor) * rng.gamma(2, 0.5, n))
        return sm.NegativeBinomial(counts, exog).fit([1, *0 * z[0], 0.5], disp=0, maxiter=200)
    if model.startswith("MNLogit"):
        return sm.MNLogit(classes(rng, predictor, "10%" in model), exog).fit(disp=0, method="bfgs", maxiter=200)
    if model.startswith("Cox"):
        censored, options = int(model.split()[1].rstrip("%")) / 100, {}
        if "strata" in model:
            options = {"strata": rng.integers(0, 3, n), "entry": np.round(rng.uniform(0, 0.2, n), 1), "ties": "efron"}
        times, status = survival(rng, predictor + 0.3 * (options.get("strata", 1) - 1), censored)
        times = options["entry"] + np.ceil(20 * times) / 20 if options else times
        return sm.PHReg(times, z, status, **options).fit(maxiter=1)  # The methods fit the null model themselves.
    errors = ERRORS["log-normal" if "log" in model else "normal"](rng, 4 * n).reshape(n, 4)
    scale = np.linalg.norm(standardized(x), axis=1, keepdims=True) if "unequal" in model else 1
    return sm.OLS(predictor[:, None] + scale * (errors[:, :3] + errors[:, 3:]) * [1, 2, 5], exog).fit()


def size(rng, model, design):
    """The controls are the intercept and the design's first three columns, or two normal ones."""
    while True:
        if design.endswith("carriers"):
            x, z = carriers(rng, ROWS, rng.integers(2, 31, 3)), rng.standard_normal((ROWS, 2))
        else:
            z, x = np.hsplit(standardized(datasets.design(design)[:, :203]), [3])
        yield {"size": rejects(null_fit(rng, model, x, z).hd_global_test(add=x, n_resamples=99, rng=rng))}


def power(rng, design, model, signal, replications):
    """Both packages test the same data."""
    x = standardized(datasets.design(design)[:, :200])
    z, rows, responses = rng.standard_normal((len(x), 1)), [], []
    for _ in range(replications):
        mean = x @ rng.standard_normal(200) if signal == "dense" else x[:, rng.integers(200)]
        null = null_fit(rng, model, x, z, {"Cox": 6.5, "MNL": 8.0}[model[:3]] * mean / np.linalg.norm(mean))
        options = {"add": x, "n_resamples": 399, "rng": rng}
        rows.append({name: rejects(null.hd_global_test(method=name, **options)) for name in ("goeman", "adaptive")})
        responses.append([null.model.endog, getattr(null.model, "status", np.zeros(len(x)))])
    theirs = peer.other_responses("cox" if model.startswith("Cox") else "multinomial", np.array(responses), z, x)
    return pd.DataFrame(rows).assign(globaltest=theirs <= 0.05).mean().map("{:.3f}".format).to_dict()


def tables(simulate):
    settings = grid(model=MODELS, design=("eye", "riboflavin", "3 x 2-30 carriers"))
    yield "response_size", pivoted(simulate(size, settings, 2000), "design")
    if peer.available():
        models = ("Cox, 30% censored", "Cox, 70% censored", "MNLogit")
        settings = grid(design=("eye", "riboflavin"), model=models, signal=("dense", "single column"))
        rng, count = np.random.default_rng(0), 4 if simulate.quick else 400
        rows = [
            setting | power(rng, **setting, replications=count) for setting in settings[: 1 if simulate.quick else None]
        ]
        yield "response_power", pd.DataFrame(rows)
