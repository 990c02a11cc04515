"""Each statistic and p-value against a literal transcription of its paper."""

from itertools import permutations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.tools import factor_design, fit, residual_maker, with_intercept

AS_PUBLISHED = {"calibration": "asymptotic", "standardize": False}


def case(rng, n, q, p):
    xa, xb = rng.normal(size=(n, q)), factor_design(rng, n, p)
    return xa, xb, xa.sum(axis=1) + 0.1 * xb[:, 0] + rng.standard_t(8, n)


def assert_normal_test(result, z):
    assert result.statistic == pytest.approx(z, rel=1e-9)
    assert result.pvalue == pytest.approx(stats.norm.sf(z), rel=1e-9)


@pytest.mark.parametrize("p", [6, 45])
def test_lan_wang_tsai(rng, p):
    n, q = 25, 3
    xa, xb, y = case(rng, n, q - 1, p)
    big_q = residual_maker(with_intercept(xa))
    e, tilde = big_q @ y, big_q @ xb
    t1, sigma2 = np.sum((xb.T @ e) ** 2) / n, e @ e / (n - q)
    big_m = sum(np.outer(column, column) for column in tilde.T) / p
    t2 = t1 - sigma2 / n * p * np.trace(big_m @ big_q)
    cov = tilde.T @ tilde / n
    trace = n**2 / ((n + 1 - q) * (n - q)) * (np.trace(cov @ cov) - np.trace(cov) ** 2 / (n - q))
    result = fit(y, xa).hd_global_test(add=xb, method="lan-wang-tsai", **AS_PUBLISHED)
    assert_normal_test(result, t2 / np.sqrt(2 * sigma2**2 * trace))


def zhong_chen_sums(x, y, beta0):
    def mean(order, kernel):
        return np.mean([kernel(*rows) for rows in permutations(range(len(y)), order)])

    def delta(i, j):
        return y[i] - y[j] - (x[i] - x[j]) @ beta0

    t = mean(4, lambda i, j, k, m: (x[i] - x[j]) @ (x[k] - x[m]) * delta(i, j) * delta(k, m) / 4)
    y1 = mean(2, lambda i, j: (x[i] @ x[j]) ** 2)
    y2 = mean(3, lambda i, j, k: (x[i] @ x[j]) * (x[j] @ x[k]))
    y3 = mean(4, lambda i, j, k, m: (x[i] @ x[j]) * (x[k] @ x[m]))
    return t, y1 - 2 * y2 + y3, np.var(y - x @ beta0, ddof=1)


@pytest.mark.parametrize("p", [3, 14])
@pytest.mark.parametrize("size", [0.0, 0.2])
def test_zhong_chen(rng, p, size):
    _, x, y = case(rng, 8, 0, p)
    beta0 = size * rng.normal(size=p)
    t, trace, sigma2 = zhong_chen_sums(x, y, beta0)
    result = fit(y).hd_global_test(add=x, value=beta0, method="zhong-chen", **AS_PUBLISHED)
    assert_normal_test(result, 8 * t / (np.sqrt(2 * trace) * sigma2))
    assert result.details["u_statistic"] == pytest.approx(t)


def test_zhong_chen_factorial(rng):
    sizes = np.array([4, 5, 7, 6])
    cells = rng.permutation(np.repeat(np.arange(4), sizes))
    _, x, y = case(rng, 22, 0, 30)
    y, beta0 = y + cells, 0.1 * rng.normal(size=30)
    t, trace, sigma2 = np.transpose([zhong_chen_sums(x[cells == c], y[cells == c], beta0) for c in range(4)])
    result = fit(y).hd_global_test(add=x, value=beta0, cells=cells, method="zhong-chen", **AS_PUBLISHED)
    assert_normal_test(result, t.mean() / (sigma2.mean() / 4 * np.sqrt(2 * np.sum(trace / (sizes * (sizes - 1))))))


