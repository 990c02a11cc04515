"""Time series, and small groups under the score test of equal variance."""

import numpy as np

from tests.tools import ERRORS, Refit, fit, rejects, series

from .engine import grid, pivoted

PROCESSES = {
    "AR(1), 0.5": {"ar": [0.5]},
    "AR(1), 0.9": {"ar": [0.9]},
    "AR(2), 0.5 and 0.3": {"ar": [0.5, 0.3]},
    "MA(1), 0.8": {"ma": [0.8]},
}
HAC = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}


def hac_size(rng, errors, columns):
    """200 rows. The two controls and the tested columns are AR(1) series with coefficient 0.9."""
    while True:
        x = series(rng, (200, 2 + columns), [0.9])
        null = fit(series(rng, (200,), **PROCESSES[errors]), x[:, :2], **HAC)
        yield {"size": rejects(null.hd_global_test(add=x[:, 2:], n_resamples=99, rng=rng))}


def autocorrelation_note(rng, errors, controls):
    x = {"none": np.empty((200, 0)), "trends": series(rng, (200, 10), [1]), "pairs": np.eye(100).repeat(2, 0)[:, 1:]}
    refit = Refit(np.column_stack([rng.standard_normal(200), x[controls]]))
    draw = {
        "binary 5%": lambda: np.append(1, rng.binomial(1, 0.05, 199)),
        "drifting variance": lambda: rng.standard_normal(200) * np.geomspace(1, 20, 200),
        "AR(1), 0.5": lambda: series(rng, (200,), [0.5]),
    }.get(errors, lambda: ERRORS[errors](rng, 200))
    while True:
        notes = refit(draw()).hd_global_test([1], method="f").notes
        yield {"note": any("autocorrelated" in note for note in notes)}


def group_size(rng, errors, rows):
    """40 fixed effects and one normal regressor."""
    n = 40 * rows
    refit = Refit(np.column_stack([np.eye(40).repeat(rows, 0)[:, 1:], rng.standard_normal(n)]))
    draw = ERRORS.get(errors, lambda rng, n: rng.standard_t(3, n))
    while True:
        yield {"size": rejects(refit(draw(rng, n)).het_test_score(n_resamples=99, rng=rng))}


def tables(simulate):
    yield "hac_size", pivoted(simulate(hac_size, grid(errors=PROCESSES, columns=(10, 50, 400)), 1000), "columns")
    errors = ("normal", "log-normal", "binary 5%", "drifting variance", "AR(1), 0.5")
    outcomes = simulate(autocorrelation_note, grid(errors=errors, controls=("none", "trends", "pairs")), 2000)
    yield "autocorrelation_note", pivoted(outcomes, "controls")
    settings = grid(errors=("normal", "t3", "log-normal"), rows=(2, 3, 5, 10))
    yield "variance_groups", pivoted(simulate(group_size, settings, 2000), "rows")
