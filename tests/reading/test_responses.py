"""The tests of coefficients after Probit, NegativeBinomial, MNLogit, PHReg, and OLS of several responses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_hd as smhd
from statsmodels_hd.reading.request import Request
from tests.studies import real_responses
from tests.tools import assert_rate, repeated, residual_maker, with_intercept

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
GOEMAN = {"method": "goeman", "n_resamples": 199}
N = 90


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(rng.normal(size=(N, 4)), columns=["z", "a", "b", "c"])
    time, status = real_responses.survival(rng, frame["z"] / 2 + frame["a"], 0.3)
    return frame.assign(
        binary=1 * (frame["a"] + rng.normal(size=N) > 0),
        count=rng.poisson(3 * np.exp(frame["a"] / 2) * rng.gamma(2, 0.5, N)),
        kind=real_responses.classes(rng, frame["a"]),
        time=np.ceil(10 * time) / 10 + 0.3,
        status=status,
        entry=rng.choice([0, 0.2, 0.4], N),
        site=np.arange(N) % 3,
        second=frame["a"] + frame["z"] + rng.normal(size=N),
    )


def cox(right, frame, **options):
    return smf.phreg(f"time ~ {right}", frame, status="status", **options).fit()


MODELS = {
    "Probit": lambda right, frame: smf.probit(f"binary ~ {right}", frame).fit(disp=0),
    "NB2": lambda right, frame: smf.negativebinomial(f"count ~ {right}", frame).fit(disp=0),
    "NB1": lambda right, frame: smf.negativebinomial(f"count ~ {right}", frame, loglike_method="nb1").fit(disp=0),
    "MNLogit": lambda right, frame: smf.mnlogit(f"kind ~ {right}", frame).fit(disp=0),
    "Cox": lambda right, frame: cox(right, frame, strata="site", entry="entry", ties="efron"),
    "several": lambda right, frame: sm.OLS(frame[["second", "time"]], sm.add_constant(frame[right.split("+")])).fit(),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_test_of_coefficients_finds_the_column(frame, model):
    full, null, block = MODELS[model]("z+a+b+c", frame), MODELS[model]("z", frame), frame[["a", "b", "c"]]
    test = full.hd_global_test(controls="z")
    assert (test.pvalue < 0.01, test.strongest_column) == (True, "a")
    assert tuple(full.hd_global_test(controls="z", **GOEMAN)) == pytest.approx(
        tuple(null.hd_global_test(add=block, **GOEMAN)), rel=1e-5
    )
    assert null.hd_column_test(add=block)["reject"].tolist() == [True, False, False]
    assert null.hd_set_test({"yes": ["a", "b"], "no": "c"}, add=block, correction="maxt")["reject"].tolist() == [
        True,
        False,
    ]
    assert null.hd_sequential_test(["a", "b"], add=block, alpha=0.01).selected == ["a"]
    assert list(full.hd_summary(n_resamples=99).results) == ["hd_global_test"]
    with pytest.raises(ValueError, match="Its calibrations there"):
        full.hd_global_test(method="goeman", calibration="exact")


def test_probit_and_negative_binomial_are_their_glms(frame):
    nb = MODELS["NB2"]("z", frame)
    families = {
        "binary": (MODELS["Probit"]("z", frame), sm.families.Binomial(sm.families.links.Probit())),
        "count": (nb, sm.families.NegativeBinomial(alpha=nb.params["alpha"])),
    }
    for response, (null, family) in families.items():
        expected = smf.glm(f"{response} ~ z", frame, family=family).fit().hd_global_test(add="b + c", **GOEMAN)
        assert tuple(null.hd_global_test(add="b + c", **GOEMAN)) == pytest.approx(tuple(expected), rel=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"ties": "efron"}, {"strata": "site", "entry": "entry", "ties": "efron", "offset": "c"}], ids=str
)
def test_the_cox_score_is_that_of_statsmodels(frame, options):
    null, full = cox("z", frame, **options), cox("z + a + b", frame, **options)
    request = Request(null, add="a + b")
    design = request.design(*request.split())
    np.testing.assert_allclose(
        design.null_resid @ design.block.dense(), full.model.score(np.append(null.params, [0, 0]))[1:], rtol=1e-5
    )


def test_cox_honours_groups_and_a_null_value(frame):
    grouped = smf.phreg("time ~ z + a", frame, status="status").fit(groups=np.arange(N) // 3)
    assert "30 clusters" in grouped.hd_global_test("a").assumptions
    assert grouped.hd_global_test("a", value=grouped.params[1], method="goeman").statistic < 1e-9
    with pytest.raises(ValueError, match="1 for an event"):
        smf.phreg("time ~ z", frame, status=frame["status"] + 1).fit().hd_global_test()


def test_two_classes_are_a_logit_and_the_reference_class_is_arbitrary(frame):
    logit = smf.logit("binary ~ z", frame).fit(disp=0).hd_global_test(add="b + c", **GOEMAN)
    assert tuple(smf.mnlogit("binary ~ z", frame).fit(disp=0).hd_global_test(add="b + c", **GOEMAN)) == pytest.approx(
        tuple(logit)
    )
    named = sm.MNLogit(frame["kind"].map(dict(enumerate("zxy"))), sm.add_constant(frame["z"])).fit(disp=0)
    expected = MODELS["MNLogit"]("z", frame).hd_global_test(add="a + b", **GOEMAN).statistic
    assert named.hd_global_test(add=frame[["a", "b"]], **GOEMAN).statistic == pytest.approx(expected)


def test_a_class_that_the_controls_rule_out(frame):
    frame["kind"] = frame["kind"].mask((frame["site"] == 0) & (frame["kind"] == 2), 1)
    null = smf.mnlogit("kind ~ C(site)", frame).fit(disp=0, method="bfgs")
    with pytest.warns(smhd.HDWarning, match="rule out some classes in 30 rows"):
        assert null.hd_global_test(add="a + b").pvalue < 0.01


def test_several_responses_have_pillais_trace(frame, rng):
    y, x = frame[["second", "time", "count"]].to_numpy(), frame[["a", "b"]].to_numpy()
    maker = residual_maker(with_intercept(frame["z"]))
    trace = np.trace(np.linalg.solve(y.T @ maker @ y, y.T @ maker @ x @ x.T @ maker @ y))
    for responses in (y, y @ rng.normal(size=(3, 3))):
        null = smhd.OLS(responses, with_intercept(frame["z"])).fit()
        assert null.hd_global_test(add=x, standardize=False, **GOEMAN).statistic == pytest.approx(trace / 3)
    with pytest.raises(ValueError, match="at most half as many"):
        sm.OLS(rng.normal(size=(N, 60)), np.ones(N)).fit().hd_global_test(add=x)


@pytest.mark.filterwarnings("ignore")
def test_other_models_name_the_nearest_call(frame):
    for unsupported, nearest in [
        (OrderedModel(frame["kind"], frame["a"]).fit(disp=0), "sm.MNLogit"),
        (ZeroInflatedPoisson(frame["count"], with_intercept(frame["a"])).fit(disp=0), "sm.Poisson"),
        (sm.GLSAR(frame["second"], with_intercept(frame["a"])).fit(), "HAC"),
    ]:
        with pytest.raises(TypeError, match=f"not supported. The nearest call that works is .*{nearest}"):
            unsupported.hd_global_test()


@pytest.mark.simulation
@pytest.mark.parametrize("model", ["MNLogit, a class of 10%", "Cox, 70% censored", "3 responses, unequal variance"])
def test_size(real, rng, model):
    assert_rate(repeated(real_responses.size(rng, model, "riboflavin"), 200)["size"], 0.05)


def test_a_cox_result_states_its_own_assumptions(rng):
    x = rng.normal(size=(80, 2))
    cox = sm.PHReg(rng.exponential(size=80), x, rng.random(80) < 0.7).fit()
    for result in (cox.hd_global_test(), cox.coef_ci()):
        assert "proportional hazards" in result.assumptions
        assert "errors" not in result.assumptions


def test_too_many_responses_are_refused_before_any_work_on_each(rng, monkeypatch):
    many = sm.OLS(rng.normal(size=(40, 4000)), np.ones(40)).fit()
    monkeypatch.setattr("statsmodels_hd.question.design.Design._parts", None)
    with pytest.raises(ValueError, match="4000 responses cannot be estimated"):
        many.hd_global_test(add=rng.normal(size=(40, 3)))
