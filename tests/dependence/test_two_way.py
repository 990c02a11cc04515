import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from statsmodels_hd.dependence.two_way import _law
from statsmodels_hd.reading.request import Request
from tests.studies import two_way
from tests.tools import assert_rate, repeated, residual_maker, with_intercept

DRAWS = {"n_resamples": 999}


@pytest.fixture
def frame(rng):
    """Unbalanced cells, some with several rows."""
    firm, year = rng.integers(0, 20, 400), rng.integers(0, 14, 400)
    values = two_way.draw(rng, "additive", firm, year, 5)
    return pd.DataFrame(values, columns=["y", "x", "z", "a", "b"]).assign(firm=firm, year=year)


def by(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def test_the_variance_adds_and_subtracts_three_one_way_ones(frame):
    model = smhd.ols("y ~ x + z", frame.eval("cell = 100 * firm + year"))
    firm, year, cell = (model.fit(**by(name)).coef_ci() for name in ("firm", "year", "cell"))
    both = model.fit(**by(["firm", "year"])).coef_ci()
    np.testing.assert_allclose(
        both.sd**2, np.max([firm.sd**2 + year.sd**2 - cell.sd**2, firm.sd**2, year.sd**2], axis=0)
    )
    np.testing.assert_allclose(both.df, np.minimum(firm.df, year.df))


@pytest.mark.parametrize("few_pairs", [0, np.inf])
def test_the_hollow_form_and_its_variance_are_the_literal_ones(frame, monkeypatch, few_pairs):
    monkeypatch.setattr("statsmodels_hd.dependence.two_way_law._FEW_PAIRS", few_pairs)
    monkeypatch.setattr("statsmodels_hd.dependence.two_way_law._PROBES", 400)
    design = Request(smhd.ols("y ~ x", frame).fit(**by(["firm", "year"])), add="z + a + b").design_for()
    geometry, null = design.geometry(), design.null_errors
    law = _law(null, design.dependence)
    found = law.recentring(geometry.kernel(np.ones((3, 1))), null)
    same = [np.equal.outer(*[frame[name].to_numpy()] * 2) for name in ("firm", "year")]
    related, gram, maker = (
        same[0] | same[1],
        geometry.basis @ geometry.basis.T,
        residual_maker(with_intercept(frame["x"])),
    )
    assert found.centre.item() == pytest.approx(null.resid @ (gram * related) @ null.resid)
    hollow = maker @ (gram * ~related) @ maker * np.outer(law.errors, law.errors)
    *wanted, drawn = (np.trace(hollow @ s @ hollow @ s) for s in (related, *same, (1.0 * same[0] + same[1]) / 2))
    assert found.scales.item() == pytest.approx(np.sqrt(max(wanted) / drawn), rel=0.03)


def test_every_way_to_declare_them(frame):
    linearmodels, groups = pytest.importorskip("linearmodels"), frame[["firm", "year"]]
    ours = smhd.ols("y ~ x + z", frame, absorb="firm").fit(**by(["year", "firm"]))
    stock = smf.ols("y ~ x + z + C(firm)", frame).fit(**by(groups.to_numpy()))
    theirs = linearmodels.AbsorbingLS(frame["y"], frame[["x", "z"]], absorb=frame[["firm"]].astype("category"))
    for fit in (stock, theirs.fit(cov_type="clustered", clusters=groups)):
        np.testing.assert_allclose(smhd.coef_ci(fit, terms=["x", "z"]).sd, ours.coef_ci().sd)
        assert smhd.hd_global_test(fit, ["x", "z"], **DRAWS).pvalue == pytest.approx(
            ours.hd_global_test(**DRAWS).pvalue
        )


def test_a_nested_factor_adds_nothing(frame):
    model = smhd.ols("y ~ x", frame.eval("plant = 2 * firm + year % 2"))
    for method in (smhd.hd_global_test, smhd.coef_ci, smhd.fve_ci):
        assert str(method(model.fit(**by(["plant", "firm"])))) == str(method(model.fit(**by("firm"))))


def test_scans_and_columns_after_a_logit_agree_with_single_tests(frame):
    fit = sm.Logit(1 * (frame["y"] > 0), with_intercept(frame["x"])).fit(
        disp=0, **by(frame[["firm", "year"]].to_numpy())
    )
    block = frame[["z", "a", "b"]]
    sets, columns = fit.hd_set_test({name: [name] for name in block}, add=block), fit.hd_column_test(add=block)
    single = [fit.hd_global_test(add=block[name], method="goeman", **DRAWS).pvalue for name in block]
    np.testing.assert_allclose(sets["pvalue"], single, atol=0.13)
    np.testing.assert_allclose(columns["pvalue"], single, atol=0.1)


def test_few_clusters_and_methods_that_cannot_honour_them(frame):
    fit = smhd.ols("y ~ x", frame.eval("year = year % 5")).fit(**by(["firm", "year"]))
    for method in (fit.hd_global_test, fit.coef_ci):
        with pytest.warns(smhd.HDWarning, match="only 5 clusters"):
            method()
    with pytest.raises(ValueError, match="two-way clusters in fve_ci. Methods that do: hd_global_test.*coef_ci"):
        fit.fve_ci()


def test_each_unit_of_a_panel_is_a_cluster(frame):
    model = smf.ols("y ~ x", frame := frame.drop_duplicates(["firm", "year"]).sort_values(["firm", "year"]))
    for name, column in (("groups", "firm"), ("time", "year")):
        panel = model.fit(cov_type="hac-panel", cov_kwds={name: frame[column].to_numpy(), "maxlags": 2})
        assert panel.coef_ci().sd == pytest.approx(model.fit(**by(frame["firm"])).coef_ci().sd)


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(("errors", "columns", "effects"), [("additive", 1, False), ("factor", 200, True)])
def test_size_and_coverage(rng, errors, columns, effects):
    table = repeated(two_way.trial(rng, "12 x 12", errors, columns, effects), 300)
    assert_rate(table["test"], 0.02, 0.06)
    with_signal = repeated(two_way.trial(rng, "12 x 12", errors, columns, effects, signal=1.5), 40)
    assert_rate(with_signal["test"], 0.8, 1)
    assert columns > 1 or table["coverage"].mean() > 0.92
