import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.studies import gravity
from tests.tools import assert_rate, panel, repeated

FORMULA, COUNTRIES, TERMS = "flow ~ distance + agreement", ["exporter", "importer"], ["distance", "agreement"]


@pytest.fixture
def trade(rng):
    data = gravity.trade(rng, 14).sample(frac=1, random_state=0)
    return data.assign(w=rng.uniform(1, 2, len(data)), size=rng.uniform(1, 3, len(data)))


def with_dummies(data, formula=FORMULA, **options):
    return smf.glm(f"{formula} + C(exporter) + C(importer)", data, family=sm.families.Poisson(), **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_the_fit_is_that_with_dummies(trade, cov_type):
    groups = {"groups": trade["pair"]} if cov_type == "cluster" else None
    ours = smhd.poisson(FORMULA, trade, absorb=COUNTRIES, exposure="size", weights="w").fit(cov_type, groups)
    theirs = with_dummies(trade, exposure=trade["size"], var_weights=trade["w"]).fit(
        cov_type=cov_type, cov_kwds=groups, tol=1e-13
    )
    ours = pickle.loads(pickle.dumps(ours))
    for name in ("params", "bse", "pvalues"):
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name)[TERMS], rtol=1e-5)
    pd.testing.assert_series_equal(ours.fittedvalues, theirs.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose([ours.deviance, ours.llf, ours.df_resid], [theirs.deviance, theirs.llf, theirs.df_resid])
    assert ours.t_test("distance = agreement").pvalue == pytest.approx(
        theirs.t_test("distance = agreement").pvalue, rel=1e-4
    )
    np.testing.assert_allclose(
        ours.fixed_effects()["importer"].iloc[1:], theirs.params.filter(like="importer"), atol=1e-6
    )
    assert ours.fixed_effects()["exporter"][0] == pytest.approx(theirs.params["Intercept"])


@pytest.mark.filterwarnings("ignore")
def test_groups_of_zeros_are_left_out_as_pyfixest_and_the_dummies_do(trade):
    data = trade.assign(flow=trade["flow"] * (trade["exporter"] != 3), w=trade["w"].mask(trade["pair"] == 1))
    data = data.assign(distance=data["distance"].mask(data["w"].isna()))
    ours = smhd.poisson(FORMULA, data, absorb=COUNTRIES).fit()
    theirs = pytest.importorskip("pyfixest").fepois(f"{FORMULA} | exporter + importer", data, vcov="hetero")
    np.testing.assert_allclose(ours.params, theirs.coef(), atol=1e-6)
    assert "13 rows by separation" in str(ours.summary())
    assert 3 not in ours.fixed_effects()["exporter"]
    for other in (theirs, with_dummies(data).fit()):
        np.testing.assert_allclose(smhd.coef_ci(other, terms=TERMS).conf_int(), ours.coef_ci().conf_int(), rtol=1e-5)
        statistics = [
            smhd.hd_global_test(each, add=data["size"].to_numpy(), method="goeman").statistic for each in (ours, other)
        ]
        assert statistics[0] == pytest.approx(statistics[1], rel=1e-4)


def test_separation_by_a_combination_of_regressors(trade):
    zeros = trade.index[trade["flow"] == 0][:3]
    data = trade.assign(other=trade["size"] + np.linspace(0.1, 2, len(trade)) * trade.index.isin(zeros))
    with pytest.warns(smhd.HDWarning, match="aliased"):
        found = smhd.poisson(f"{FORMULA} + size + other", data, absorb=COUNTRIES).fit()
    expected = smhd.poisson(f"{FORMULA} + size", data.drop(zeros), absorb=COUNTRIES).fit()
    assert found.nobs == expected.nobs
    np.testing.assert_allclose(found.params, [*expected.params[TERMS], np.nan, np.nan])
    with pytest.warns(smhd.HDWarning, match="no finite coefficient"):
        found = smhd.poisson(
            f"{FORMULA} + some", data.assign(some=1.0 * ~data.index.isin(zeros)), absorb=COUNTRIES
        ).fit()
    assert list(found.params.index) == TERMS


def test_the_scale_of_the_response_and_the_algorithm_do_not_matter(rng, monkeypatch):
    """The sparse algorithm takes over from about 130 countries."""
    trade = gravity.trade(rng, 40).assign(size=rng.normal(size=1560))

    def figures(data):
        found = smhd.poisson(FORMULA, data, absorb=COUNTRIES).fit()
        return found.coef_ci().conf_int(), found.hd_column_test(add="size", correction=None)["estimate"].item()

    expected = figures(trade)
    np.testing.assert_allclose(figures(trade.eval("flow = flow * 1e9"))[0], expected[0], rtol=1e-6)
    monkeypatch.setattr("statsmodels_hd.geometry.absorbed.DENSE_FLOATS", 0)
    monkeypatch.setattr("statsmodels_hd.geometry.effects._FEWEST_PUT_OFF", 0)
    found = figures(trade)
    np.testing.assert_allclose(found[0], expected[0], atol=0.08 * np.ptp(expected[0], axis=1).min())
    assert found[1] == pytest.approx(with_dummies(trade, f"{FORMULA} + size").fit().params["size"], rel=1e-3)


def test_without_effects_and_from_arrays(trade):
    x = sm.add_constant(trade[TERMS].to_numpy())
    ours, theirs = (
        smhd.Poisson(trade["flow"].to_numpy(), x).fit(),
        sm.GLM(trade["flow"], x, sm.families.Poisson()).fit(),
    )
    np.testing.assert_allclose(ours.coef_ci().conf_int(), theirs.coef_ci().conf_int(), rtol=1e-3)
    assert type(ours.params) is np.ndarray


def test_what_cannot_be_fitted_is_named(trade):
    for message, data in {"negative": trade.eval("flow = flow - 1"), "zero in all": trade.assign(flow=0)}.items():
        with pytest.raises(ValueError, match=message):
            smhd.poisson(FORMULA, data, absorb=COUNTRIES).fit()
    with pytest.raises(ValueError, match="exposure must be positive"):
        smhd.poisson(FORMULA, trade, exposure="agreement")
    with pytest.raises(ValueError, match="did not converge"):
        smhd.poisson(FORMULA, trade, absorb=COUNTRIES).fit(maxiter=1)
    with pytest.raises(ValueError, match="would ignore groups"):
        smhd.poisson(FORMULA, trade, groups="pair")


@pytest.mark.filterwarnings("ignore:Separation")
def test_a_coefficient_of_few_events_has_the_score_interval_beside_the_others(trade):
    zeros = trade.index[trade["flow"] == 0][:8]
    results = with_dummies(trade.assign(rare=1.0 * trade.index.isin(zeros)), f"{FORMULA} + rare").fit()
    together, alone = results.coef_ci(terms=["rare", "distance"]), results.coef_ci(terms="distance")
    assert together.lower[0] == -np.inf
    np.testing.assert_allclose(together.conf_int()[1], alone.conf_int()[0], rtol=0.01)
    assert together.pvalue[1] == pytest.approx(alone.pvalue[0], rel=0.2)


def test_the_note_has_the_degrees_of_freedom_of_the_table(rng):
    flows = gravity.trade(rng, 11)
    found = smhd.poisson("flow ~ distance", flows, absorb=["exporter", "importer"]).fit().coef_ci()
    assert any(f"distance has {found.df[0]:.1f}:" in note for note in found.notes)


def test_fixed_effects_of_least_squares_in_two_connected_sets(rng):
    data = panel(rng, 60, 8, regions=2).assign(w=lambda frame: 1 + frame["z"] ** 2)
    results = smhd.ols("y ~ x", data, absorb=["worker", "firm"], weights="w").fit()
    worker, firm = results.fixed_effects().values()
    sums = worker[data["worker"]].to_numpy() + firm[data["firm"]].to_numpy()
    np.testing.assert_allclose(sums + results.params["x"] * data["x"], results.fittedvalues, atol=1e-9)
    assert firm.index[firm == 0].tolist() == [0, 4]


@pytest.mark.slow
@pytest.mark.simulation
def test_coverage_and_power(rng):
    table = repeated(gravity.coverage(rng, 15, "proportional"), 200)
    assert_rate(table["distance, coef_ci"], 0.94, 0.98)
    assert table["distance, usual"].mean() < 0.88
    fits = (smhd.poisson(FORMULA, gravity.trade(rng, 20), absorb=COUNTRIES).fit() for _ in range(30))
    assert np.mean([each.coef_ci().upper[0] < 0 for each in fits]) > 0.6
