"""A formula, in smhd.ols or in add=, means what it does in smf.ols on the same data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import statsmodels_hd as smhd
from tests.tools import formulaic_engine, patsy_engine

N = 72
F = {"method": "f"}
EXACT = {"method": "lan-wang-tsai", "calibration": "exact"}
TERMS = [
    *("x", "z", "g", "C(k)", "x:g", "g:z", "g:C(k)", "x:z", "np.exp(w)", "center(w)", "center(z):g"),
    *("bs(v, df=4)", "I(z.shift(1, fill_value=0))", "I(w.rank())", "I(x.cumsum())"),
    *("I(w.groupby(g).shift(1, fill_value=0))", "I(z.groupby(level=0).cumsum() ** 2)"),
]
INDEXES = {
    "default": lambda rng: pd.RangeIndex(N),
    "shuffled": lambda rng: pd.Index(rng.permutation(N)),
    "dated": lambda rng: pd.date_range("2020-01-01", periods=N, freq="D"),
    "panel": lambda rng: pd.MultiIndex.from_product([range(N // 4), list("abcd")], names=["unit", "wave"]),
}


def table(rng, index="default", gaps=0):
    frame = pd.DataFrame(rng.normal(size=(N, 5)), INDEXES[index](rng), ["y", "x", "z", "w", "v"])
    frame = frame.assign(g=pd.Categorical(np.resize(list("abc"), N)), k=np.arange(N) // 3 % 2)
    frame["y"] += 0.3 * frame["z"]
    frame.iloc[rng.choice(N, gaps, replace=False), 0] = np.nan
    return frame


@pytest.fixture
def frame(rng):
    return table(rng, gaps=5)


def partial_f(small, large, data):
    return pytest.approx(smf.ols(large, data).fit().compare_f_test(smf.ols(small, data).fit())[1], rel=1e-6)


frames = st.builds(
    table, st.integers(0, 10**6).map(np.random.default_rng), st.sampled_from(list(INDEXES)), st.sampled_from([0, 6])
)
terms = st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True).map(" + ".join)
intercepts = st.sampled_from(["1", "0"])
quiet = pytest.mark.filterwarnings("ignore::FutureWarning")


@quiet
@settings(max_examples=60)
@given(frames, st.sampled_from(["y", "y.diff()", "center(np.nan_to_num(y))"]), intercepts, terms)
def test_our_model_is_the_stock_model(data, response, intercept, right):
    formula = f"{response} ~ {intercept} + {right}"
    with patsy_engine():
        stock = smf.ols(formula, data)
    ours = smhd.ols(formula, data)
    pd.testing.assert_frame_equal(ours.data.orig_exog, stock.data.orig_exog, check_freq=False)
    pd.testing.assert_frame_equal(ours.data.orig_endog, stock.data.orig_endog, check_freq=False)


@quiet
@settings(max_examples=60)
@given(frames, st.booleans(), intercepts, terms, terms)
def test_the_f_test_of_added_terms_compares_the_two_models(data, stock, intercept, kept, added):
    formula = f"y ~ {intercept} + {kept}"
    ols = smf.ols if stock else smhd.ols
    small, large = ols(formula, data).fit(), ols(f"{formula} + {added}", data).fit()
    if small.df_resid == large.df_resid:
        with pytest.raises(ValueError, match="nothing left to test"):
            small.hd_global_test(add=added, **F)
    else:
        assert tuple(small.hd_global_test(add=added, **F)) == pytest.approx(large.compare_f_test(small)[:2], rel=1e-6)


@pytest.mark.parametrize("ols", [smf.ols, smhd.ols], ids=["stock", "ours"])
class TestAddedTerms:
    @pytest.mark.parametrize(("kept", "added"), [("x", "x:g"), ("0 + C(k)", "g"), ("g", "g:x")])
    def test_they_are_coded_with_the_model(self, frame, ols, kept, added):
        expected = ols(f"y ~ {kept} + {added}", frame).fit().hd_global_test([added], **EXACT)
        assert tuple(ols(f"y ~ {kept}", frame).fit().hd_global_test(add=added, **EXACT)) == pytest.approx(
            tuple(expected)
        )

    def test_a_reference_level_that_only_dropped_rows_have(self, frame, ols):
        frame["h"] = np.where(frame["y"].isna(), "A", frame["g"])
        null = ols("y ~ x", frame).fit()
        assert null.norm_beta_ci(add="h").estimate == pytest.approx(null.norm_beta_ci(add="g").estimate)

    def test_a_gap_names_its_column(self, frame, ols):
        with pytest.raises(ValueError, match=r"z.shift\(1\).* has NaN or infinite values, in 1 row"):
            ols("x ~ w", frame).fit().hd_global_test(add="v + I(z.shift(1))")

    @pytest.mark.parametrize("formula", ["y ~ x", "np.exp(y) ~ 1", "np.tanh(y) ~ C(k) + center(x)"])
    def test_data_overwritten_after_the_fit(self, frame, ols, formula):
        null, expected = ols(formula, frame).fit(), partial_f(formula, f"{formula} + z", frame)
        data = null.model.data.frame
        data["later"] = 1.0
        assert null.hd_global_test(add="z", **F).pvalue == expected
        data[:] = data.sort_values("w", ignore_index=True)
        for arguments in ({"add": "z"}, {"cells": "g", "add": np.arange(N)}):
            with pytest.raises(ValueError, match="changed since the fit"):
                null.hd_global_test(**arguments)

    @pytest.mark.filterwarnings("ignore:The inplace keyword")
    def test_data_rearranged_after_the_fit(self, frame, ols):
        null, expected = ols("y ~ x", frame).fit(), partial_f("y ~ x", "y ~ x + np.exp(z)", frame)
        data = null.model.data.frame
        data.sort_values("w", inplace=True)
        assert null.hd_global_test(add="np.exp(z)", **F).pvalue == expected
        with pytest.raises(ValueError, match="depends on the order of the rows"):
            null.hd_global_test(add="I(z.shift(1, fill_value=0))")
        data.drop(data.index[:30], inplace=True)
        with pytest.raises(ValueError, match="changed since the fit"):
            null.hd_global_test(add="z")

    def test_a_variable_of_the_formula_that_changed_is_no_change_of_the_data(self, frame, ols):
        fits = []
        for power in (1, 2):  # noqa: B007
            fits.append(ols("y ~ I(x ** power)", frame).fit())
        assert fits[0].hd_global_test(add="z", **F).pvalue == partial_f("y ~ x", "y ~ x + z", frame)

    def test_an_interaction_is_named_in_either_order(self, frame, ols):
        full = ols("y ~ x * C(g, levels=['a', 'b', 'c'])", frame).fit()
        assert full.hd_global_test('C(g,levels=["a","b","c"]) : x', **F).pvalue == partial_f(
            "y ~ x + g", "y ~ x * g", frame
        )


def test_terms_added_to_a_fit_on_a_frame_without_a_formula(frame):
    x = sm.add_constant(frame[["x"]])
    expected = partial_f("z ~ x", "z ~ x + I(x**2)", frame)
    assert sm.OLS(frame["z"], x).fit().hd_global_test(add="I(x**2)", **F).pvalue == expected


def test_terms_added_to_a_fit_by_formulaic_are_read_by_it(frame):
    with formulaic_engine():
        null = smf.ols("y ~ {x + 1}", frame).fit()
        assert null.hd_global_test(add="poly(z, 2)", **F).pvalue == partial_f("y ~ x", "y ~ x + z + I(z**2)", frame)
        assert null.hd_global_test(add=". - g - k", **F).pvalue == partial_f("y ~ x", "y ~ x + z + w + v", frame)


def test_statsmodels_tools_under_formulaic(frame):
    with formulaic_engine():
        ours, stock = (ols("y ~ g + x + g:x", frame).fit() for ols in (smhd.ols, smf.ols))
        for typ in (1, 2, 3):
            pd.testing.assert_frame_equal(sm.stats.anova_lm(ours, typ=typ), sm.stats.anova_lm(stock, typ=typ))
        pd.testing.assert_frame_equal(ours.wald_test_terms(scalar=True).table, stock.wald_test_terms(scalar=True).table)
        pd.testing.assert_frame_equal(ours.t_test_pairwise("g").result_frame, stock.t_test_pairwise("g").result_frame)


def test_a_series_from_outside_must_have_the_index_of_the_data(frame):
    shuffled = frame.sample(frac=1, random_state=0)
    for formula in ("y ~ I(x * outside)", "y ~ outside", "outside ~ x"):
        with pytest.raises(ValueError, match="must have their index"):
            smhd.ols(formula, shuffled, eval_env={"outside": frame["z"]})
    matching = smhd.ols("y ~ outside", shuffled, eval_env={"outside": shuffled["z"]})
    np.testing.assert_array_equal(matching.exog, smhd.ols("y ~ z", shuffled).exog)


def test_dates_in_the_index_and_in_a_column(rng):
    frame = table(rng, "dated")
    frame["day"] = frame.index.tz_localize("UTC")
    expected = smf.ols("y ~ C(month)", frame.assign(month=frame.index.month)).fit().ssr
    for formula in ("y ~ C(x.index.month)", "y ~ C(day.dt.month)"):
        assert smhd.ols(formula, frame).fit().ssr == pytest.approx(expected)


def test_a_bar_at_the_top_of_a_term_warns(frame):
    frame["firm"] = np.arange(N) // 9
    with pytest.warns(smhd.HDWarning, match="absorb"):
        smhd.ols("y ~ x + k | firm", frame)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        smhd.ols("y ~ I(k | firm) + I((k > 0) | (firm > 3))", frame).fit().hd_global_test(**F)
