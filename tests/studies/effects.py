"""Instrumental variables, and intervals after nonlinear models."""

import warnings

import numpy as np
import statsmodels.api as sm
from scipy import linalg, special
from statsmodels.duration.hazard_regression import PHRegResults

from statsmodels_hd.intervals.inversion import score_test
from statsmodels_hd.reading.contrasts import candidates_of, one_at_a_time
from statsmodels_hd.reading.null_fit import maximize
from statsmodels_hd.reading.request import Request
from statsmodels_hd.reading.risk_sets import RiskSets
from tests.tools import ERRORS, Refit, with_intercept

from .engine import grid, rates

STRENGTHS = {"none": 0.0, "weak": 3.0, "strong": 30.0}


def k_class(y, x, controls, instruments, liml):
    """The estimate of 2SLS or LIML, and its robust standard error."""
    small, large = (np.linalg.qr(part)[0] for part in (controls, np.hstack([controls, instruments])))
    both = np.column_stack([y, x]) - small @ (small.T @ np.column_stack([y, x]))
    resid = both - large @ (large.T @ both)
    kappa = linalg.eigvalsh(both.T @ both, resid.T @ resid)[0] if liml else 1.0
    weights = both[:, 1] - kappa * resid[:, 1]
    estimate = weights @ both[:, 0] / (weights @ both[:, 1])
    return estimate, np.linalg.norm(weights * (both @ [1, -estimate])) / abs(weights @ both[:, 1])


def instrumented(rng, instruments, controls, strength, clusters=0, methods=("jackknife",)):
    """600 rows, skewed errors whose variance follows an instrument, and a correlation of 0.6 between the stages.

    The concentration parameter is the strength times the root of the number of instruments.
    """
    n = 600
    groups = np.arange(n) % (clusters or n)

    def shared(law, *shape):
        own = ERRORS[law](rng, (n, *shape))
        return (own + ERRORS[law](rng, (n, *shape))[groups]) / np.sqrt(2) if clusters else own

    w, z = rng.standard_normal((n, controls)), rng.standard_normal((n, instruments))
    z[:, :3] = shared("exponential", 3)
    first = z.sum(axis=1) * np.sqrt(STRENGTHS[strength] / np.sqrt(instruments) / n)
    scale = np.sqrt((1 + np.abs(z[:, 0])) / 1.75)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clusters else {}
    refit = Refit(np.column_stack([w, first + rng.standard_normal(n)]), **options)
    while True:
        u = shared("exponential") * scale
        x = first + 0.6 * u + 0.8 * shared("normal")
        fit, row = refit(x + u, x[:, None]), {}
        for method in methods:
            found = fit.iv_ci(-1, z, method=method, n_resamples=199, rng=rng)
            row |= {
                method: found.contains(1),
                f"{method} median length": sum(high - low for low, high in found.intervals),
            }
        for name in ("2SLS", "LIML"):
            estimate, sd = k_class(x + u, x, with_intercept(w), z, name == "LIML")
            row |= {name: abs(estimate - 1) < 1.96 * sd, f"{name} median length": 3.92 * sd}
        yield row


def nonlinear(rng, model, controls, effect):
    """400 rows, and a normal treatment that is correlated with a control. A third of the times is censored."""
    while True:
        w = rng.standard_normal((400, controls))
        x = 0.5 * w[:, 0] + rng.standard_normal(400) * np.sqrt(0.75)
        eta, columns = effect * x + w[:, :5] @ np.full(5, 0.25), np.column_stack([x, w])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if model == "Cox":
                time, censored = rng.exponential(size=400) / np.exp(eta), rng.exponential(2.2, 400)
                fit = cox(np.minimum(time, censored), time < censored, columns)
            else:
                y = rng.binomial(1, special.expit(eta)) if model == "Logit" else rng.poisson(np.exp(eta))
                fit = getattr(sm, model)(y, sm.add_constant(columns, prepend=False)).fit(disp=0, cov_type="HC1")
        ours = fit.coef_ci(terms=0, value=effect).pvalue[0] > 0.05 if model == "Poisson" else score_covers(fit, effect)
        yield {"coef_ci": ours, "Wald": abs(fit.params[0] - effect) < 1.96 * fit.bse[0]}


