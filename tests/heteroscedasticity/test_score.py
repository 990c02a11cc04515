import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from statsmodels_hd.heteroscedasticity import score_limit
from tests.studies.dependence import group_size
from tests.tools import ERRORS, Refit, assert_rate, factor_design, fit, make_frame, repeated, standardized


@pytest.mark.parametrize("columns", [None, 4, 90])
def test_literal_statistic(rng, columns):
    x = factor_design(rng, 40, 6)
    z = None if columns is None else factor_design(rng, 40, columns)
    full = fit(rng.normal(size=40), x)
    u = full.resid**2 / (1 - full.get_influence().hat_matrix_diag)
    u -= u.mean()
    scaled = standardized(x if z is None else z) * np.sqrt(39 / 40)
    gram = scaled @ scaled.T
    np.fill_diagonal(gram, 0)
    assert full.het_test_score(z).statistic == pytest.approx(u @ gram @ u / (u @ u))


def test_forms_of_exog_het(rng):
    frame = make_frame(rng)
    full = smf.ols("y ~ age + x0 + x1", frame).fit()
    expected = pytest.approx(tuple(full.het_test_score(frame[["age", "x0"]].to_numpy())))
    for exog_het in ("age + x0", ["age", "x0"], frame[["age", "x0"]][::-1], full.model.exog[:, :3]):
        assert tuple(full.het_test_score(exog_het)) == expected
    with pytest.raises(ValueError, match="no regressors"):
        smf.ols("y ~ 1", frame).fit().het_test_score()


def test_after_weights_it_looks_at_the_users_columns(rng):
    """The weights allow for a variance of x², and the truth is x⁴."""
    x = rng.uniform(1, 6, 300)
    full = sm.WLS(x + x**2 * rng.normal(size=300), sm.add_constant(x), weights=1 / x**2).fit()
    assert tuple(full.het_test_score()) == pytest.approx(tuple(full.het_test_score(x)))
    assert full.het_test_score().pvalue < 0.001


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("rows", [2, 3, 10])
@pytest.mark.parametrize("errors", ["normal", "t3", "log-normal"])
def test_size_with_small_fixed_effect_groups(rng, errors, rows):
    assert_rate(repeated(group_size(rng, errors, rows), 400)["size"], 0.03, 0.075)


@pytest.mark.simulation
def test_power_against_groups_of_unequal_variance(rng):
    refit = Refit(np.eye(20).repeat(10, 0)[:, 1:])
    errors = (rng.lognormal(0, 0.4, 20).repeat(10) * rng.normal(size=200) for _ in range(100))
    assert_rate([refit(y).het_test_score(n_resamples=99, rng=rng).pvalue <= 0.05 for y in errors], 0.8, 1)


def test_rows_of_leverage_one_are_left_out(rng):
    x, y = factor_design(rng, 60, 5), rng.normal(size=60)
    result = fit(y, np.hstack([x, np.eye(60)[:, :3]])).het_test_score()
    assert tuple(result) == pytest.approx(tuple(fit(y[3:], x[3:]).het_test_score()))


@pytest.mark.simulation
@pytest.mark.parametrize("errors", ERRORS)
def test_size_for_errors_of_any_shape(real, rng, errors):
    refit = Refit(real.design("growth"))
    results = [refit(ERRORS[errors](rng, 90)).het_test_score(n_resamples=99, rng=rng) for _ in range(400)]
    assert_rate([result.pvalue <= 0.05 for result in results], 0.03, 0.07)


@pytest.mark.simulation
def test_power_on_growth(real, rng):
    x = real.design("growth")
    refit, sd = Refit(x), np.exp(standardized(x)[:, 0] / 2)
    results = [refit(sd * rng.normal(size=90)).het_test_score(n_resamples=199, rng=rng) for _ in range(400)]
    assert_rate([result.pvalue <= 0.05 for result in results], 0.25, 1)


@pytest.mark.simulation
@pytest.mark.parametrize("errors", ["normal", "log-normal"])
def test_limit_agrees_with_permuting_every_row(rng, monkeypatch, errors):
    x = np.column_stack([rng.standard_t(3, (10_000, 8)), np.arange(10_000) < 2])
    full = fit(ERRORS[errors](rng, 10_000), x)
    limit = full.het_test_score(n_resamples=19_999)
    monkeypatch.setattr(score_limit, "FEWEST_ROWS", np.inf)
    permuted = full.het_test_score(n_resamples=3999)
    assert limit.notes == permuted.notes
    assert limit.critical_value() != permuted.critical_value()
    for alpha in (0.5, 0.05):
        margin = 3 * np.sqrt(2 * alpha * (1 - alpha) / 3999)
        assert permuted.null.sf(limit.critical_value(alpha)) == pytest.approx(alpha, abs=margin)
