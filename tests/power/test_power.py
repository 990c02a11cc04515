import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, special, stats

from statsmodels_hd import HDWarning, power
from tests.tools import assert_rate, factor_design, fit, residual_maker, standardized, with_intercept

Z = stats.norm.isf(0.05)


@pytest.fixture
def population(rng):
    return 3 * linalg.toeplitz(0.4 ** np.arange(60)), rng.normal(size=60) / 30


def test_zhong_and_chens_formulas(population):
    cov, beta = population
    n, sigma2, b1, trace = 90, 2.0, beta @ cov @ beta, np.sum(cov**2)
    signal, spread = n * np.sum((cov @ beta) ** 2), np.sqrt(2 * trace * (sigma2**2 + b1**2) + 4 * sigma2 * trace * b1)
    expected = {
        "local": -Z + signal / (np.sqrt(2 * trace) * sigma2),
        "fixed": (-np.sqrt(2 * trace) * sigma2 * Z + signal) / spread,
    }
    for formula, score in expected.items():
        assert power.ZhongChenPower(cov, beta, formula=formula).power(b1 / sigma2, n) == pytest.approx(
            stats.norm.cdf(score)
        )
    assert power.HDFTestPower(60).power(b1, n) == pytest.approx(stats.norm.cdf(-Z + np.sqrt(30 / (2 * 60 / n)) * b1))


@pytest.mark.filterwarnings("ignore:The formula of")
def test_wang_and_xus_formulas(rng):
    n, phi = 30, 0.5
    kept, x, beta = rng.normal(size=n), rng.normal(size=(n, 70)), rng.normal(size=70) / 9
    _, singular, right = np.linalg.svd(residual_maker(with_intercept(kept)) @ x, full_matrices=False)
    gamma, k = singular[:-2] ** 2, n - 2
    signal = gamma * (right[:-2] @ beta) ** 2
    for kind, g, sign in ((power.WangXuPower, 1 / gamma, -1), (power.GoemanPower, gamma, 1)):
        above = (
            -(signal.mean() + 1 / phi) * np.sqrt(2 * g.var()) * Z + np.sqrt(k) * np.cov(sign * g, signal, ddof=0)[0, 1]
        )
        below = 2 * g.var() / phi**2 + 4 / phi * np.mean(
            (g - g.mean() - sign * np.sqrt(2 * g.var() / k) * Z) ** 2 * signal
        )
        planner = kind(fit(rng.normal(size=n), kept), add=x, direction=beta, standardize=False)
        assert planner.power(phi * signal.mean()) == pytest.approx(stats.norm.cdf(above / np.sqrt(below)))


@pytest.mark.parametrize("kind", [power.ZhongChenPower, power.GuoChengPower, lambda cov: power.HDFTestPower(len(cov))])
@pytest.mark.filterwarnings("ignore:The formula of")
def test_solving_inverts_the_power(population, kind):
    planner = kind(population[0])
    known = {"effect_size": 0.1, "nobs": 250, "alpha": 0.01}
    known["power"] = planner.power(**known)
    for name, value in known.items():
        assert planner.solve_power(**known | {name: None}) == pytest.approx(value)
    assert planner.power([0, 0.1], [[250], [300]], 0.01)[0] == pytest.approx([0.01, known["power"]])


def test_simulated_f_test_has_the_noncentral_power(rng):
    pilot = fit(rng.normal(size=40), rng.normal(size=(40, 5)))
    planner = power.SimulatedPower(pilot, method="f", n_simulations=300)
    for nobs in (25, 40, 90):
        exact = stats.ncf.sf(stats.f.isf(0.05, 5, nobs - 6), 5, nobs - 6, 0.15 * (nobs - 1))
        assert_rate(np.arange(300) < 300 * planner.power(0.15, nobs), exact)


