import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

import statsmodels_hd as smhd
from tests.tools import assert_rate, covers, factor_design, fit, standardized, with_intercept

N, P = 101, 130


def rotated(x, y):
    """The data without their means, as N - 1 rows with columns of mean square one."""
    basis = linalg.null_space(np.ones((1, N)))
    return basis.T @ standardized(x) * np.sqrt((N - 1) / N), basis.T @ y


@pytest.fixture
def case(rng):
    x = rng.normal(size=(N, P))
    return x, x @ rng.normal(0, P**-0.5, P) + rng.normal(size=N)


def test_reml_maximises_the_dense_likelihood(case):
    x, y = rotated(*case)

    def deviance(variances):
        covariance = np.exp(variances[0]) * x @ x.T / P + np.exp(variances[1]) * np.eye(N - 1)
        return -stats.multivariate_normal.logpdf(y, cov=covariance)

    signal, noise = np.exp(optimize.minimize(deviance, [0, 0]).x)
    result = smhd.OLS(case[1], with_intercept(case[0])).fit().fve_ci()
    assert (result.method, result.estimate) == ("reml", pytest.approx(signal / (signal + noise), abs=1e-4))
    assert "random coefficients" in result.summary().as_text()
    assert result.lower < result.estimate < result.upper
    snr = fit(case[1]).snr_ci(add=case[0])
    assert (snr.estimate, snr.lower) == pytest.approx([rho / (1 - rho) for rho in (result.estimate, result.lower)])


def test_eigenprism_solves_the_primal_programme(case):
    x, y = rotated(*case)
    values, vectors = np.linalg.eigh(x @ x.T / P)
    constraints = [
        {"type": "eq", "fun": lambda v: [v[1:].sum(), v[1:] @ values - 1]},
        {"type": "ineq", "fun": lambda v: [v[0] - v[1:] @ v[1:], v[0] - v[1:] ** 2 @ values**2]},
    ]
    best = optimize.minimize(
        lambda v: v[0], np.zeros(N), constraints=constraints, tol=1e-13, options={"maxiter": 500}
    ).x
    result = fit(case[1]).fve_ci(add=case[0], method="eigenprism")
    assert result.estimate == pytest.approx(best[1:] @ (y @ vectors) ** 2 / np.mean(y**2), abs=1e-4)
    assert result.sd[0] == pytest.approx(np.sqrt(2 * best[0]), abs=1e-4)


def test_moments_formula(case):
    x, y = rotated(*case)
    expected = (np.sum((x.T @ y) ** 2) - P * y @ y) / ((N - 1) * N) / np.mean(y**2)
    assert fit(case[1]).fve_ci(add=case[0], method="moments").estimate == pytest.approx(expected)


def test_broken_assumptions_and_missing_methods(rng):
    null, x = fit(rng.normal(size=N)), factor_design(rng, N, P)
    with pytest.warns(smhd.HDWarning, match="clearly correlated"):
        null.fve_ci(add=x, method="moments")
    with pytest.raises(ValueError, match="at least as many columns"):
        null.fve_ci(add=x[:, :5], method="eigenprism")
    with pytest.raises(ValueError, match="no calibration='asymptotic'"):
        null.fve_ci(add=x, calibration="asymptotic")
    for interval in (null.norm_beta_ci, null.error_variance_ci, null.signal_strength_ci):
        with pytest.raises(ValueError, match="no residual degrees of freedom.*fve_ci"):
            interval(add=x)


class TestNotes:
    @staticmethod
    def notes(y, x, **options):
        return " ".join(fit(y).fve_ci(add=x, **options).notes)

    @pytest.mark.parametrize("copies", [1, 40])
    @pytest.mark.parametrize("noise", [0, 0.01])
    def test_duplicate_rows(self, rng, copies, noise):
        x, y = rng.normal(size=(40, 300)), rng.normal(size=40)
        x, y = np.vstack([x, x[:copies] + noise * rng.normal(size=300)]), np.append(y, y[:copies] + 0.01)
        assert f"{copies} row{'s' * (copies > 1)} duplicate others (40" in self.notes(
            y + 0.01 * rng.normal(size=len(y)), x
        )
        assert "duplicate" not in self.notes(y[:40], x[:40])

    def test_a_signal_in_one_factor_is_at_the_boundary_and_does_not_fit(self, rng):
        factor = rng.normal(size=(80, 1))
        notes = self.notes(factor[:, 0] + 0.1 * rng.normal(size=80), 0.3 * factor + rng.normal(size=(80, 2000)))
        assert "boundary 1" in notes
        assert "does not fit the spectrum" in notes
        assert "components 1 to 1" in notes

    @pytest.mark.simulation
    def test_a_model_that_holds_is_seldom_doubted(self, rng):
        x = rng.normal(size=(70, 200)) + rng.normal(size=(70, 1))
        x = (x - x.mean(axis=0)) / x.std(axis=0)
        responses = (x @ rng.normal(size=200) / 14 + rng.normal(size=70) for _ in range(200))
        assert np.mean(["does not fit" in self.notes(y, x) for y in responses]) <= 0.01 + 3 * np.sqrt(0.01 / 200)

    def test_the_parameter_is_named_and_there_is_no_robust_calibration(self, rng):
        null, x = fit(rng.normal(size=30)), rng.normal(size=(30, 60))
        assert "random coefficients" in null.fve_ci(add=x).context["Estimates"]
        assert "independent columns" in null.fve_ci(add=x, method="moments").context["Estimates"]
        with pytest.raises(ValueError, match="no calibration='robust'"):
            null.fve_ci(add=x, calibration="robust")


def test_dickers_estimator_for_an_unknown_covariance(rng):
    n, p = 40, 70
    x, y = rng.normal(size=(n, p)) * rng.uniform(1, 3, p), rng.normal(size=n)
    y += x @ rng.normal(size=p) / 15
    covariance = x.T @ x / n
    m1 = np.trace(covariance) / p
    m2 = np.sum(covariance**2) / p - p / n * m1**2
    signal = (m1 * np.sum((x.T @ y) ** 2) - p * m1**2 * (y @ y)) / (n * (n + 1) * m2)
    found = sm.OLS(y, np.zeros(n)).fit().fve_ci(add=x, method="moments-unknown", calibration="asymptotic")
    assert found.pivot.estimate == pytest.approx(signal / (y @ y / n))


@pytest.mark.simulation
def test_its_coverage_with_correlated_columns(rng):
    found = []
    for _ in range(300):
        x = rng.normal(size=(120, 201))
        x = (x[:, 1:] + x[:, :-1]) / np.sqrt(2)
        share = fit(x @ rng.normal(size=200) / np.sqrt(200) + rng.normal(size=120)).fve_ci(
            add=x, method="moments-unknown"
        )
        found.append(covers(share, 0.5))
    assert_rate(found, 0.95)


@pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning")
def test_a_row_that_was_entered_twice_does_not_pull_the_estimate_to_one(rng):
    rows = rng.normal(size=(80, 201))[[*range(80), 0]]
    twice, once = (fit(part[:, 0]).fve_ci(add=part[:, 1:]) for part in (rows, rows[:80]))
    assert twice.lower <= twice.estimate <= twice.upper
    assert twice.estimate == pytest.approx(once.estimate, abs=0.15)
