"""Rows that a null model predicts perfectly are left out, which gives the test on the other rows."""

import numpy as np
import pytest
import statsmodels.api as sm

from statsmodels_hd import HDWarning
from tests.tools import with_intercept

pytestmark = pytest.mark.filterwarnings("ignore::Warning:statsmodels\\.")

N, APART = 100, 20
MODELS = {
    "logit": lambda y, x: sm.Logit(1 * (y > 1), x).fit(disp=0, method="bfgs"),
    "cloglog": lambda y, x: sm.GLM(1 * (y > 1), x, sm.families.Binomial(sm.families.links.CLogLog())).fit(),
    "poisson": lambda y, x: sm.Poisson(y, x).fit(disp=0, method="bfgs"),
    "multinomial": lambda y, x: sm.MNLogit(y, x).fit(disp=0, method="bfgs"),
}


@pytest.fixture
def parts(rng):
    return rng.normal(size=N), 1.0 * (np.arange(N) < APART), rng.normal(size=(N, 4))


@pytest.mark.parametrize("model", MODELS)
def test_a_group_with_a_class_of_its_own(rng, parts, model):
    (z, group, block), y = parts, np.append(np.zeros(APART, int), rng.integers(1, 4, N - APART))
    with pytest.warns(HDWarning, match=f"predict {APART} rows perfectly"):
        found = MODELS[model](y, with_intercept(np.column_stack([z, group]))).hd_global_test(add=block, method="goeman")
    expected = MODELS[model](y[APART:], with_intercept(z[APART:])).hd_global_test(add=block[APART:], method="goeman")
    assert tuple(found) == pytest.approx(tuple(expected), rel=1e-4)


def test_a_group_without_events(rng, parts):
    (z, group, block), time = parts, rng.exponential(size=N)
    with pytest.warns(HDWarning, match=f"predict {APART} rows perfectly"):
        found = sm.PHReg(time, np.column_stack([z, group]), 1 - group).fit(maxiter=2).hd_global_test(add=block)
    expected = sm.PHReg(time[APART:], z[APART:, None]).fit().hd_global_test(add=block[APART:])
    np.testing.assert_allclose(found.components["statistic"], expected.components["statistic"], rtol=1e-4)


def test_controls_that_order_the_events_are_refused(rng, parts):
    z, group, block = parts
    for time, control in ((np.exp(z), z), (rng.random(N) + 1 - group, group)):
        with pytest.raises(ValueError, match="eparation|did not converge"):
            sm.PHReg(time, control[:, None]).fit(maxiter=1).hd_global_test(add=block)


def test_matched_pairs_give_the_score_of_their_differences(rng):
    x, case = rng.normal(size=(600, 2)), np.tile([1, 0], 300)
    fit = sm.PHReg(np.ones(600), x, case, strata=np.arange(600) // 2).fit(maxiter=1)
    differences = x[::2] - x[1::2]
    z = differences.sum(axis=0) / np.linalg.norm(differences, axis=0)
    np.testing.assert_allclose(fit.hd_column_test(correction=None)["statistic"], z, rtol=0.02)
