from itertools import permutations, product

import numpy as np
import pytest
import statsmodels.api as sm

from statsmodels_hd import HDWarning
from statsmodels_hd.calibration import score_draws
from tests.tools import Refit, assert_rate, carriers, factor_design, fit, null_errors, rejects, standardized


def goeman(x, e):
    return np.sum((e @ x) ** 2, axis=-1) / np.sum(e**2, axis=-1)


def test_permutation_within_cells_agrees_with_full_enumeration(rng):
    x, y, cells = rng.normal(size=(8, 12)), rng.normal(size=8), np.repeat([0, 1], 4)
    e = y - np.repeat([y[:4].mean(), y[4:].mean()], 4)
    every = np.array([e[[*a, *b]] for a, b in product(permutations(range(4)), permutations(range(4, 8)))])
    options = {"method": "goeman", "calibration": "permutation", "standardize": False, "n_resamples": 9999}
    result = fit(y).hd_global_test(add=x, cells=cells, **options)
    assert result.pvalue == pytest.approx(np.mean(goeman(x, every) >= goeman(x, e) - 1e-9), abs=3 * 0.005)


def test_wild_clusters_agree_with_full_enumeration(rng):
    x, y, groups = rng.normal(size=(24, 5)), rng.normal(size=24), np.arange(24) // 2
    every = np.array(list(product([-1, 1], repeat=12)))[:, groups] * y
    full = sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": groups})
    result = full.hd_global_test(method="goeman", standardize=False)
    assert result.pvalue == pytest.approx(np.mean(goeman(x, every) >= goeman(x, y) - 1e-9), abs=3 * 0.005)


@pytest.mark.parametrize("outcome", ["unequal variance", "log-normal", "binary"])
@pytest.mark.parametrize("clustered", [False, True])
def test_normal_limit_agrees_with_drawing_every_row(rng, monkeypatch, clustered, outcome):
    x = np.column_stack([rng.standard_t(3, (8400, 6)), np.arange(8400) < 3])
    if outcome != "unequal variance":
        x = np.column_stack([x[:, 0], carriers(rng, 8400, [40] * 10)])
    noise = {"log-normal": rng.lognormal(size=8400), "binary": rng.binomial(1, 0.02, 8400)}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(8400) // 2}} if clustered else {}
    full = fit(noise.get(outcome, rng.normal(size=8400) * (1 + np.abs(x[:, 0]))), x, **options)
    limit = full.hd_global_test(n_resamples=4999)
    monkeypatch.setattr(score_draws, "FEWEST_UNITS", np.inf)
    drawn = full.hd_global_test(n_resamples=4999)
    assert limit.notes == drawn.notes
    assert limit.member_pvalues != drawn.member_pvalues
    np.testing.assert_allclose(limit.components["pvalue"], drawn.components["pvalue"], atol=3 * 0.01)


@pytest.mark.parametrize("calibration", ["wild", "permutation"])
def test_rows_of_leverage_one_carry_nothing(rng, calibration):
    x, y = factor_design(rng, 40, 60), rng.normal(size=40)
    options = {"method": "goeman", "calibration": calibration, "n_resamples": 9999}
    result = fit(y, np.eye(40)[:, :2]).hd_global_test(add=x, **options)
    assert result.pvalue == pytest.approx(fit(y[2:]).hd_global_test(add=x[2:], **options).pvalue, abs=3 * 0.0071)
    assert "2 rows of leverage one" in result.notes[0]


def test_few_clusters_warn(rng):
    full = fit(
        rng.normal(size=40), rng.normal(size=(40, 3)), cov_type="cluster", cov_kwds={"groups": np.arange(40) % 5}
    )
    with pytest.warns(HDWarning, match="only 5 clusters"):
        full.hd_global_test()


def rejections(rng, x, controls, errors, count, **options):
    """Tests of a true null, with the first columns of x as controls."""
    draw, covariance = null_errors(x, errors)
    refit, options = Refit(x, **covariance), options | {"controls": slice(controls + 1), "n_resamples": 99, "rng": rng}
    return [rejects(refit(draw(rng)).hd_global_test(**options)) for _ in range(count)]


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(
    ("name", "controls", "errors"),
    [
        ("eye", 8, "unequal variance"),
        ("eye", 0, "log-normal"),
        ("growth", 8, "clusters of 3"),
        ("growth", 0, "exponential"),
        ("riboflavin", 8, "t5"),
        pytest.param("eye", 7, "clusters of 24", marks=pytest.mark.filterwarnings("ignore:With only 5 clusters")),
    ],
)
def test_size_of_the_default_on_real_designs(real, rng, name, controls, errors):
    assert_rate(rejections(rng, real.design(name), controls, errors, 600), 0.05)


@pytest.mark.simulation
@pytest.mark.parametrize(("method", "p"), [("zhong-chen", 90), ("wang-xu", 90), ("guo-cheng", 20), ("f", 20)])
def test_size_of_other_statistics_with_noisy_rows_of_high_leverage(rng, method, p):
    x = factor_design(rng, 60, 5 + p) * np.where(np.arange(60) < 3, 4, 1)[:, None]
    assert_rate(rejections(rng, x, 5, "unequal variance", 500, method=method, calibration="wild"), 0.03, 0.075)


@pytest.mark.simulation
def test_adaptive_finds_the_middle_of_the_spectrum_where_goeman_is_blind(rng):
    x = standardized(factor_design(rng, 60, 40))
    middle = np.linalg.svd(x)[0][:, 15:25]
    signals = middle @ rng.normal(0, 3, (10, 100))
    results = [fit(s + rng.normal(size=60), x).hd_global_test(n_resamples=199, rng=rng) for s in signals.T]
    members = np.mean([result.components["pvalue"] <= 0.05 for result in results], axis=0)
    assert members[0] < 0.1 < 0.5 < members.max()
    assert_rate([result.pvalue <= 0.05 for result in results], members.max() - 0.15, 1)
