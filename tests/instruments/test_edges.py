"""Instruments without an intercept, effects far from zero, and strict levels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf


@pytest.fixture
def frame(rng):
    data = pd.DataFrame(rng.normal(size=(300, 3)), columns=["u", "e", "w"]).assign(judge=np.arange(300) % 6)
    return data.eval("x = 2 + 0.5 * judge + u").eval("y = x + u + e")


def test_a_factor_keeps_all_its_levels_without_an_intercept(frame):
    fit, dummies = smf.ols("y ~ 0 + x + w", frame).fit(), pd.get_dummies(frame["judge"], dtype=float)
    np.testing.assert_allclose(fit.iv_ci("x", "C(judge)").conf_int(), fit.iv_ci("x", dummies).conf_int())


@pytest.mark.parametrize("method", ["jackknife", "anderson-rubin"])
def test_the_set_moves_with_the_effect(frame, method):
    near, far = (
        smf.ols("y ~ x + w", frame.eval(f"y = y + {by} * x")).fit().iv_ci("x", "C(judge)", method=method, value=1 + by)
        for by in (0, 1e6)
    )
    np.testing.assert_allclose(far.conf_int() - 1e6, near.conf_int(), atol=1e-6)
    assert far.pvalue == pytest.approx(near.pvalue, rel=1e-4)


def test_a_strict_level_gets_more_draws_or_a_refusal(frame):
    fit = smf.ols("y ~ x + w", frame).fit()
    usual, strict = (fit.iv_ci("x", "judge", method="anderson-rubin", alpha=alpha) for alpha in (0.05, 1e-3))
    assert -np.inf < strict.lower < usual.lower < usual.upper < strict.upper < np.inf
    assert strict.n_resamples == 49_999
    assert "a bound" in usual.notes[-1]
    with pytest.raises(ValueError, match="4999 draws"):
        usual.conf_int(1e-4)
    with pytest.raises(ValueError, match="method='jackknife'"):
        fit.iv_ci("x", "C(judge)", method="anderson-rubin", alpha=5e-8)
