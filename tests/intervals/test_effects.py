"""Contrasts, intervals after nonlinear models, and pyfixest's fits."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_hd as smhd
from tests.studies import effects
from tests.tools import assert_rate, panel, repeated


@pytest.fixture
def frame(rng):
    data = pd.DataFrame(rng.normal(size=(300, 4)), columns=["a", "b", "c", "e"]).assign(g=np.arange(300) % 30)
    data["y"], data["count"] = data["a"] + data["e"] * (1 + data["b"].abs()), rng.poisson(np.exp(data["a"] / 2))
    return data.assign(case=rng.binomial(1, special.expit(data["a"])), time=rng.exponential(np.exp(-data["a"] / 2)))


@pytest.mark.parametrize("kind", ["plain", "clustered", "absorbed", "logit"])
def test_a_contrast_is_a_coefficient_of_the_reparametrised_model(frame, kind):
    def fit(right):
        if kind == "logit":
            return smf.logit(f"case ~ {right}", frame).fit(disp=0)
        model = smhd.ols(f"y ~ {right}", frame, absorb="g" if kind == "absorbed" else None)
        return model.fit(cov_type="cluster", cov_kwds={"groups": "g"}) if kind == "clustered" else model.fit()

    found, other = fit("a + b + c"), fit("a + I(a + b) + c")
    expected = other.coef_ci(terms="a", value=0.5).summary_frame().set_axis(["a - b"])
    pd.testing.assert_frame_equal(found.coef_ci(r_matrix="a - b = 0.5").summary_frame(), expected, rtol=1e-3)
    assert found.hd_global_test(r_matrix="a = b + 1").pvalue == pytest.approx(other.hd_global_test("a", value=1).pvalue)


@pytest.mark.parametrize("hypothesis", ["a = b, b = c", "Intercept = 1, a + 2 * c = 3", np.array([[0, 1, -1, 0]])])
def test_the_f_test_is_that_of_statsmodels(frame, hypothesis):
    fit = smf.ols("y ~ a + b + c", frame).fit()
    ours, stock = fit.hd_global_test(r_matrix=hypothesis, method="f"), fit.f_test(hypothesis)
    assert tuple(ours) == pytest.approx((stock.fvalue, stock.pvalue))
    np.testing.assert_allclose(
        fit.coef_ci(r_matrix=hypothesis, calibration="finite-sample").pvalue, fit.t_test(hypothesis).pvalue
    )


def test_redundant_contradictory_and_inestimable_rows(frame):
    fit = smf.ols("y ~ a + b + c", frame).fit()
    assert fit.hd_global_test(r_matrix="a = b, b = c, a = c", method="f").df_num == 2
    with pytest.raises(ValueError, match="contradict"):
        fit.hd_global_test(r_matrix="a = b, a = b + 1")
    aliased = smf.ols("y ~ a + twin + c", frame.eval("twin = a")).fit()
    expected = smf.ols("y ~ a + c", frame).fit()
    assert aliased.coef_ci(r_matrix="a + twin").sd == pytest.approx(expected.coef_ci(terms="a").sd)
    assert aliased.hd_global_test(r_matrix="a + twin", method="f").pvalue == pytest.approx(expected.pvalues["a"])
    for method in (aliased.coef_ci, aliased.hd_global_test):
        with pytest.raises(ValueError, match="a - twin is not estimable"):
            method(r_matrix="c, a - twin")


MODELS = {
    "logit": lambda data: smf.logit("case ~ a + b", data).fit(disp=0),
    "probit": lambda data: smf.probit("case ~ a + b", data).fit(disp=0),
    "poisson": lambda data: smf.poisson("count ~ a + b", data, exposure=np.full(300, 2.0)).fit(disp=0),
    "negative binomial": lambda data: smf.negativebinomial("I(count * (1 + g % 3)) ~ a + b", data).fit(disp=0),
    "gamma": lambda data: smf.glm("time ~ a + b", data, family=sm.families.Gamma(sm.families.links.Log())).fit(),
    "cox": lambda data: smf.phreg("time ~ b + a", data).fit(),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_ends_are_where_the_score_test_rejects(frame, model):
    fit = MODELS[model](frame)
    found = pickle.loads(pickle.dumps(fit.coef_ci(terms="a")))
    assert found.estimate == pytest.approx(np.asarray(fit.params)[1])
    for alpha in (0.05, 0.2):
        for end in found.conf_int(alpha)[0]:
            assert fit.hd_column_test("a", value=end, correction=None)["pvalue"].item() == pytest.approx(alpha, rel=0.3)
    assert found.sd == pytest.approx(np.asarray(fit.bse)[1], rel=0.3)
    with pytest.warns(smhd.HDWarning, match="not ratios") if model == "probit" else nullcontext():
        ratios = found.summary_frame(exponentiate=True).loc["a", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(np.log(ratios), [*found.estimate, *found.lower, *found.upper])


@pytest.mark.parametrize("link", ["Logit", "Probit", "CLogLog"])
def test_few_clusters_follow_the_profile_to_where_the_means_round_to_one(frame, link):
    """The score of eight clusters is bounded, so the search goes on to candidates that are far out."""
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    fit = smf.glm("case ~ a + b", frame, family=family).fit(cov_type="cluster", cov_kwds={"groups": frame["g"] % 8})
    with pytest.warns(smhd.HDWarning, match="8 clusters") as caught:
        found = fit.coef_ci()
    assert len(caught) == 1
    assert all(np.isfinite(profile.scores).all() for profile in found.profiles)
    (lower, upper), step = found.conf_int()[1], 0.02 * fit.bse["b"]
    for inside, outside in ((lower + step, lower - step), (upper - step, upper + step)):
        with pytest.warns(smhd.HDWarning):
            kept, rejected = (fit.coef_ci(terms="b", value=value).pvalue[0] for value in (inside, outside))
        assert kept > 0.05 > rejected


def test_rows_that_are_sorted_by_a_regressor_get_no_note_on_autocorrelation(frame):
    assert not MODELS["poisson"](frame.sort_values("a")).coef_ci().notes
    runs = MODELS["logit"](frame.assign(case=np.arange(300) // 10 % 2)).coef_ci()
    assert ["autocorrelated" in note for note in runs.notes] == [True]


def test_a_cox_profile_ends_where_the_likelihood_overflows(frame):
    fit = smf.phreg("time ~ a + b", frame).fit(groups=(frame["g"] % 3).to_numpy())
    with pytest.warns(smhd.HDWarning, match="3 clusters"):
        found = fit.coef_ci(terms="a")
    assert found.lower[0] < found.estimate[0] < found.upper[0]
    with pytest.raises(ValueError, match="likelihood overflows"):
        MODELS["cox"](frame).coef_ci(terms="a", value=1e4)


@pytest.mark.filterwarnings("ignore::Warning:statsmodels\\.")
def test_a_separating_treatment_has_a_one_sided_bound(frame):
    data = frame.assign(treated=1 * (frame["g"] < 2)).eval("case = case * (1 - treated)")
    found = smf.glm("case ~ treated + a", data, family=sm.families.Binomial()).fit().coef_ci(terms="treated")
    assert (found.lower[0], found.upper[0]) == (-np.inf, pytest.approx(-1.7, abs=0.7))
    assert "on one side" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("model", ["Logit", "Cox"])
def test_coverage_with_many_controls(rng, model):
    table = repeated(effects.nonlinear(rng, model, 80, 0.7), 150)
    assert_rate(table["coef_ci"], 0.93, 0.975)
    assert table["Wald"].mean() < 0.9


@pytest.mark.filterwarnings("ignore:.*singleton")
@pytest.mark.parametrize("groups", [None, ["worker"], ["worker", "firm"]], ids=str)
def test_a_pyfixest_fit_is_the_same_absorbed_fit(rng, groups):
    pyfixest = pytest.importorskip("pyfixest")
    data = panel(rng, 150, 15, lengths=(1, 6))
    data = data.assign(
        w=rng.uniform(1, 2, len(data)), x=data["x"].mask(data.index % 17 == 0), spare=rng.normal(size=len(data))
    )
    vcov = {"CRV1": "+".join(groups)} if groups else "hetero"
    theirs = pyfixest.feols("y ~ x + np.exp(z) + i(year, ref=0) | worker + firm", data, weights="w", vcov=vcov)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    ours = smhd.ols("y ~ x + np.exp(z) + C(year)", data, absorb=["worker", "firm"], weights="w").fit(**options)
    for arguments in ({"terms": "x"}, {"add": data["spare"]}, {"add": "spare"}):
        pd.testing.assert_frame_equal(
            smhd.coef_ci(theirs, **arguments).summary_frame(), ours.coef_ci(**arguments).summary_frame()
        )
    with pytest.raises(TypeError, match="lean=True"):
        smhd.coef_ci(pyfixest.feols("y ~ x | firm", data, lean=True))


@pytest.mark.parametrize("unit", [1e-11, 1e6, 1e11])
def test_a_joint_hypothesis_is_the_same_in_any_units(frame, unit):
    fit = smf.ols("y ~ a + b + c", frame.assign(b=frame["b"] * unit)).fit()
    wanted = smf.ols("y ~ a + b + c", frame).fit().f_test("b = 0, c = 0").pvalue
    assert fit.hd_global_test(r_matrix="b = c, c = 0, b = 2 * c", method="f").pvalue == pytest.approx(wanted)
    with pytest.raises(ValueError, match="contradict"):
        fit.hd_global_test(r_matrix="b = c, c = 0, b = 1")
