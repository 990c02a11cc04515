import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_hd as smhd
from tests.tools import assert_rate, count_fit, make_frame, residual_maker, standardized, with_intercept

BLOCK = ["x0", "x1", "x2"]
FULL, NULL = "y ~ age + x0 + x1 + x2", "y ~ age"
families, links = sm.families, sm.families.links


@pytest.fixture
def frame(rng):
    frame = make_frame(rng, 90).assign(t=rng.uniform(1, 3, 90), w=rng.integers(1, 5, 90))
    return frame.assign(y=rng.poisson(frame["t"] * np.exp(0.01 * frame["age"])), case=rng.integers(0, 2, 90))


MODELS = {
    "poisson with exposure": lambda f, d: smf.poisson(f, d, exposure=d["t"]),
    "logit with offset": lambda f, d: smf.logit(f, d.assign(y=d["case"]), offset=d["t"] - 2),
    "offset and exposure": lambda f, d: smf.glm(f, d, family=families.Poisson(), exposure=d["t"], offset=d["x7"] / 9),
    "probit link": lambda f, d: smf.glm(f, d.assign(y=d["case"]), family=families.Binomial(links.Probit())),
    "weighted gamma": lambda f, d: smf.glm(f, d.assign(y=d["t"]), family=families.Gamma(), var_weights=d["w"]),
    "trials": lambda f, d: smf.glm(f.replace("y", "y + w"), d, family=families.Binomial()),
    "negative binomial": lambda f, d: smf.glm(f, d, family=families.NegativeBinomial(alpha=0.5)),
}


@pytest.mark.filterwarnings("ignore:The InversePower link")
@pytest.mark.parametrize("name", MODELS)
def test_f_is_statsmodels_score_statistic_in_other_units(frame, name):
    full, null = (MODELS[name](formula, frame).fit(disp=0, tol=1e-12) for formula in (FULL, NULL))
    reference = null
    if not isinstance(null.model, sm.GLM):
        family = families.Poisson() if "poisson" in name else families.Binomial()
        offset = null.model.exposure if "poisson" in name else null.model.offset
        reference = sm.GLM(null.model.endog, null.model.exog, family, offset=offset).fit(tol=1e-12)
    # The score test with the expected information is the explained sum of squares of the Pearson residuals.
    score = reference.model.score_test(reference.params, exog_extra=frame[BLOCK].to_numpy(), observed=False)[0]
    explained = float(np.squeeze(score)) * reference.scale
    expected = explained / 3 / ((reference.pearson_chi2 - explained) / 85)
    inside, outside = full.hd_global_test(BLOCK, method="f"), null.hd_global_test(add=frame[BLOCK], method="f")
    assert (inside.statistic, outside.statistic) == pytest.approx((expected, expected), rel=1e-5)
    assert (inside.calibration, inside.pvalue) == ("wild", outside.pvalue)


def test_the_gaussian_family_is_weighted_least_squares(frame):
    glm = smf.glm(FULL, frame, var_weights=frame["w"] - 1).fit()
    wls = smf.wls(FULL, frame, weights=frame["w"] - 1).fit()
    assert tuple(glm.hd_global_test(BLOCK, value=0.1)) == pytest.approx(tuple(wls.hd_global_test(BLOCK, value=0.1)))


def test_a_null_value_is_an_offset(frame):
    value = np.array([0.05, 0, -0.02])
    shifted = smf.poisson(NULL, frame, offset=frame[BLOCK] @ value).fit(disp=0).hd_global_test(add=frame[BLOCK])
    assert tuple(smf.poisson(FULL, frame).fit(disp=0).hd_global_test(BLOCK, value=value)) == tuple(shifted)


def test_published_statistic_of_section_5(frame, rng):
    null, n, k = smf.logit("case ~ age", frame).fit(disp=0, tol=1e-12), 90, 88
    block = rng.normal(size=(n, 120))
    x, e = residual_maker(null.model.exog) @ block, null.resid_response.to_numpy()
    gram = x @ x.T
    t2 = e @ (gram - np.diag(np.diag(gram))) @ e / n
    trace = (np.sum(gram**2) - np.trace(gram) ** 2 / k) / (k * (k + 1))
    z = t2 / np.sqrt(2 * (e @ e / k) ** 2 * trace)
    options = {"add": block, "method": "lan-wang-tsai", "calibration": "asymptotic", "standardize": False}
    assert tuple(null.hd_global_test(**options)) == pytest.approx((z, stats.norm.sf(z)), rel=1e-6)
    for name in ("probit link", "trials"):
        with pytest.raises(ValueError, match="canonical link, without weights"):
            MODELS[name](NULL, frame).fit().hd_global_test(**options)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning", "ignore:.*(overflow|divide)")
@pytest.mark.parametrize(("response", "family"), [("case", families.Binomial()), ("y", families.Poisson())])
def test_separation(frame, response, family):
    frame.loc[frame["site"] == "c", response] = 0
    separated, rest = (
        smf.glm(f"{response} ~ age + site", d, family=family).fit() for d in (frame, frame[frame.site != "c"])
    )
    with pytest.warns(smhd.HDWarning, match="Separation in the null model.* 30 rows perfectly .row2, row5"):
        result = separated.hd_global_test(add=frame[BLOCK])
    assert (result.nobs, *result) == pytest.approx((60, *rest.hd_global_test(add=frame[BLOCK])))
    complete = smf.glm("I(1.0 * (age > 50)) ~ age", frame, family=families.Binomial()).fit()
    with pytest.raises(ValueError, match="Complete separation"):
        complete.hd_global_test(add=frame[BLOCK])
    assert complete.hd_global_test("age").pvalue == 1e-4


@pytest.mark.filterwarnings("ignore:Perfect separation")
def test_refusals(frame):
    poisson = smf.poisson(FULL, frame).fit(disp=0)
    with pytest.raises(ValueError, match="freq_weights"):
        smf.glm(FULL, frame, family=families.Poisson(), freq_weights=frame["w"]).fit().hd_global_test()
    with pytest.raises(ValueError, match="generalized linear model.*'wild'"):
        poisson.hd_global_test(method="goeman", calibration="exact")
    with pytest.raises(ValueError, match="fit the response 'y' perfectly"):
        sm.GLM(2 * frame["age"].to_numpy() + 1e-14 * frame["x0"].to_numpy(), frame[["age"]]).fit().hd_global_test(
            add=frame[BLOCK]
        )
    with pytest.raises(ValueError, match="defined for linear models"):
        poisson.fve_ci()
    assert list(poisson.hd_summary().results) == ["hd_global_test"]


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("kind", ["logistic", "poisson", "overdispersed"])
def test_size_on_eye(real, rng, kind):
    x = real.design("eye")
    tests = (count_fit(rng, x, 3, kind).hd_global_test(add=x[:, 3:], n_resamples=99, rng=rng) for _ in range(250))
    assert_rate([test.pvalue <= 0.05 for test in tests], 0.03, 0.075)


@pytest.mark.simulation
def test_the_weakest_directions_keep_their_level_with_outlying_controls(real, rng):
    z, x = np.hsplit(standardized(real.design("eye")), [3])
    found = []
    for _ in range(300):
        null = sm.GLM(rng.random(120) < 1 / (1 + np.exp(-z[:, 0] / 2)), with_intercept(z), sm.families.Binomial()).fit()
        found.append(null.hd_global_test(add=x, method="wang-xu", n_resamples=99, rng=rng).pvalue <= 0.3)
    assert_rate(found, 0.3)
