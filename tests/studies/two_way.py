"""Two-way clusters: size, power and coverage."""

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from tests.tools import ERRORS, rejects, respond

from .engine import grid, rates

KINDS = ("independent", "one-way", "additive", "factor", "skewed")


def draw(rng, kind, firm, year, columns):
    """Columns of variance one, with this dependence within firms and years."""
    law = ERRORS["exponential" if kind == "skewed" else "normal"]
    own, (a, c), (b, d) = law(rng, (len(firm), columns)), *(law(rng, (2, f.max() + 1, columns)) for f in (firm, year))
    parts = {"independent": [], "one-way": [a[firm]], "factor": [c[firm] * d[year]]}.get(kind, [a[firm], b[year]])
    return (own + sum(parts)) / np.sqrt(1 + len(parts))


def trial(rng, clusters, errors, columns, effects, signal=0.0):
    """The regressors have both additive and factor dependence. With few clusters a tenth of the cells is empty."""
    firms, years = map(int, clusters.split(" x "))
    data = pd.DataFrame({"firm": np.repeat(np.arange(firms), years), "year": np.tile(np.arange(years), firms)})
    data = data[rng.random(len(data)) > 0.1 * (firms < 100)].reset_index(drop=True)
    firm, year = data["firm"].to_numpy(), data["year"].to_numpy()
    model = smhd.OLS(rng.normal(size=len(data)), np.ones(len(data)), absorb=data if effects else None)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": data.to_numpy()})
    while True:
        x = (draw(rng, "additive", firm, year, columns) + draw(rng, "factor", firm, year, columns)) / np.sqrt(2)
        noise = draw(rng, errors, firm, year, 1)[:, 0]
        respond(fit, noise + signal * x.sum(axis=1) / np.sqrt(columns))
        row = {"test": rejects(fit.hd_global_test(add=x, n_resamples=99, rng=rng))}
        if columns <= 10:
            interval = fit.coef_ci(add=x)
            row["coverage"] = interval.lower[0] <= signal / np.sqrt(columns) <= interval.upper[0]
        yield row


SETTINGS = [
    *(("12 x 12", kind, columns, False) for kind, columns in zip(KINDS, (10, 200, 1, 10, 1), strict=True)),
    ("12 x 12", "additive", 200, False),
    ("12 x 12", "independent", 10, True),
    ("12 x 12", "factor", 1, True),
    ("12 x 12", "skewed", 200, True),
    ("200 x 15", "skewed", 1, False),
    ("200 x 15", "factor", 10, True),
    ("200 x 15", "additive", 200, False),
]


def power(rng, errors, columns, signal):
    """Beside it, the Wald test from pyfixest's two-way covariance, and the ratio of its standard error to ours."""
    import pyfixest

    firm, year = np.repeat(np.arange(25), 15), np.tile(np.arange(15), 25)
    while True:
        x = pd.DataFrame(draw(rng, "additive", firm, year, columns)).add_prefix("x")
        data = x.assign(firm=firm, year=year, y=draw(rng, errors, firm, year, 1)[:, 0] + signal * x["x0"])
        formula = "y ~ " + " + ".join(x)
        theirs = pyfixest.feols(formula, data, vcov={"CRV1": "firm + year"})
        ours = smhd.ols(formula, data).fit(cov_type="cluster", cov_kwds={"groups": ["firm", "year"]})
        interval = ours.coef_ci(terms="x0")
        yield {
            "default test": rejects(ours.hd_global_test(n_resamples=99, rng=rng)),
            "coef_ci": interval.pvalue[0] <= 0.05,
            "pyfixest": theirs.pvalue()["x0"] <= 0.05,
            "pyfixest's sd over ours": np.nan_to_num(theirs.se()["x0"]) / interval.sd[0],
        }


def tables(simulate):
    settings = [dict(zip(("clusters", "errors", "columns", "effects"), each, strict=True)) for each in SETTINGS]
    yield "two_way", rates(simulate(trial, settings, 2000, per_design=200))
    settings = grid(errors=["independent", "additive"], columns=[1], signal=[0.0, 0.2])
    yield "two_way_power", rates(simulate(power, settings, 300, per_design=300))
