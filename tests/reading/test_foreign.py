"""What the fits of linearmodels and pyfixest hold beyond the cells of the grid."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import statsmodels_hd as smhd
from tests.grid.cases import OUTSIDE, population

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def data():
    return population()[["y", "x1", "x2", "x3", *OUTSIDE, "g", "t", "varying"]].assign(f=np.resize(list("abcde"), 252))


@pytest.fixture
def pf():
    return pytest.importorskip("pyfixest")


@pytest.fixture
def lm():
    return pytest.importorskip("linearmodels")


def assert_same(ours, theirs):
    pd.testing.assert_frame_equal(smhd.coef_ci(**ours).summary_frame(), smhd.coef_ci(**theirs).summary_frame())


@pytest.mark.parametrize("add", [".", "C(f)", "x1:C(f)", "z1 * z2"])
def test_added_terms_mean_what_they_would_in_the_formula(pf, data, add):
    data = data.assign(y=np.exp(data["y"]))
    ours = smhd.ols("np.log(y) ~ x1 + I(x2 ** 2)", data, absorb=["g", "t"], weights="varying").fit()
    theirs = pf.feols("log(y) ~ x1 + I(x2 ** 2) | g + t", data, weights="varying")
    found, expected = (smhd.coef_ci(fit, add=add) for fit in (theirs, ours))
    np.testing.assert_allclose(np.sort(found.estimate), np.sort(expected.estimate))


def test_terms_are_named_and_tabulated(pf, lm, data):
    ours = smhd.ols("y ~ x1 + C(f)", data, absorb="g").fit()
    panel = lm.PanelOLS.from_formula("y ~ 1 + x1 + C(f) + EntityEffects", data.set_index(["g", "t"])).fit()
    for theirs in (pf.feols("y ~ x1 + C(f) | g", data), panel):
        assert_same({"results": ours, "terms": "C(f)"}, {"results": theirs, "terms": "C(f)"})
        table = smhd.summary_col([ours, theirs], terms="C(f)", notes=False).summary_frame()
        assert table["(1)"].tolist() == table["(2)"].tolist()


def test_a_control_built_from_the_endogenous_regressor_warns(pf, lm, data):
    fits = [
        pf.feols("y ~ np.square(x3) + x3", data, context={"np": np}),
        lm.IV2SLS.from_formula("y ~ 1 + np.square(x3) + [x3 ~ z1 + z2]", data).fit(),
    ]
    for fit in fits:
        with pytest.warns(smhd.HDWarning, match="taken as exogenous"):
            smhd.iv_ci(fit, "x3", data[OUTSIDE])


def test_stateful_columns_are_those_before_rows_were_dropped(pf, data):
    data.loc[[3, 50], "g"], data.loc[[7, 9], "x2"] = [100, 101], np.nan
    fit = pf.feols("y ~ center(x1) * x2 | g", data)
    np.testing.assert_allclose(smhd.coef_ci(fit).estimate, fit.coef())


def test_a_column_that_needs_dropped_rows_is_refused(pf, data):
    data.loc[[7, 9], "x2"] = np.nan
    fit = pf.feols("y ~ before(x1) + x2 | g", data, context={"before": lambda x: x.shift(1).fillna(0)})
    with pytest.raises(ValueError, match="pyfixest fit holds do not reproduce.*rows that it dropped"):
        smhd.coef_ci(fit)


def test_effects_that_were_removed_loosely_work(pf, data):
    sparse = data.assign(t=(data["g"] + np.arange(252) % 3) % 18)
    loose = pf.feols("y ~ x1 + x2 | g + t", sparse, demeaner=pf.MapDemeaner(fixef_tol=0.1))
    assert_same({"results": loose}, {"results": smhd.ols("y ~ x1 + x2", sparse, absorb=["g", "t"]).fit()})


def test_what_pyfixest_cannot_say_is_refused_by_name(pf, data):
    data["treated"] = (data["g"] < 9) & (data["t"] > 6)
    refused = {
        "did2s.*two stages": pf.did2s(data, "y", "~ 0 | g + t", "~ treated", "treated", "g"),
        "no regressors": pf.feols("y ~ 1 | t", data, vcov={"CRV1": "g"}),
        "Felogit": pf.feglm("I(1 * (y > 0)) ~ x1", data, family="logit"),
        "FixestMulti": pf.feols("y + x2 ~ x1", data),
    }
    for cause, fit in refused.items():
        with pytest.raises(TypeError, match=cause):
            smhd.hd_global_test(fit, add="z1")


def test_instruments_of_pyfixest_may_be_a_factor(pf, data):
    fit = pf.feols("y ~ x1 | g | x3 ~ z1 + C(f)", data, weights="varying")
    assert smhd.iv_ci(fit).tsls == pytest.approx(fit.coef()["x3"])


@pytest.mark.parametrize("estimator", ["IV2SLS", "IVLIML", "IVGMM"])
def test_an_array_beside_a_sorted_frame_goes_by_position(lm, data, estimator):
    data = data.sort_values("z3")
    parts = data["y"], None, data["x3"], data[OUTSIDE].to_numpy()
    assert smhd.iv_ci(getattr(lm, estimator)(*parts).fit()).tsls == pytest.approx(lm.IV2SLS(*parts).fit().params["x3"])


@pytest.mark.parametrize(("alias", "name"), [("one-way", "clustered"), ("hccm", "robust"), ("homo", "unadjusted")])
def test_other_names_of_a_covariance(lm, data, alias, name):
    model = lm.IV2SLS.from_formula("y ~ 1 + x1 + [x3 ~ z1 + z2]", data)
    options = {"clusters": data["g"]} if name == "clustered" else {}
    assert str(smhd.iv_ci(model.fit(cov_type=alias, **options))) == str(smhd.iv_ci(model.fit(cov_type=name, **options)))


def test_a_fit_of_arrays_has_no_row_labels(lm, data):
    data = data.sample(frac=1, random_state=0)
    y, x = data["y"].to_numpy(), sm.add_constant(data["x1"].to_numpy())
    found, expected = (smhd.coef_ci(model(y, x).fit(), add=data[OUTSIDE]) for model in (lm.AbsorbingLS, sm.OLS))
    np.testing.assert_allclose(found.estimate, expected.estimate)


def test_a_panel_with_singletons_and_effects_of_one_name(lm, data):
    data = data[(data["g"] > 0) | (data["t"] == 0)]
    panel = data.set_index(["g", "t"])
    other = pd.Series((data["g"] % 3 * 100 + data["t"]).to_numpy(), panel.index, name="g")
    options = {"entity_effects": True, "other_effects": other, "singletons": False}
    fit = lm.PanelOLS(panel["y"], panel[["x1", "x2"]], **options).fit()
    np.testing.assert_allclose(smhd.coef_ci(fit).estimate, fit.params)
    by_position, by_label = (smhd.coef_ci(fit, add=block) for block in (panel["z1"].to_numpy(), panel["z1"]))
    assert by_position.estimate == pytest.approx(by_label.estimate)
