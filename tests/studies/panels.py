"""Variance components, the test of a factor and one coefficient, on panels whose error variances are unequal."""

import numpy as np
import pandas as pd

import statsmodels_hd as smhd
from tests.tools import covers, panel, rejects, respond

from .engine import grid, rates

FACTORS = ["worker", "firm"]
PANELS = {
    "well connected": {"workers": 500, "firms": 60, "movers": 0.7},
    "poorly connected": {"workers": 500, "firms": 60, "movers": 0.4, "regions": 2, "links": 3},
    # Too many levels for the dense basis, in either factor.
    "large": {"workers": 4000, "firms": 400, "movers": 0.7},
}


def sample(rng, name):
    """The rows, and standard deviations that are four times as large for movers and differ by firm."""
    frame = smhd.leave_out_sample(panel(rng, **PANELS[name]), FACTORS).reset_index(drop=True)
    movers = frame.groupby("worker")["firm"].transform("nunique") > 1
    scale = ((1 + 3 * movers) * (1 + frame["firm"] % 2)).to_numpy()
    return frame, scale / np.sqrt(np.mean(scale**2))


def components(rng, name, errors):
    """With errors by "match", a worker's rows at one firm share half of their variance, and the fit is clustered."""
    frame, scale = sample(rng, name)
    firm = 0.5 * rng.standard_normal(frame["firm"].max() + 1)[frame["firm"]]
    worker = (pd.Series(firm).groupby(frame["worker"]).transform("mean") / 2).to_numpy()
    worker = worker + rng.standard_normal(frame["worker"].max() + 1)[frame["worker"]]
    (of_worker, covariance), (_, of_firm) = np.cov(worker, firm)
    truths = {"var(firm)": of_firm, "cov(worker, firm)": covariance}
    matches, options = frame.groupby(FACTORS).ngroup().to_numpy(), {}
    if errors == "match":
        options = {"cov_type": "cluster", "cov_kwds": {"groups": matches}}
    else:
        truths = {"var(worker)": of_worker, **truths, "corr(worker, firm)": covariance / np.sqrt(of_worker * of_firm)}
    fit = smhd.ols("y ~ 1", frame, absorb=FACTORS).fit(**options)
    while True:
        noise = rng.standard_normal(len(frame))
        if errors == "match":
            noise = (noise + rng.standard_normal(len(frame))[matches]) / np.sqrt(2)
        respond(fit, worker + firm + scale * noise)
        result = fit.variance_components(FACTORS)
        table, row = result.summary_frame(), {"flagged": any("poorly" in note for note in result.notes)}
        for label, truth in truths.items():
            found = table.loc[label]
            row[label, "truth"], row[label, "plug-in"], row[label, "leave-out"] = truth, *found.iloc[[1, 0]]
            row[label, "coverage"] = found["lower"] <= truth <= found["upper"]
        yield row


def tests(rng, name):
    """The firms have no effect. The errors' spread also follows the regressor."""
    frame, scale = sample(rng, name)
    scale = scale * (0.5 + np.abs(frame["x"].to_numpy()))
    worker = rng.standard_normal(frame["worker"].max() + 1)[frame["worker"]]
    fit = smhd.ols("y ~ x", frame, absorb=FACTORS).fit()
    while True:
        respond(fit, worker + scale * rng.standard_normal(len(frame)))
        yield {
            "size, default": rejects(fit.hd_global_test(["firm"], n_resamples=19, rng=rng)),
            "size, F": rejects(fit.hd_global_test(["firm"], method="f")),
            "coverage of coef_ci": covers(fit.coef_ci(), 0).item(),
        }


def tables(simulate):
    settings = grid(name=("well connected",), errors=("row", "match")) + grid(
        name=("poorly connected",), errors=("row",)
    )
    rows = []
    for setting, figures in simulate(components, settings, 2000):
        for label in dict.fromkeys(key[0] for key in figures if key != "flagged"):
            means = {kind: f"{figures[label, kind].mean:.3f}" for kind in ("truth", "plug-in")}
            means |= {
                "leave-out": str(figures[label, "leave-out"]),
                "coverage": f"{figures[label, 'coverage'].mean:.3f}",
            }
            rows.append(setting | {"component": label} | means | {"flagged": f"{figures['flagged'].mean:.0%}"})
    yield "components", pd.DataFrame(rows).rename(columns={"name": "panel"})
    yield "factor_tests", rates(simulate(tests, grid(name=("large",)), 2000)).rename(columns={"name": "panel"})