def rotated(xa, xb, y):
    basis = np.linalg.svd(with_intercept(xa))[0][:, xa.shape[1] + 1 :]
    return basis, basis.T @ xb, basis.T @ y


@pytest.mark.parametrize("p", [6, 45])
def test_goeman(rng, p):
    xa, xb, y = case(rng, 25, 2, p)
    _, x, y_star = rotated(xa, xb, y)
    gamma, ratio = np.linalg.eigvalsh(x @ x.T), y_star @ x @ x.T @ y_star / (y_star @ y_star)
    result = fit(y, xa).hd_global_test(add=xb, method="goeman", **AS_PUBLISHED)
    assert result.statistic == pytest.approx(ratio)
    assert result.pvalue == pytest.approx(stats.norm.sf(ratio, gamma.mean(), np.sqrt(2 * gamma.var() / 22)))


def test_wang_xu(rng):
    n, k, p = 20, 17, 30
    xa, xb, y = case(rng, n, 2, p)
    basis, x, y_star = rotated(xa, xb, y)
    inverse, projection = np.linalg.inv(x @ x.T), basis @ basis.T
    t, e = -y_star @ inverse @ y_star / (y_star @ y_star), projection @ y
    tau2 = (k**2 * np.sum(e**4) / (e @ e) ** 2 - 3 * np.sum(np.diag(projection) ** 2)) / np.sum(projection**4) + 2
    a = -basis @ inverse @ basis.T + np.trace(inverse) / k * projection
    z, z_check = rng.standard_normal((2, 400_000, n))
    draws = np.sqrt(tau2) * z_check @ np.diag(a) + 2 * np.sum(z @ np.triu(a, 1) * z, axis=1)

    result = fit(y, xa).hd_global_test(add=xb, method="wang-xu", **AS_PUBLISHED)
    assert result.statistic == pytest.approx(t)
    assert result.details["tau_squared"] == pytest.approx(tau2)
    assert result.pvalue == pytest.approx(np.mean(draws > k * t + np.trace(inverse)), abs=3 * 0.5 / 632)
    assert np.mean(draws > k * result.critical_value(0.05) + np.trace(inverse)) == pytest.approx(
        0.05, abs=3 * 0.22 / 632
    )
    for kappa in (0.5, 300.0):
        ridge = x.T @ x + kappa * np.eye(p)
        explained = y_star @ x @ np.linalg.solve(ridge, x.T @ y_star) / (y_star @ y_star)
        twice_log = p * np.log(kappa) - np.linalg.slogdet(ridge)[1] - k * np.log(1 - explained)
        assert result.bayes_factor(kappa) == pytest.approx(np.exp(twice_log / 2))


def test_guo_cheng(rng):
    _, x, y = case(rng, 40, 0, 12)
    full, null = fit(y, x), 0.05 * rng.normal(size=12)
    g, sigma2 = full.normalized_cov_params[1:, 1:], full.scale
    zeta = np.sqrt(2 * sigma2**2 * np.trace(g @ g) + 2 * sigma2**2 * np.trace(g) ** 2 / 27)
    statistic = (np.sum((full.params[1:] - null) ** 2) - np.trace(g) * sigma2) / zeta
    assert_normal_test(full.hd_global_test(value=null, method="guo-cheng", **AS_PUBLISHED), statistic)


def test_f(rng):
    xa, xb, y = case(rng, 40, 2, 9)
    full = fit(y, np.hstack([xa, xb]))
    expected = full.compare_f_test(fit(y, xa))[:2]
    assert tuple(full.hd_global_test(controls=[1, 2], method="f")) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("p", [6, 45])
def test_max(rng, p):
    xa, xb, y = case(rng, 25, 2, p)
    t = np.array([sm.OLS(y, np.column_stack([with_intercept(xa), column])).fit().tvalues[-1] for column in xb.T])
    found = fit(y, xa).hd_global_test(add=xb, method="max", calibration="permutation")
    assert found.statistic == pytest.approx(np.max(t**2 / (t**2 + 21)))
