"""hd_column_test."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

import statsmodels_hd as smhd
from statsmodels_hd.dependence.saddlepoint import two_sided
from statsmodels_hd.dependence.two_point import TwoPoint
from tests.studies import real_columns
from tests.tools import assert_rate, factor_design, fit, repeated, with_intercept


@pytest.mark.parametrize("p", [6, 90], ids=["tall", "wide"])
def test_each_row_is_the_regression_on_that_column(rng, p):
    z, x = rng.normal(size=40), factor_design(rng, 40, p)
    y, weights = z + 0.4 * x[:, 2] + rng.normal(size=40), rng.uniform(1, 3, 40)
    table = sm.WLS(y, with_intercept(z), weights).fit().hd_column_test(add=x, calibration="exact", correction="fdr_bh")
    fits = [sm.WLS(y, with_intercept(np.column_stack([z, column])), weights).fit() for column in x.T]
    expected = [[each.params[2], each.tvalues[2], each.pvalues[2]] for each in fits]
    np.testing.assert_allclose(table[["lower", "upper"]], [each.conf_int()[2] for each in fits], rtol=1e-8)
    assert list(table)[:6] == ["estimate", "statistic", "pvalue", "pvalue_adjusted", "reject", "note"]
    np.testing.assert_allclose(table.iloc[:, :3], expected, rtol=1e-8)
    np.testing.assert_allclose(table["pvalue_adjusted"], multipletests(table["pvalue"], method="fdr_bh")[1])


def test_the_step_down_agrees_with_all_permutations(rng):
    x = factor_design(rng, 7, 4)
    y = x[:, 0] + 0.5 * rng.normal(size=7)
    every = np.abs(stats.zscore(np.array(list(permutations(y))), axis=1) @ stats.zscore(x))
    order = np.argsort(-every[0])
    steps = [np.mean(every[:, order[k:]].max(axis=1) >= every[0, order[k]] - 1e-9) for k in range(4)]
    table = fit(y).hd_column_test(add=x, calibration="permutation", n_resamples=40_000)
    np.testing.assert_allclose(table["pvalue_adjusted"].iloc[order], np.maximum.accumulate(steps), atol=0.008)
    np.testing.assert_allclose(table["pvalue"], np.mean(every >= every[0] - 1e-9, axis=0), atol=0.008)


def test_the_strongest_column_has_the_pvalue_of_the_max_test(rng):
    x = pd.DataFrame(factor_design(rng, 50, 400)).add_prefix("g")
    null = fit(0.25 * x["g7"].to_numpy() + rng.normal(size=50))
    table, test = null.hd_column_test(add=x, n_resamples=999), null.hd_global_test(add=x, method="max", n_resamples=999)
    assert table["correlation"].abs().idxmax() == test.strongest_column
    assert test.strongest_column == null.hd_global_test(add=x).strongest_column
    assert table["pvalue_adjusted"].min() == pytest.approx(test.pvalue)
    assert f"Strongest column: {test.strongest_column}" in " ".join(str(test).split())


def test_the_saddlepoint_against_enumeration(rng):
    weights, values = rng.normal(size=(16, 1)), rng.normal(size=16)
    sums = np.array(list(product((-1, 1), repeat=16))) @ (weights[:, 0] * values)
    points = np.quantile(np.abs(sums), [0.97, 0.99, 0.998])
    found = two_sided(np.tile(weights, 3), TwoPoint.symmetric(values), points)
    np.testing.assert_allclose(found, [0.03, 0.01, 0.002], rtol=0.15)


@pytest.mark.parametrize(("carrying", "both"), [(3, 2), (8, 4), (30, 10), (7, 7)])
def test_a_rare_column_has_the_binomial_tail(carrying, both):
    y = np.zeros(1000)
    y[:both] = y[carrying : carrying + 20 - both] = 1
    table = sm.Logit(y, np.ones(1000)).fit(disp=0).hd_column_test(add=np.arange(1000) < carrying)
    assert 1 / 3 < table["pvalue"].iloc[0] / stats.binom.sf(both - 1, carrying, 0.02) < 3


def test_the_estimate_after_a_glm_is_that_of_maximum_likelihood(rng):
    z, x = rng.normal(size=(2, 300))
    y = rng.poisson(np.exp(1 + z / 2 + x / 10))
    null = sm.Poisson(y, with_intercept(z)).fit(disp=0)
    full = sm.Poisson(y, with_intercept(np.column_stack([z, x]))).fit(disp=0)
    assert null.hd_column_test(add=x)["estimate"].iloc[0] == pytest.approx(full.params[2], rel=1e-6)


@pytest.mark.parametrize("model", [sm.Probit, sm.Logit, sm.Poisson])
def test_columns_with_far_outliers_reach_the_maximum_too(rng, model):
    z, x = rng.normal(size=150), rng.standard_cauchy(size=(150, 30))
    index = z / 2 + np.tanh(x).sum(axis=1) / 4
    y = rng.poisson(np.exp(index)) if model is sm.Poisson else 1.0 * (index > rng.normal(size=150))
    table = model(y, with_intercept(z)).fit(disp=0).hd_column_test(add=x, correction="bonferroni")
    fits = [model(y, with_intercept(np.column_stack([z, each]))).fit(disp=0, maxiter=500) for each in x.T]
    gaps = (table["estimate"] - [each.params[2] for each in fits]) / [each.bse[2] for each in fits]
    np.testing.assert_allclose(gaps, 0, atol=0.01)


@pytest.mark.parametrize("model", [sm.Probit, sm.Logit])
def test_a_column_that_separates_the_outcome_has_an_infinite_estimate(rng, model):
    z, x = rng.normal(size=100), rng.standard_t(2, size=100)
    table = model(1.0 * (x > 0), with_intercept(z)).fit(disp=0).hd_column_test(add=np.column_stack([x, -x]))
    assert table["estimate"].tolist() == [np.inf, -np.inf]
    assert table["note"].str.contains("separat").all()


def test_columns_that_cannot_be_tested(rng):
    groups = np.arange(60) // 3
    block = pd.DataFrame(rng.normal(size=(60, 2)), columns=["good", "gap"]).assign(flat=1.0, one=1.0 * (groups == 0))
    block.loc[5, "gap"] = np.nan
    null = fit(rng.normal(size=60), cov_type="cluster", cov_kwds={"groups": groups})
    table = null.hd_column_test(add=block, correction="bonferroni")
    assert table["pvalue"].dropna().to_dict() == table["pvalue_adjusted"].dropna().to_dict()
    assert table["pvalue"].notna().tolist() == [True, False, False, False]
    assert all(
        part in note for part, note in zip(["", "NaN", "constant", "single cluster"], table["note"], strict=True)
    )
    assert "Few rows" in fit(rng.normal(size=60)).hd_column_test(add=block).loc["one", "note"]
    assert null.hd_column_test(add=block, missing="mean")["pvalue"].notna().sum() == 2
    with pytest.raises(ValueError, match="'gap' has NaN"):
        null.hd_column_test(add=block, missing="raise")
    with pytest.warns(smhd.HDWarning, match="Raise n_resamples"):
        fit(rng.normal(size=60)).hd_column_test(
            add=np.eye(60), calibration="permutation", correction="b", n_resamples=99
        )


@given(st.integers(0, 1000), st.sampled_from([5, 200]))
def test_order_and_units_change_nothing(seed, p):
    rng = np.random.default_rng(seed)
    x, y, order = factor_design(rng, 30, p), rng.exponential(size=30), rng.permutation(p)
    first = fit(y).hd_column_test(add=x, n_resamples=99).iloc[order, 1:4]
    second = fit(3 * y + 1).hd_column_test(add=(x * rng.uniform(0.1, 9, p) + 4)[:, order], n_resamples=99).iloc[:, 1:4]
    np.testing.assert_allclose(first, second, rtol=1e-5)


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("design", "outcome"), [("eye", "normal, noisy carriers"), ("2 to 30 carriers", "binary 10%, OLS")]
)
def test_family_wise_error(real, rng, design, outcome):
    found = repeated(real_columns.column_error(rng, design, outcome), 250)
    assert_rate(found["any rejected, maxt"], 0.03, 0.05)
    assert_rate(found["any rejected, Holm"], 0, 0.05)


@pytest.mark.simulation
def test_more_power_than_holm(real, rng):
    found = repeated(real_columns.column_power(rng, "eye"), 150)
    assert stats.ttest_rel(found["maxt"] * 1.0, found["Holm"] * 1.0, alternative="greater").pvalue < 0.01
