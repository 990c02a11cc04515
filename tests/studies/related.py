"""Related samples, mixed models and GEE, and tests of pre-trends under few clusters."""

import numpy as np
import statsmodels.api as sm
from scipy import special

import statsmodels_hd as smhd
from statsmodels_hd.geometry.residualizer import Residualizer
from tests import datasets
from tests.tools import fit, rejects, respond, series, with_intercept

from .engine import grid, rates


def families(rng, count=60, children=4, markers=1500):
    """The genotypes of full siblings at unlinked markers."""
    parents = rng.random((2, 2, count, 1, markers)) < rng.uniform(0.1, 0.5, markers)
    return np.where(rng.random((2, count, children, markers)) < 0.5, *parents).sum(axis=0).reshape(-1, markers) * 1.0


def kinship(rng, sample, h2):
    """A polygenic trait. K and its decomposition are the same in every replication, and h² is estimated in each."""
    markers = 2 * datasets.design("wheat") if sample == "wheat" else families(rng)
    n, matrix = len(markers), smhd.kinship(markers)
    model = smhd.GLS(rng.normal(size=n), np.ones(n), kinship=matrix)
    fitted, level = model.fit(), Residualizer.from_columns(model.exog)
    while True:
        model.endog = model.kinship.vectors @ (np.sqrt(model.kinship.variances(h2)) * rng.standard_normal(n))
        model.h2 = model.kinship.reml(level.remove(model.endog), level)
        model.cholsigmainv = model.kinship.matrix(model.kinship.variances(model.h2) ** -0.5)
        respond(fitted, model.endog)
        block, options = markers[:, rng.choice(markers.shape[1], 100, replace=False)], {"n_resamples": 99, "rng": rng}
        scan = fitted.hd_set_test({k: range(10 * k, 10 * k + 10) for k in range(10)}, add=block, rng=rng)
        yield {
            "20 markers": rejects(fitted.hd_global_test(add=block[:, :20], **options)),
            "scan": scan["reject"].any(),
            "without kinship": rejects(fit(model.endog).hd_global_test(add=block[:, :20], **options)),
        }


def working(rng, model, truth):
    """60 groups of five visits. The working model is exchangeable. Half of the columns vary within groups."""
    groups, n = np.repeat(np.arange(60), 5), 300
    z = with_intercept(rng.standard_normal(n))
    while True:
        if truth == "exchangeable":
            errors = (rng.standard_normal(60)[groups] + rng.standard_normal(n)) / np.sqrt(2)
        else:
            errors = (series(rng, (5, 60), [0.8]) * 0.6 * np.linspace(0.5, 1.5, 5)[:, None]).T.ravel()
        if model == "MixedLM":
            fitted = sm.MixedLM(errors, z, groups).fit(method="powell")
        else:
            family = sm.families.Binomial() if "logit" in model else sm.families.Gaussian()
            y = 1.0 * (special.ndtr(errors) < 0.3) if "logit" in model else errors
            fitted = sm.GEE(y, z, groups, family=family, cov_struct=sm.cov_struct.Exchangeable()).fit()
        for _ in range(20):  # The fit is the costly part, so each serves several blocks.
            x = np.hstack(
                [rng.standard_normal((60, 5))[groups], rng.standard_normal((60, 5, 5)).cumsum(axis=1).reshape(n, 5)]
            )
            yield {"test": rejects(fitted.hd_global_test(add=x, n_resamples=99, rng=rng))}


def few_sites(rng, sites):
    """240 rows with an effect of the site. A treatment within the sites has an effect of 2.8 standard errors."""
    groups, treated = np.arange(240) * sites // 240, np.arange(240) % 2
    while True:
        y = 2.8 * np.sqrt(4 / 240) * treated + rng.standard_normal(sites)[groups] + rng.standard_normal(240)
        fitted = sm.MixedLM(y, with_intercept(treated), groups).fit(method="powell")
        yield {
            "hd_global_test": rejects(fitted.hd_global_test(n_resamples=199, rng=rng)),
            "coef_ci": fitted.coef_ci().pvalue[0] <= 0.05,
            "MixedLM's z test": fitted.pvalues[1] <= 0.05,
        }


def pre_trends(rng, autocorrelation, departure):
    """40 states in 12 years, half of them treated, and eight leads against the ninth year."""
    state, year = np.repeat(np.arange(40), 12), np.tile(np.arange(12), 40)
    events = 1.0 * (state < 20)[:, None] * (year[:, None] == np.delete(np.arange(12), 8))
    model = smhd.OLS(rng.normal(size=480), events, absorb=np.column_stack([state, year]))
    fitted = model.fit(cov_type="cluster", cov_kwds={"groups": state})
    shape = {"none": np.zeros(8), "trend": np.arange(8, 0, -1) / 8, "dip": -1.0 * (np.arange(8) == 7)}[departure]
    signal = events[:, :8] @ shape * (1.1 if departure == "trend" else 1.4 - 0.9 * autocorrelation)
    while True:
        errors = series(rng, (12, 40), [autocorrelation]).T.ravel() * np.sqrt(1 - autocorrelation**2)
        respond(fitted, signal + errors)
        yield {
            "default": rejects(fitted.hd_global_test(range(8), n_resamples=199, rng=rng)),
            "studentized bootstrap": studentized_bootstrap(rng, model.endog, events) <= 0.05,
        }


def studentized_bootstrap(rng, y, events):
    """The restricted wild cluster bootstrap of the cluster-robust Wald statistic of the first eight columns."""

    def demeaned(columns):
        cube = columns.reshape(40, 12, -1)
        return (cube - cube.mean(axis=0) - cube.mean(axis=1, keepdims=True) + cube.mean(axis=(0, 1))).reshape(480, -1)

    x, y = demeaned(events), demeaned(y)[:, 0]
    solver, null = np.linalg.pinv(x), y - x[:, 8:] @ np.linalg.lstsq(x[:, 8:], y, None)[0]
    signs = np.column_stack([np.ones(40), rng.choice([-1.0, 1.0], (40, 199))])
    drawn = demeaned(null[:, None] * np.repeat(signs, 12, axis=0))
    slopes = solver @ drawn
    scores = (solver[:8].reshape(8, 40, 12).swapaxes(0, 1) @ (drawn - x @ slopes).reshape(40, 12, -1)).T
    wald = np.sum(
        slopes[:8].T * np.linalg.solve(scores @ scores.swapaxes(1, 2), slopes[:8].T[..., None])[..., 0], axis=1
    )
    return np.mean(wald >= wald[0])


def tables(simulate):
    settings = grid(autocorrelation=[0.0, 0.5, 0.9], departure=["trend", "dip"])
    yield "pre_trends", rates(simulate(pre_trends, settings, 300, per_design=300))
    yield (
        "pre_trends_size",
        rates(simulate(pre_trends, grid(autocorrelation=[0.0, 0.9], departure=["none"]), 2000, 200)),
    )
    settings = grid(model=["MixedLM", "GEE logit"], truth=["exchangeable", "autoregressive"])
    yield "working_covariance", rates(simulate(working, settings, 2000, per_design=200))
    yield "few_sites", rates(simulate(few_sites, grid(sites=(4, 8, 30)), 300))
    settings = [*grid(sample=["families"], h2=[0.0, 0.9]), *grid(sample=["wheat"] * datasets.FOLDER.is_dir(), h2=[0.5])]
    yield "kinship", rates(simulate(kinship, settings, 2000, per_design=500))