def test_solving_on_a_design(rng):
    planner = power.GoemanPower(fit(rng.normal(size=80)), add=rng.normal(size=(80, 100)))
    assert planner.power(planner.solve_power(power=0.6)) == pytest.approx(0.6)
    rows = planner.solve_power(effect_size=2, power=0.6)
    assert planner.power(2, rows - 2) < 0.6 <= planner.power(2, rows)
    with pytest.raises(ValueError, match="No nobs gives a power of 0.99.*5 to 8000 rows"):
        planner.solve_power(effect_size=1e-4, power=0.99)


def test_bad_arguments(rng):
    planner, pilot = power.GuoChengPower(20), fit(rng.normal(size=30), rng.normal(size=(30, 3)))
    cases = {
        "exactly one": lambda: planner.solve_power(power=0.8),
        "between alpha and 1": lambda: planner.solve_power(0.1, power=80),
        "cannot be negative": lambda: planner.power(-1, 50),
        "takes 25 to": lambda: planner.power(1, 20),
        "symmetric": lambda: power.ZhongChenPower(rng.normal(size=(4, 4))),
        "singular": lambda: power.GuoChengPower(np.ones((3, 3))),
        "not all zero": lambda: power.ZhongChenPower(3, [0, 0, 0]),
        "does not apply": lambda: power.WangXuPower(pilot).power(1),
        "no p-value reaches": lambda: power.SimulatedPower(pilot).power(1, alpha=1e-4),
        "30 finite numbers": lambda: power.SimulatedPower(pilot, errors=lambda rng, nobs: 1.0).power(1),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(HDWarning, match="Pass errors="):
        power.SimulatedPower(pilot.get_robustcov_results("HC1"))


def test_formulas_warn_where_their_conditions_fail(rng):
    factor = 0.3 + 0.7 * np.eye(300)
    with pytest.warns(HDWarning, match="dominant factor"):
        power.ZhongChenPower(factor).solve_power(effect_size=0.3, power=0.8)
    with pytest.warns(HDWarning, match="dominant factor"):
        power.GoemanPower(fit(rng.normal(size=60)), add=factor_design(rng, 60, 100)).power(0.2)
    with pytest.warns(HDWarning, match="for small effects"):
        power.HDFTestPower(20).power(0.5, 40)
    with pytest.warns(HDWarning, match="for small effects"):
        power.GuoChengPower(12).power(0.35, 60)
    assert 300 < power.ZhongChenPower(500).solve_power(effect_size=0.25, power=0.8) < 500


@pytest.mark.slow
@pytest.mark.simulation
def test_a_wide_pilot_plans_for_more_rows(rng):
    x, options = factor_design(rng, 150, 80), {"n_simulations": 150, "n_resamples": 99, "direction": np.eye(80)[0]}
    pilot, whole = (power.SimulatedPower(fit(rng.normal(size=n)), add=x[:n], **options) for n in (40, 150))
    wanted = whole.power(0.07)
    assert pilot.power(0.07) + 0.25 < wanted
    assert pilot.power(0.07, 150) == pytest.approx(wanted, abs=3 * np.sqrt(2 * 0.25 / 150))


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(
    ("model", "link", "variance"), [("Logit", special.expit, np.pi**2 / 3), ("Probit", special.ndtr, 1)]
)
def test_a_binary_outcome_has_the_power_of_its_own_simulation(rng, model, link, variance):
    x = standardized(rng.normal(size=(200, 5)))

    def null(y):
        return getattr(sm, model)(y, np.ones(200)).fit(disp=0)

    planner = power.SimulatedPower(null(np.arange(200) % 2), add=x, direction=np.eye(5)[0], n_simulations=150)
    chances = link(np.sqrt(0.07 * variance) * x[:, 0])
    found = [null(rng.binomial(1, chances)).hd_global_test(add=x, n_resamples=99, rng=rng) for _ in range(150)]
    wanted = np.mean([test.pvalue <= 0.05 for test in found])
    assert 0.3 < wanted < 0.95
    assert planner.power(0.07) == pytest.approx(wanted, abs=3 * np.sqrt(2 * 0.25 / 150))
    with pytest.raises(ValueError, match="logit or probit"):
        power.SimulatedPower(sm.Poisson(rng.poisson(2, 200), np.ones(200)).fit(disp=0), add=x)