def quasi_likelihood(rng, model, controls):
    """400 rows, and a normal or for a probability a uniform treatment. It gives the fit and the true coefficient."""
    w, x, links = rng.standard_normal((400, controls)), rng.standard_normal(400), sm.families.links
    eta, options = 0.7 * x + 0.4 * w[:, 0], {}
    if model == "fractional logit":
        truth, family, y = 0.7, sm.families.Binomial(), rng.beta(40 * special.expit(eta), 40 * special.expit(-eta))
    elif model.startswith("logit, weights"):
        truth, family, y = 0.7, sm.families.Binomial(), rng.binomial(1, special.expit(eta))
        options = {"var_weights": rng.uniform(0.5, 2, 400) * float(model.split()[-1])}
    else:
        x = rng.uniform(0, 1, 400)
        if model == "identity-link binomial":
            truth, link, chances = 0.3, links.Identity(), 0.25 + 0.3 * x + 0.1 * np.tanh(w[:, 0])
        else:
            truth, link, chances = 0.9, links.Log(), np.exp(-1.6 + 0.9 * x + 0.3 * np.tanh(w[:, 0]))
        family, y, w = sm.families.Binomial(link), rng.binomial(1, chances), np.tanh(w)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.GLM(y, np.column_stack([x, w, np.ones(400)]), family, **options).fit(cov_type="HC1"), truth


QUASI = ["fractional logit", "logit, weights near 0.001", "logit, weights near 1000"]
QUASI += ["identity-link binomial", "log-link binomial"]


def quasi(rng, model, controls):
    """The whole search for the ends is run. A fit on which statsmodels' own iteration has failed is drawn again."""
    while True:
        try:
            fit, truth = quasi_likelihood(rng, model, controls)
        except ValueError:
            continue
        if fit.converged and 0 < fit.mu.min() <= fit.mu.max() < 1:
            ((lower, upper),) = fit.coef_ci(terms=0).conf_int()
            yield {
                "score": lower <= truth <= upper,
                "bounded": np.isfinite(upper - lower),
                "Wald": abs(fit.params[0] - truth) < 1.96 * fit.bse[0],
                "median length over Wald's": (upper - lower) / (3.92 * fit.bse[0]),
            }


def cox(time, events, columns):
    """statsmodels' results, at an estimate that is found faster than by its own loops over the times."""
    sets = RiskSets(time, np.full(len(time), -np.inf), events, np.zeros(len(time), dtype=int), False)
    params = maximize(lambda b: sets.loss(columns @ b, columns), columns.shape[1], "").coefficients
    return PHRegResults(sm.PHReg(time, columns, events), params, np.linalg.inv(sets.loss(columns @ params, columns)[2]))


def score_covers(fit, effect):
    """The interval holds the values that its test does not reject, so one test tells."""
    request = Request(fit)
    (design_at,) = candidates_of(request, one_at_a_time(request, 0, None), lenient=False)
    return abs(score_test(design_at(effect))[0]) < 1.96


def tables(simulate):
    both = {"methods": ("jackknife", "anderson-rubin")}
    settings = [*grid(instruments=[5], controls=[10], strength=list(STRENGTHS))]
    settings += grid(instruments=[200], controls=[100], strength=["none", "strong"])
    settings += [{"instruments": 30, "controls": 10, "strength": "strong", **both}]
    settings += grid(instruments=[30], controls=[10], strength=["none", "strong"], clusters=[40])
    outcomes = simulate(instrumented, settings, 1000, per_design=100)
    yield (
        "instruments",
        rates([({"clusters": 0} | s | {"methods": None}, f) for s, f in outcomes]).drop(columns="methods"),
    )
    settings = grid(model=["Logit", "Poisson", "Cox"], controls=[5, 80], effect=[0.0, 0.7])
    yield "nonlinear_coverage", rates(simulate(nonlinear, settings, 1000, per_design=100))
    settings = [{"model": model, "controls": 3 if "link" in model else 30} for model in QUASI]
    yield "quasi_coverage", rates(simulate(quasi, settings, 1000, per_design=100))
