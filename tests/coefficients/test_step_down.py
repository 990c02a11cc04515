"""The column table where the columns' scores differ in variance, and its estimates after nonlinear models."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from tests.studies import step_down
from tests.tools import assert_rate, fit, repeated, with_intercept


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("design", step_down.DESIGNS)
def test_a_quiet_column_is_found_among_noisy_ones(rng, design):
    table = repeated(step_down.columns(rng, design, 5, 1), 40)
    assert_rate(table["family-wise error"], 0, 0.05)
    assert_rate(table["power"], table["Holm's power"].mean() - 0.05, 1)
    assert_rate(table["global test's power"], 0.6, 1)


@pytest.mark.slow
@pytest.mark.simulation
def test_a_quiet_set_is_found_among_noisy_ones(rng):
    table = repeated(step_down.sets(rng, "30 classes"), 30)
    assert_rate(table["family-wise error"], 0, 0.05)
    assert_rate(table["power"], table["Holm's power"].mean() - 0.05, 1)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_cox_estimate_is_that_of_its_own_fit(rng, ties):
    age, markers = rng.normal(size=200), rng.binomial(1, 0.15, (200, 3)).astype(float)
    time, events = (rng.exponential(size=200) / 5 ** markers[:, 0]).round(1), rng.random(200) < 0.8
    table = sm.PHReg(time, age, events, ties=ties).fit().hd_column_test(add=markers)
    wanted = [sm.PHReg(time, np.c_[column, age], events, ties=ties).fit().params[0] for column in markers.T]
    np.testing.assert_allclose(table["estimate"], wanted, atol=1e-4)


def test_a_multinomial_estimate_is_that_of_its_own_fit(rng):
    age, x = rng.normal(size=400), rng.normal(size=(400, 2))
    y = (np.c_[np.zeros(400), 0.3 * age, 1.5 * x[:, 0] - x[:, 1]] + rng.gumbel(size=(400, 3))).argmax(axis=1)
    table = sm.MNLogit(y, with_intercept(age)).fit(disp=0).hd_column_test(add=x)
    for column, (_, row) in zip(x.T, table.iterrows(), strict=True):
        own = sm.MNLogit(y, np.c_[column, with_intercept(age)]).fit(disp=0)
        assert "class 2 against class 0" in row["note"]
        assert row["estimate"] == pytest.approx(own.params[0, 1], abs=1e-4)
        assert row["sd"] == pytest.approx(own.bse[0, 1], rel=0.2)


@pytest.mark.slow
@pytest.mark.simulation
def test_cox_intervals_cover_a_strong_effect(rng):
    assert_rate(repeated(step_down.hazard_ratio(rng, 5, 0.1), 100)["coverage"], 0.93, 0.97)


@pytest.mark.parametrize("model", ["linear", "logit"])
def test_two_carriers_that_agree_give_no_precise_interval(rng, model):
    y, carriers = rng.binomial(1, special.expit(-3), 400).astype(float), 1.0 * (np.arange(400) < 2)
    y[:2] = 1
    null = fit(y) if model == "linear" else sm.Logit(y, np.ones(400)).fit(disp=0)
    row = null.hd_column_test(add=carriers).iloc[0]
    assert row["upper"] - row["lower"] > 0.6
