"""Guo and Cheng's formulas, written out literally, and the classical cases that the defaults must reduce to."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import statsmodels_hd as smhd
from statsmodels_hd.calibration.r_squared import explained_tails
from statsmodels_hd.intervals.norm import constrained
from tests.tools import factor_design, fit

Z = stats.norm.isf(0.025)
N, P = 150, 30
FINITE = {"calibration": "finite-sample"}


@pytest.fixture
def case(rng):
    x = factor_design(rng, N, P)
    return x, x @ rng.normal(0, 0.2, P) + rng.standard_t(10, N)


def assert_wald(result, estimate, variance, value):
    sd = np.sqrt(variance)
    assert (result.estimate, result.sd[0]) == pytest.approx((estimate, sd))
    assert (result.lower, result.upper) == pytest.approx((estimate - Z * sd, estimate + Z * sd))
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(abs(estimate - value) / sd))


def test_norm_and_regions(case):
    full = fit(case[1], case[0])
    b, g, s2, k = full.params[1:], full.normalized_cov_params[1:, 1:], full.scale, N - P - 1
    estimate = b @ b - np.trace(g) * s2
    variance = 4 * s2 * b @ g @ b - 2 * s2**2 * np.trace(g @ g) + 2 * s2**2 * np.trace(g) ** 2 / k
    result = full.norm_beta_ci(squared=True, value=1.1, calibration="asymptotic")
    assert_wald(result, estimate, variance, 1.1)
    assert result.conventional == pytest.approx(b @ b)
    plain = full.norm_beta_ci(value=np.sqrt(1.1), calibration="asymptotic")
    assert (plain.lower**2, plain.upper**2, plain.pvalue) == pytest.approx((result.lower, result.upper, result.pvalue))

    star = np.sqrt(2 * s2**2 * np.trace(g @ g) + 2 * s2**2 * np.trace(g) ** 2 / k)
    assert full.norm_beta_ci(calibration="asymptotic").statistic == pytest.approx(estimate / star)
    ball, shell = (full.beta_region(calibration="asymptotic", alternative=a) for a in ("larger", "two-sided"))
    np.testing.assert_allclose(ball.center, b)
    assert np.square(ball.radii) == pytest.approx([0, np.trace(g) * s2 + stats.norm.isf(0.05) * star])
    assert np.square(shell.radii) == pytest.approx(np.trace(g) * s2 + np.array([-Z, Z]) * star)
    assert ball.contains(ball.center[::-1])
    assert not shell.contains(b)


def test_variances_and_their_ratio(case):
    x, y = case
    full, y, t = fit(y, x), y - y.mean(), P / N
    s2 = full.scale
    nu4 = (np.mean(full.resid**4) - 3 * s2**2 * t * (1 - t) ** 2 * (2 - t)) / (1 - t) ** 4
    eta, y4 = full.ess / N - s2 * t, np.mean(y**4)
    of_s2 = (nu4 + s2**2 * (3 * t - 1) / (1 - t)) / N
    of_eta = (y4 - nu4 - 2 * s2 * eta - eta**2 + 2 * s2**2 * P / (N - P)) / N
    of_rho = 2 * s2**4 * t / (1 - t) - (2 + 4 * t / (t - 1)) * s2**3 * eta + eta**2 * nu4
    of_rho = (of_rho + s2**2 * (y4 - nu4 + eta**2 * (4 * t - 2) / (1 - t))) / (N * (eta + s2) ** 4)
    assert_wald(full.error_variance_ci(value=1, calibration="asymptotic"), s2, of_s2, 1)
    assert_wald(full.signal_strength_ci(value=5, calibration="asymptotic"), eta, of_eta, 5)
    rho = full.fve_ci(value=0.8, calibration="asymptotic")
    assert_wald(rho, eta / (eta + s2), of_rho, 0.8)
    np.testing.assert_allclose(full.snr_ci(calibration="asymptotic").conf_int(), rho.conf_int() / (1 - rho.conf_int()))


def test_a_negative_published_variance_gives_nan_and_a_warning(rng):
    basis = np.linalg.qr(sm.add_constant(rng.normal(size=(100, 11))))[0]
    with pytest.warns(smhd.HDWarning, match="negative"):
        result = fit(basis[:, -1] + 1e-3 * basis[:, 1], basis[:, 1:-1]).norm_beta_ci(value=1, calibration="asymptotic")
    assert np.isnan([result.lower, result.upper, result.pvalue]).all()


@pytest.mark.parametrize(("p", "k", "rho"), [(1, 8, 0.3), (4, 55, 0.05), (61, 28, 0.6), (90, 9, 0.95)])
@pytest.mark.parametrize("r2", [0.1, 0.7, 0.99])
def test_distribution_of_r_squared_is_the_series_of_betas(p, k, rho, r2):
    j = np.arange(20_000)
    expected = stats.nbinom.pmf(j, (p + k) / 2, 1 - rho) @ stats.beta.sf(r2, p / 2 + j, k / 2)
    assert explained_tails(rho / (1 - rho), p, k, r2 / (1 - r2))[0] == pytest.approx(expected, rel=1e-8, abs=0)


def test_finite_sample_fve_is_adjusted_r_squared_with_controls_too(case):
    x, y = case
    full, small = fit(y, x), fit(y, x[:, :5])
    whole = full.fve_ci(**FINITE)
    assert (whole.estimate, whole.conventional) == pytest.approx((full.rsquared_adj, full.rsquared))
    partial = full.fve_ci(controls=range(1, 6), **FINITE)
    assert partial.estimate == pytest.approx(1 - full.scale / small.scale)
    np.testing.assert_allclose(small.fve_ci(add=x[:, 5:], **FINITE).conf_int(), partial.conf_int())


@pytest.mark.parametrize("df", [3, 9, 119])
def test_norm_of_one_strong_coefficient_is_the_t_test(case, df):
    x, y = (values[: P + 1 + df] for values in case)
    full = fit(y + 5000 * x[:, 2], x)
    norm = full.norm_beta_ci(terms=[3], **FINITE)
    assert [norm.pvalue_at(bound) for bound in full.conf_int()[3]] == pytest.approx([0.05, 0.05], rel=0.05)


def test_light_tails_give_the_chi_squared_interval(rng):
    full = fit(np.resize([-1.0, 1.0], 400) * rng.uniform(0.5, 1, 400), rng.normal(size=(400, 3)))
    np.testing.assert_allclose(
        full.error_variance_ci().conf_int()[0], full.ssr / stats.chi2.isf([0.025, 0.975], 396), 1e-3
    )


@pytest.mark.parametrize(("first", "target"), [(0.5, 0.3), (0.5, 9.0), (0.0, 0.3), (0.0, 25.0)])
def test_constrained_estimate_is_the_most_likely_point_of_its_sphere(first, target):
    b, g = np.array([first, 1.0, -0.7]), np.array([1.0, 0.4, 0.05])

    def distance(direction):
        return np.sum((b - np.sqrt(target) * direction / np.linalg.norm(direction)) ** 2 / g)

    beta = constrained(b, g, target)
    assert beta @ beta == pytest.approx(target)
    assert distance(beta) == pytest.approx(optimize.minimize(distance, [1.0, 1.0, -1.0], tol=1e-12).fun)
