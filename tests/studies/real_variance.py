"""Size and power of the tests of equal variance."""

import numpy as np
from statsmodels.stats.diagnostic import het_breuschpagan

from tests import datasets
from tests.tools import ERRORS, Refit, rejects, residual_maker, standardized, with_intercept

from .engine import grid, tabulate

REAL = ("growth", "eminent_domain", "star98")


def regressors(rng, design):
    if design in REAL:
        return datasets.design(design)
    if design == "t3, 5000 x 50":
        return rng.standard_t(3, (5000, 50))
    return rng.standard_normal((200, round(200 * float(design.removeprefix("Gaussian, p/n = ")))))


def li_yao_size(rng, design):
    x = regressors(rng, design)
    refit = Refit(x)
    while True:
        full, row = refit(rng.standard_normal(len(x))), {}
        for name, test in {"CVT": full.het_test_cvt, "ALRT": full.het_test_alrt}.items():
            row[f"{name} published"] = rejects(test(calibration="asymptotic"))
            row[f"{name} default"] = rejects(test(n_resamples=99, rng=rng))
        yield row


def shapes(rng, design, errors, variance):
    x = regressors(rng, design)
    refit, scale = Refit(x), np.exp(standardized(x)[:, 0] / 2) if variance == "exp(x1)" else 1
    maker = residual_maker(with_intercept(standardized(x)))
    while True:
        y = scale * ERRORS[errors](rng, len(x))
        row = {
            "score": rejects(refit(y).het_test_score(n_resamples=99, rng=rng)),
            "CVT": rejects(refit(y).het_test_cvt(n_resamples=99, rng=rng)),
        }
        if variance != "equal":
            row["Breusch-Pagan"] = het_breuschpagan(maker @ y, refit.results.model.exog)[1] <= 0.05
        yield row


def tables(simulate):
    designs = [*REAL, "t3, 5000 x 50", *(f"Gaussian, p/n = {ratio}" for ratio in (0.05, 0.3, 0.6, 0.9))]
    yield "variance_size", tabulate(simulate(li_yao_size, grid(design=designs), 2500))
    designs = (*REAL, "Gaussian, p/n = 0.5")
    yield "variance_shapes", tabulate(simulate(shapes, grid(design=designs, errors=ERRORS, variance=("equal",)), 1000))
    settings = grid(design=("growth", designs[-1]), errors=("normal",), variance=("exp(x1)",))
    yield "variance_power", tabulate(simulate(shapes, settings, 1000))
