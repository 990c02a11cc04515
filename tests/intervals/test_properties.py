import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import statsmodels_hd as smhd
from tests.tools import factor_design, fit, make_frame

INTERVALS = [smhd.norm_beta_ci, smhd.fve_ci, smhd.snr_ci, smhd.signal_strength_ci, smhd.error_variance_ci]
ALTERNATIVES = st.sampled_from(["two-sided", "larger", "smaller"])


def assert_sound(interval, full, alpha, alternative, highest, **options):
    result = interval(full, alpha, alternative=alternative, **options)
    assert 0 <= result.lower <= result.upper <= highest
    assert np.isfinite([result.lower, result.statistic]).all()
    bounds = [bound for bound in (result.lower, result.upper) if np.isfinite(bound)]
    for value in {0.0, *(min(bound * factor, highest) for bound in bounds for factor in (0.9, 1, 1 + 1e-6))}:
        tested = interval(full, alpha, alternative=alternative, value=value, **options)
        assert (tested.pvalue <= alpha) == (not tested.lower <= value <= tested.upper)
        np.testing.assert_allclose(tested.conf_int(), result.conf_int(), rtol=1e-6, atol=1e-9 * max(bounds))


@pytest.mark.parametrize("interval", INTERVALS)
@given(
    seed=st.integers(0, 10**6),
    p=st.integers(1, 30),
    k=st.sampled_from([1, 2, 9, 200]),
    signal=st.sampled_from([1e-9, 0.1, 1.0, 3.0, 1e3, 1e8]),
    alpha=st.sampled_from([0.001, 0.05, 0.5]),
    alternative=ALTERNATIVES,
    calibration=st.sampled_from(["robust", "finite-sample"]),
)
def test_sound_from_no_fit_to_an_almost_perfect_one(interval, seed, p, k, signal, alpha, alternative, calibration):
    rng = np.random.default_rng(seed)
    x = factor_design(rng, p + k + 1, p) * 10.0 ** rng.integers(-3, 3, p)
    noise = fit(rng.standard_t(4, p + k + 1), x)
    full = fit(noise.resid + signal * noise.fittedvalues, x)
    assert_sound(interval, full, alpha, alternative, 1 if interval is smhd.fve_ci else np.inf, calibration=calibration)


@pytest.mark.parametrize("method", ["reml", "eigenprism", "moments"])
@given(seed=st.integers(0, 10**6), signal=st.sampled_from([0, 1.0, 1e6]), alternative=ALTERNATIVES)
def test_wide_intervals_are_sound(method, seed, signal, alternative):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60, 90))
    null = fit(signal * x @ rng.normal(size=90) / 9 + rng.normal(size=60))
    assert_sound(smhd.fve_ci, null, 0.05, alternative, 1, add=x, method=method)


@pytest.mark.parametrize("calibration", ["robust", "finite-sample", "asymptotic"])
@pytest.mark.parametrize(("interval", "power"), list(zip(INTERVALS, [1, 0, 0, 2, 2], strict=True)))
@given(seed=st.integers(0, 10**6), exponent=st.integers(-100, 100))
def test_units_and_order(interval, power, calibration, seed, exponent):
    rng = np.random.default_rng(seed)
    x = factor_design(rng, 80, 6)
    y, unit, rows = x.sum(axis=1) + rng.normal(size=80), 10.0**exponent, rng.permutation(80)
    moved = interval(fit(unit * (y[rows] + 100), x[rows, ::-1] + 1000), calibration=calibration).conf_int()
    np.testing.assert_allclose(moved / unit**power, interval(fit(y, x), calibration=calibration).conf_int(), rtol=1e-7)


@pytest.mark.parametrize("interval", INTERVALS)
def test_levels_sides_and_bad_arguments(rng, interval):
    x = rng.normal(size=(80, 6))
    full = fit(x.sum(axis=1) + rng.normal(size=80), x)
    result = interval(full)
    np.testing.assert_array_equal(result.conf_int(0.1), interval(full, 0.1).conf_int())
    one_sided = interval(full, alternative="larger").lower, interval(full, alternative="smaller").upper
    np.testing.assert_allclose(result.conf_int(0.1)[0], one_sided)
    assert result.pvalue_at(result.upper) == pytest.approx(0.05)
    for bad, message in [({"alpha": 95}, "alpha"), ({"value": -1}, "impossible"), ({"alternative": "less"}, "smaller")]:
        with pytest.raises(ValueError, match=message):
            interval(full, **bad)
    with pytest.warns(smhd.HDWarning, match="independent errors of equal variance"):
        interval(fit(full.model.endog, x, cov_type="HC1"), calibration="finite-sample")
    assert interval(fit(full.model.endog, x, cov_type="HC1")).conf_int().tolist() == result.conf_int().tolist()
    with pytest.warns(smhd.HDWarning, match="assumes independent errors"):
        interval(fit(full.model.endog, x, cov_type="HAC", cov_kwds={"maxlags": 1}))
    with pytest.raises(ValueError, match="perfect fit"):
        interval(fit(x[:, 0], x))


def test_aliased_columns(rng):
    frame = make_frame(rng).eval("total = x0 + x1")
    aliased, clean = (smf.ols(f, frame).fit() for f in ("y ~ age + x0 + x1 + total", "y ~ age + x0 + x1"))
    for method in (aliased.norm_beta_ci, aliased.beta_region):
        with pytest.raises(ValueError, match="aliased.*: x0, x1, total. "):
            method()
    with pytest.raises(ValueError, match="aliased.*: total. "):
        aliased.norm_beta_ci(terms=["age", "total"])
    for interval in INTERVALS[1:]:
        np.testing.assert_allclose(interval(aliased).conf_int(), interval(clean).conf_int())
    np.testing.assert_allclose(aliased.norm_beta_ci(terms="age").conf_int(), clean.norm_beta_ci(terms="age").conf_int())
