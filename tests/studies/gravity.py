"""Coverage after Poisson fits of trade, with an effect for each exporter and importer, and of rare counts."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import statsmodels.api as sm

import statsmodels_hd as smhd
from tests.tools import with_intercept

from .engine import grid, rates

TRUTH = {"distance": -1.0, "agreement": 0.4}
ROUTE = "statsmodels_hd.intervals.last_step"


def trade(rng, countries, errors="proportional"):
    """Countries of log-normal sizes lie at random in a square, and near ones more often have an agreement.

    The errors are log-normal. Their standard deviation is the mean, or for "Poisson-like" follows its root. With "by
    pair" the two directions share half of their logarithm's variance. The smallest tenth of the flows are recorded as
    zero or, so that the mean stays, at twice their size.
    """
    exporter, importer = np.nonzero(1 - np.eye(countries))
    places, sizes = rng.random((countries, 2)), rng.standard_normal(countries)
    pair = np.minimum(exporter, importer) * countries + np.maximum(exporter, importer)
    distance = np.log(np.linalg.norm(places[exporter] - places[importer], axis=1) + 0.05)
    agreement = 1.0 * (rng.standard_normal(countries**2)[pair] - distance > 1.3)
    means = np.exp(sizes[exporter] + sizes[importer] + TRUTH["distance"] * distance + TRUTH["agreement"] * agreement)
    shocks = rng.standard_normal(len(pair))
    if errors == "by pair":
        shocks = (shocks + rng.standard_normal(countries**2)[pair]) / np.sqrt(2)
    variances = np.log1p(np.median(means) / means if errors == "Poisson-like" else 1.0)
    flows = means * np.exp(np.sqrt(variances) * shocks - variances / 2)
    flows *= np.where(means < np.quantile(means, 0.1), 2 * rng.integers(0, 2, len(pair)), 1)
    columns = {"exporter": exporter, "importer": importer, "pair": pair, "distance": distance, "agreement": agreement}
    return pd.DataFrame(columns | {"flow": flows})


def coverage(rng, countries, errors):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "pair"}} if errors == "by pair" else {"cov_type": "HC1"}
    truth = np.array(list(TRUTH.values()))
    while True:
        data = trade(rng, countries, errors)
        fit = smhd.poisson("flow ~ distance + agreement", data, absorb=["exporter", "importer"]).fit(**options)
        ours, usual = fit.coef_ci(value=truth).pvalue > 0.05, np.abs(fit.params - truth) < 1.96 * fit.bse
        yield {
            f"{name}, {how}": found[at]
            for at, name in enumerate(TRUTH)
            for how, found in (("coef_ci", ours), ("usual", usual.to_numpy()))
        }


def routes(rng, design):
    """Coverage by the score test alone, by the last step alone, and by the default."""
    while True:
        if design == "15 countries":
            data, truth = trade(rng, 15), TRUTH["distance"]
            fit = smhd.poisson("flow ~ distance + agreement", data, absorb=["exporter", "importer"]).fit()
        else:  # 25 controls, and 8 carriers whose counts have the mean 0.4.
            x, truth = np.column_stack([np.arange(400) < 8, rng.standard_normal((400, 25))]), np.log(0.4)
            fit = sm.GLM(rng.poisson(np.exp(truth * x[:, 0])), with_intercept(x), sm.families.Poisson()).fit()
        row, term = {}, "distance" if design == "15 countries" else "x1"
        for name, parameters, events in (("score", np.inf, 0), ("last step", 0, 0), ("default", 20, 10)):
            with patch(f"{ROUTE}.MANY_PARAMETERS", parameters), patch(f"{ROUTE}._FEWEST_EVENTS", events):
                row[name] = fit.coef_ci(terms=term, value=truth).pvalue[0] > 0.05
        yield row


def tables(simulate):
    settings = grid(countries=(15, 30), errors=("proportional", "Poisson-like", "by pair"))
    yield "gravity", rates(simulate(coverage, [*settings, *grid(countries=(60,), errors=("proportional",))], 1000))
    yield "gravity_routes", rates(simulate(routes, grid(design=("15 countries", "rare events")), 200))
