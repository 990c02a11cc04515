import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.tools import make_frame, patsy_engine, with_intercept


@pytest.fixture
def frame(rng):
    frame = make_frame(rng).assign(flag=rng.random(60) < 0.5, group=rng.integers(0, 3, 60))
    frame.loc["row3", "x1"] = frame.loc["row9", "y"] = np.nan
    return frame


@pytest.fixture
def by_patsy():
    with patsy_engine():
        yield


def shrink(x):
    return np.tanh(x)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "y ~ x1 + site + x0",
        "y ~ 0 + site + x0:site + x2",
        "np.exp(y) ~ x0 * C(group, Sum) + I(x1**2) + flag - 1",
        "y ~ (x0 + x1 + site) ** 2 - x0:x1 + x5",
        "y ~ x3 + center(x0) + bs(x2, df=4) + site / x4 + shrink(x5) + Q('age')",
    ],
)
def test_same_columns_names_and_predictions_as_statsmodels(frame, formula, by_patsy):
    ours, stock = smhd.ols(formula, frame).fit(cov_type="HC1"), smf.ols(formula, frame).fit(cov_type="HC1")
    pd.testing.assert_series_equal(ours.params, stock.params)
    pd.testing.assert_series_equal(ours.bse, stock.bse)
    pd.testing.assert_series_equal(ours.resid, stock.resid)
    new = frame.iloc[10:0:-1]
    pd.testing.assert_series_equal(ours.predict(new), stock.predict(new))
    np.testing.assert_allclose(
        ours.get_prediction(new[:4]).summary_frame(), stock.get_prediction(new[:4]).summary_frame()
    )
    assert ours.summary().tables[1].as_text() == stock.summary().tables[1].as_text()


def test_statsmodels_tools_accept_the_fit(frame, by_patsy):
    ours, stock = (ols("y ~ site + x0 + x1", frame).fit() for ols in (smhd.ols, smf.ols))
    pd.testing.assert_frame_equal(sm.stats.anova_lm(ours, typ=2), sm.stats.anova_lm(stock, typ=2))
    assert ours.f_test("x0 = x1").pvalue == pytest.approx(stock.f_test("x0 = x1").pvalue)
    np.testing.assert_allclose(ours.get_influence().hat_matrix_diag, stock.get_influence().hat_matrix_diag)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ .", ["Intercept", "site[T.b]", "site[T.c]", "age", "x0"]),
        ("y ~ . - site - 1", ["age", "x0"]),
        ("y ~ C(site) + .", ["Intercept", "C(site)[T.b]", "C(site)[T.c]", "age", "x0"]),
        ("np.log(age) ~ (. - site) ** 2", ["Intercept", "y", "x0", "y:x0"]),
    ],
)
def test_dot(frame, formula, names):
    assert smhd.ols(formula, frame[["y", "age", "site", "x0"]]).exog_names == names


def test_odd_names_are_never_code(rng):
    names = ["HLA-DRB1", "1007_s at", "class", "température", "1/0", "exit()", "it's", 'a"b', "np", "C"]
    frame = pd.DataFrame(rng.normal(size=(30, 11)), columns=["y", *names])
    full = smhd.ols("y ~ .", frame).fit()
    np.testing.assert_allclose(full.params[names], np.linalg.lstsq(with_intercept(frame[names]), frame["y"])[0][1:])
    np.testing.assert_allclose(full.predict(frame), full.fittedvalues)
    assert full.hd_global_test("HLA-DRB1", method="f").pvalue == pytest.approx(full.pvalues["HLA-DRB1"])
    assert "HLA-DRB1" not in smhd.ols("y ~ . - Q('HLA-DRB1')", frame).exog_names


def test_thousands_of_written_terms_and_a_local_function(rng):
    def twice(x):
        return 2 * x

    limit = sys.getrecursionlimit()
    frame = pd.DataFrame(rng.normal(size=(20, 3001))).add_prefix("g")
    model = smhd.ols("g0 ~ twice(g1) + " + " + ".join(frame.columns[2:]), frame)
    np.testing.assert_array_equal(model.exog, with_intercept(frame.assign(g1=2 * frame["g1"]).iloc[:, 1:]))
    assert sys.getrecursionlimit() == limit


def test_a_wide_fit_has_the_smallest_norm_and_no_covariance(rng):
    x, y = with_intercept(rng.normal(size=(20, 300))), rng.normal(size=20)
    wide = smhd.OLS(y, x).fit()
    np.testing.assert_allclose(wide.params, np.linalg.pinv(x) @ y, atol=1e-12)
    for words in ("not identified", "hd_global_test()"):
        assert words in " ".join(wide.summary().as_text().split())
    assert np.isnan([wide.bse, wide.pvalues]).all()
    wide.hd_summary(n_resamples=99)
    assert max(np.size(value) for value in vars(wide._results).values() if isinstance(value, np.ndarray)) < 301**2
    with pytest.warns(smhd.HDWarning, match="not identified"):
        assert np.isnan(wide.fvalue)
    np.testing.assert_allclose(wide.normalized_cov_params, np.linalg.pinv(x) @ np.linalg.pinv(x).T, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("y ~ . - idd", {"id": np.arange(60)}, "Did you mean 'id'"),
        ("y ~ .", {"dose": [f"{i},5" for i in range(60)]}, "'dose' holds numbers stored as text"),
        ("y ~ dose", {"dose": [f"{i},5" for i in range(60)]}, "'dose' holds numbers stored as text"),
        ("y ~ .", {"id": [f"p{i}" for i in range(60)]}, "like an identifier"),
        ("y ~ .", {"x5": np.inf}, "infinite values in x5"),
        ("y ~ .", {"x5": np.nan}, "missing values in 60 rows.*x5"),
        ("site ~ x0", {}, "one numeric column"),
        ("x0 + x1", {}, "with a response"),
    ],
)
def test_bad_formulas(frame, formula, changes, message):
    with pytest.raises(ValueError, match=message):
        smhd.ols(formula, frame.assign(**changes))
