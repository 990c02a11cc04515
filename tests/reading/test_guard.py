"""The rebuilt design gives the fit's own estimates, or the call is refused. A fit that stopped early still works."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.grid.cases import population
from tests.tools import with_intercept

pytestmark = pytest.mark.filterwarnings("ignore")
FAMILIES, LINKS = sm.families, sm.families.links


@pytest.fixture
def data():
    return population().copy()


def arrays(data, response):
    return data[response].to_numpy(dtype=float, copy=True), with_intercept(data[["x1", "x2"]])


MODELS = {
    "OLS": ("y", lambda y, x, data: sm.OLS(y, x)),
    "WLS": ("y", lambda y, x, data: sm.WLS(y, x, data["varying"].to_numpy())),
    "GLS": ("y", lambda y, x, data: sm.GLS(y, x, 0.5 * np.eye(len(y)) + 0.5 * np.equal.outer(*[data["g"].values] * 2))),
    "absorbed": ("y", lambda y, x, data: smhd.OLS(y, x[:, 1:], absorb=data[["g", "t"]].to_numpy())),
    "GLM": ("events", lambda y, x, data: sm.GLM(y, x, FAMILIES.Poisson())),
    "gamma": ("time", lambda y, x, data: sm.GLM(y, x, FAMILIES.Gamma(LINKS.Log()))),
    "Logit": ("case", lambda y, x, data: sm.Logit(y, x)),
    "Probit": ("case", lambda y, x, data: sm.Probit(y, x)),
    "NB1": ("events", lambda y, x, data: sm.NegativeBinomial(y, x, loglike_method="nb1")),
    "NB2": ("events", lambda y, x, data: sm.NegativeBinomial(y, x)),
    "geometric": ("events", lambda y, x, data: sm.NegativeBinomial(y, x, loglike_method="geometric")),
    "MNLogit": ("choice", lambda y, x, data: sm.MNLogit(y, x)),
    "PHReg": ("time", lambda y, x, data: sm.PHReg(y, x[:, 1:], data["status"].values, entry=y / 3, ties="efron")),
    "MixedLM": ("y", lambda y, x, data: sm.MixedLM(y, x, data["g"].values, exog_re=x[:, :2])),
    "GEE": ("y", lambda y, x, data: sm.GEE(y, x, data["g"].values, cov_struct=sm.cov_struct.Exchangeable())),
    "GEE logit": (
        "case",
        lambda y, x, data: sm.GEE(y, x, data["g"].values, None, FAMILIES.Binomial(), sm.cov_struct.Exchangeable()),
    ),
}


def model_of(name, data):
    response, make = MODELS[name]
    return make(*arrays(data, response), data)


def pvalue(fit, data):
    return fit.hd_global_test(add=data["z1"].to_numpy(), n_resamples=99).pvalue


@pytest.mark.parametrize("name", MODELS)
def test_a_column_that_was_changed_in_place_is_refused(data, name):
    fit = model_of(name, data).fit()
    assert 0 < pvalue(fit, data) <= 1
    fit.model.exog = np.array(fit.model.exog)
    fit.model.exog[:, -2] = np.roll(fit.model.exog[:, -2], 1)
    with pytest.raises(ValueError, match=f"{type(fit.model).__name__} fit holds do not reproduce its estimates"):
        pvalue(fit, data)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"maxiter": 1}) for name in list(MODELS)[4:]),
        ("GLM", {"tol": 5.0}),
        ("gamma", {"tol": 5.0}),
        ("GLM", {"method": "bfgs", "maxiter": 1, "max_start_irls": 0}),
        ("Logit", {"method": "nm", "xtol": 0.1, "ftol": 0.1}),
        ("GEE logit", {"ctol": 5.0}),
    ],
    ids=str,
)
def test_a_fit_that_stopped_early_works(data, name, options):
    early, converged = (pvalue(model_of(name, data).fit(**given), data) for given in (options, {}))
    assert early == (pytest.approx(converged, abs=0.1) if name in ("MixedLM", "GEE", "GEE logit") else converged)


@pytest.mark.parametrize("scale", [1e-20, 1e-9, 1e9, 1e20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_in_the_fit_is_no_cause(data, scale, dtype):
    """statsmodels loses the small columns beside a large one, and the methods do not."""
    y, x = arrays(data, "y")
    scaled = sm.OLS(y, (x * [1, min(scale, 1e15), 1]).astype(dtype)).fit().coef_ci()
    np.testing.assert_allclose(scaled.pvalue, sm.OLS(y, x).fit().coef_ci().pvalue, rtol=1e-4)


def test_nor_is_a_polynomial_of_years(data):
    powers = np.vander(2000.0 + data["t"], 5)
    assert 0 < pvalue(sm.OLS(data["y"], powers).fit(), data) <= 1


def test_penalized_mixed_models_and_gee_are_refused(data):
    for fit in (model_of("MixedLM", data).fit_regularized(alpha=20), model_of("GEE", data).fit_regularized(0.1)):
        with pytest.raises(TypeError, match="regularized"):
            fit.coef_ci()


STRUCTURES = {
    "exchangeable": sm.cov_struct.Exchangeable,
    "autoregressive": lambda: sm.cov_struct.Autoregressive(grid=True),
    "stationary": lambda: sm.cov_struct.Stationary(2, grid=True),
    "nested": sm.cov_struct.Nested,
}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_gee_keeps_its_own_working_correlation(data, structure):
    options = {"cov_struct": STRUCTURES[structure]()} | {"dep_data": (data[["t"]] // 7).to_numpy()}
    fit = sm.GEE(*arrays(data, "y"), data["g"].values, **options).fit()
    np.testing.assert_allclose(fit.coef_ci().estimate, fit.params[1:], rtol=1e-6)
    sm.GEE(*arrays(data, "z3"), data["g"].values, **options).fit()
    if structure == "nested":  # It keeps more state than a fit records.
        with pytest.raises(ValueError, match="cov_struct may have served another fit"):
            fit.coef_ci()
    else:
        np.testing.assert_allclose(fit.coef_ci().estimate, fit.params[1:], rtol=1e-6)


def test_the_weights_of_a_gee(data):
    def fit(weights):
        return smf.gee("y ~ x1", "g", data, weights=weights, cov_struct=sm.cov_struct.Exchangeable()).fit()

    by_group = fit(1.0 + data["g"] % 3)
    assert by_group.coef_ci().estimate[0] == pytest.approx(by_group.params["x1"])
    with pytest.raises(ValueError, match="weights that vary within groups.*Independence"):
        fit(data["varying"]).coef_ci()


def test_a_cox_fit_keeps_its_groups_or_says_that_they_are_lost(data):
    model = smf.phreg("time ~ x1", data, status="status")
    plain, clustered = model.fit(), model.fit(groups=data["g"])
    assert (plain.coef_ci().n_clusters, clustered.coef_ci().n_clusters) == ((), (18,))
    model.fit(groups=data["t"])
    if hasattr(clustered, "groups"):
        assert clustered.coef_ci().n_clusters == (18,)
    else:
        with pytest.raises(ValueError, match="groups are lost"):
            clustered.coef_ci()


def test_what_a_mixed_model_keeps_after_dropping_rows(data):
    data.loc[[3, 40], "x2"] = np.nan
    fit = smf.mixedlm("y ~ x1 + x2", data, groups="g", missing="drop").fit()
    for add in ("z1", "I(x1.shift(1).fillna(0))"):
        with pytest.raises(ValueError, match="missing='drop', MixedLM keeps only"):
            fit.coef_ci(add=add)
    assert fit.coef_ci(add="I(x1 ** 2)").estimate == pytest.approx(fit.coef_ci(add=data["x1"] ** 2).estimate)


def test_a_fit_whose_likelihood_underflowed_is_still_read(rng):
    """A rare class is separated. Its chances in the other rows are zero, and statsmodels' log-likelihood is NaN."""
    z, block = np.append(rng.uniform(-2, 1, 68), [3, 3.5]), rng.normal(size=(70, 5))
    model = sm.MNLogit(np.append(rng.integers(2, size=68), [2, 2]), with_intercept(z))
    usual = model.fit(method="bfgs", maxiter=3, disp=0)
    far_out = model.fit([0.5, 0.5, -600, 300], method="bfgs", maxiter=3, disp=0)
    assert np.isnan(far_out.mle_retvals["fopt"])
    found, wanted = (fit.hd_global_test(add=block, n_resamples=99).pvalue for fit in (far_out, usual))
    assert found == wanted
