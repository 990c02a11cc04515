"""An absorbed fit equals the fit with dummies."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import statsmodels_hd as smhd
from tests.studies import panels
from tests.tools import assert_rate, panel, patsy_engine, repeated

FACTORS, SLOPES = ["worker", "firm"], ["x", "z"]
DRAWS = {"n_resamples": 99}
F = {"method": "f"}


def both(frame, factors=FACTORS, weighted=False, **options):
    formula = "y ~ x + z"
    with patsy_engine():
        stock = smf.wls(
            formula + "".join(f" + C({f})" for f in factors), frame, weights=frame["w"] if weighted else 1.0
        )
    return smhd.ols(formula, frame, absorb=factors, weights="w" if weighted else None).fit(**options), stock.fit(
        **options
    )


def by(column):
    return {"cov_type": "cluster", "cov_kwds": {"groups": column.to_numpy()}}


@pytest.fixture
def frame(rng):
    return smhd.leave_out_sample(panel(rng, 120, 10, lengths=(3, 6)), FACTORS)


@pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning", "ignore::RuntimeWarning:statsmodels\\.")
@given(
    st.integers(0, 10**6),
    st.sampled_from([["worker"], FACTORS, ["firm", "year", "worker"]]),
    st.booleans(),
    st.sampled_from(["nonrobust", "HC1", "cluster"]),
    st.sampled_from([1, 2]),
)
def test_every_figure_equals_that_of_the_fit_with_dummies(seed, factors, weighted, cov_type, regions):
    rng = np.random.default_rng(seed)
    frame = panel(rng, 40, 6, lengths=(1, 6), regions=regions).sample(frac=1, random_state=seed)
    frame["w"] = rng.uniform(0.5, 2, len(frame))
    ours, stock = both(
        frame, factors, weighted, **(by(frame["worker"]) if cov_type == "cluster" else {"cov_type": cov_type})
    )
    for name in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(ours, name), getattr(stock, name)[SLOPES], rtol=1e-6, err_msg=name)
    for name in ("resid", "fittedvalues", "df_resid", "df_model", "rsquared", "rsquared_adj", "llf", "aic"):
        np.testing.assert_allclose(getattr(ours, name), getattr(stock, name), rtol=1e-6, atol=1e-9, err_msg=name)
    for method in ("coef_ci", "fve_ci", "norm_beta_ci", "error_variance_ci"):
        found, expected = getattr(ours, method)(), getattr(stock, method)(terms=SLOPES)
        columns = ["estimate", "lower", "upper"]
        np.testing.assert_allclose(found.summary_frame()[columns], expected.summary_frame()[columns], 1e-5, 1e-9)
    assert tuple(ours.hd_global_test(**DRAWS)) == pytest.approx(tuple(stock.hd_global_test(SLOPES, **DRAWS)))
    assert ours.het_test_cvt(**DRAWS).statistic == pytest.approx(stock.het_test_cvt(**DRAWS).statistic)
    if "firm" in factors and cov_type != "cluster":
        assert tuple(ours.hd_global_test(["firm"], **DRAWS)) == pytest.approx(
            tuple(stock.hd_global_test(["C(firm)"], **DRAWS))
        )
        np.testing.assert_allclose(
            ours.fve_ci(terms="firm").conf_int(), stock.fve_ci(terms="C(firm)").conf_int(), 1e-5, 1e-9
        )


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_standard_errors_that_need_the_leverages(frame, cov_type):
    ours, stock = both(frame, cov_type=cov_type)
    np.testing.assert_allclose(ours.bse, stock.bse[SLOPES])


@pytest.mark.usefixtures("large")
class TestBeyondTheDenseBasis:
    @pytest.mark.parametrize("solver", ["inverse", "iterative"])
    def test_exact_figures_stay_exact(self, frame, rng, iterative, solver):
        if solver == "iterative":
            iterative()
        ours, stock = both(frame.assign(w=rng.uniform(1, 2, len(frame))), weighted=True)
        exact, wide = {"method": "goeman", "calibration": "exact"}, rng.normal(size=(len(frame), 500))
        assert ours.df_resid == stock.df_resid
        for mine, theirs in ((None, SLOPES), (["firm"], ["C(firm)"]), (["x", "worker"], ["x", "C(worker)"])):
            assert tuple(ours.hd_global_test(mine, **F)) == pytest.approx(
                tuple(stock.hd_global_test(theirs, **F)), rel=1e-5
            )
        assert ours.hd_global_test(add=wide, **exact).pvalue == pytest.approx(
            stock.hd_global_test(add=wide, **exact).pvalue, rel=1e-5
        )
        scans = (full.hd_set_test({k: range(k, 9) for k in range(5)}, add=wide, **exact) for full in (ours, stock))
        np.testing.assert_allclose(*(scan["pvalue"] for scan in scans), rtol=1e-5)

    @pytest.mark.parametrize(("factors", "tolerance"), [(["worker"], 0.01), (FACTORS, 0.03)], ids=["one", "two"])
    @pytest.mark.parametrize("clustered", [False, True])
    def test_robust_figures_are_close(self, frame, rng, factors, tolerance, clustered):
        frame = frame.assign(y=frame["y"] + 2 * frame["x"] * rng.normal(size=len(frame)))
        ours, stock = both(frame, factors, **(by(frame["worker"]) if clustered else {}))
        np.testing.assert_allclose(ours.coef_ci().sd, stock.coef_ci(terms=SLOPES).sd, rtol=tolerance)
        for method in ("norm_beta_ci", "fve_ci"):
            found, expected = getattr(ours, method)(), getattr(stock, method)(terms=SLOPES)
            assert found.upper == pytest.approx(expected.upper, rel=0.1)
        assert ours.hd_global_test().pvalue == pytest.approx(stock.hd_global_test(SLOPES).pvalue, abs=0.03)

    def test_a_tested_factor(self, frame):
        ours, stock = both(frame)
        test, expected = ours.hd_global_test(["firm"], **DRAWS), stock.hd_global_test(["C(firm)"], **DRAWS)
        np.testing.assert_allclose(test.components["statistic"], expected.components["statistic"])
        np.testing.assert_allclose(ours.coef_ci(terms="firm").estimate, stock.coef_ci(terms="C(firm)").estimate)
        plain = {"calibration": "finite-sample"}
        assert ours.fve_ci(terms="worker", **plain).estimate == pytest.approx(
            stock.fve_ci(terms="C(worker)", **plain).estimate
        )
        np.testing.assert_allclose(
            ours.fve_ci(terms="worker").conf_int(), stock.fve_ci(terms="C(worker)").conf_int(), atol=0.05
        )

    def test_what_does_not_apply_gives_the_reason(self, frame):
        ours, clustered = both(frame)[0], both(frame, **by(frame["worker"]))[0]
        assert not ours.hd_summary(**DRAWS).skipped
        cases = {
            "nested in the fit's clusters": lambda: clustered.hd_global_test(["worker"], method="f"),
            "nothing left to test": lambda: ours.hd_global_test(add=frame["worker"] ** 2),
            "nested": lambda: (
                smhd.ols("y ~ x", frame.eval("sector = firm // 3"), absorb=["firm", "sector"])
                .fit()
                .fve_ci(terms="sector")
            ),
        }
        for message, call in cases.items():
            with pytest.raises(ValueError, match=message):
                call()

    @pytest.mark.simulation
    def test_size_under_unequal_variance(self, rng):
        table = repeated(panels.tests(rng, "well connected"), 300)
        assert_rate(table["size, default"], 0.03, 0.07)
        assert_rate(table["coverage of coef_ci"], 0.93, 0.975)
        assert table["size, F"].mean() > 0.2


def test_many_levels_are_never_dense(rng):
    frame = panel(rng, 6000, 300)
    tracemalloc.start()
    try:
        full = smhd.ols("y ~ x", frame, absorb=FACTORS).fit()
        full.coef_ci(), full.hd_global_test(["worker"], n_resamples=19), full.fve_ci(terms="worker")
        assert tracemalloc.get_traced_memory()[1] < 0.25 * 8 * len(frame) * 6000
    finally:
        tracemalloc.stop()


def test_what_is_left_out_is_reported(rng):
    frame = panel(rng, 60, 6, lengths=(1, 4), regions=2).assign(w=1.0, height=lambda data: data["worker"] % 7)
    frame["firm"] = frame["firm"].astype("string").mask(frame.index < 2)
    frame.loc[5, "x"], frame.loc[9, "w"] = np.nan, 0
    with pytest.warns(smhd.HDWarning, match="effects explain height"):
        full = smhd.ols("y ~ . - year - z", frame, absorb=FACTORS, weights="w").fit()
    assert (list(full.params.index), full.nobs) == (["x"], len(frame) - 4)
    printed = " ".join(full.summary().as_text().split())
    for words in ("2 rows without a label", "1 row of weight zero", "Singletons", "disconnected sets"):
        assert words in printed
        assert words in " ".join(full.coef_ci().notes)
    assert full.hd_global_test(add="z", **F).pvalue == full.hd_global_test(add=frame["z"].to_numpy(), **F).pvalue
    with pytest.raises(ValueError, match="missing values in the rows 0, 1"):
        smhd.ols("y ~ z", frame, absorb=FACTORS, missing="raise")


def test_ways_to_give_the_labels(frame):
    expected = smhd.ols("y ~ x", frame, absorb=FACTORS).fit()
    y, x, labels = frame["y"], frame[["x"]], frame[FACTORS]
    models = [
        smhd.OLS(y, x.assign(const=1.0), absorb=labels[::-1]),
        smhd.OLS(y.to_numpy(), x.to_numpy(), absorb=labels.to_numpy()),
        smhd.OLS(y, x, absorb=[labels["worker"], labels["firm"]]),
        smhd.ols("y ~ x", frame.set_index(["worker", "year"]), absorb=FACTORS),
        smhd.ols("y ~ x", frame, absorb=labels.astype(str)),
    ]
    for model in models:
        np.testing.assert_allclose(model.fit().bse, expected.bse)
    crossed = smhd.ols("y ~ x", frame, absorb="firm:year").fit()
    assert crossed.params["x"] == pytest.approx(smf.ols("y ~ x + C(firm):C(year)", frame).fit().params["x"])
    assert smhd.OLS(y, absorb=labels).fit().ssr == pytest.approx(smf.ols("y ~ C(worker) + C(firm)", frame).fit().ssr)
    with pytest.raises(ValueError, match="Did you mean 'firm'"):
        smhd.ols("y ~ x", frame, absorb=["firms"])
    with pytest.raises(TypeError, match="a value for each row"):
        smhd.OLS(y, x, absorb=FACTORS)
    with pytest.raises(ValueError, match="fittedvalues"):
        expected.predict(frame)


def test_an_absorbed_fit_pickles(frame):
    full = smhd.ols("y ~ np.exp(x)", frame, absorb=FACTORS).fit(**by(frame["worker"]))
    loaded = pickle.loads(pickle.dumps(full))
    assert str(loaded.summary()) == str(full.summary())
    pd.testing.assert_frame_equal(loaded.coef_ci(add="z").summary_frame(), full.coef_ci(add="z").summary_frame())


@pytest.mark.parametrize("clustered", [False, True])
def test_results_of_linearmodels(frame, rng, clustered):
    models = pytest.importorskip("linearmodels")
    frame = frame.assign(w=rng.uniform(1, 2, len(frame)))
    ours, indexed = (
        both(frame, weighted=True, **(by(frame["worker"]) if clustered else {}))[0],
        frame.set_index(["worker", "year"]),
    )
    theirs = [
        models.PanelOLS(
            indexed["y"], indexed[SLOPES], weights=indexed["w"], entity_effects=True, other_effects=indexed[["firm"]]
        ).fit(**({"cov_type": "clustered", "cluster_entity": True} if clustered else {})),
        models.AbsorbingLS(frame["y"], frame[SLOPES], absorb=frame[FACTORS].astype("category"), weights=frame["w"]).fit(
            **({"cov_type": "clustered", "clusters": frame["worker"]} if clustered else {})
        ),
    ]
    for results in theirs:
        pd.testing.assert_frame_equal(smhd.coef_ci(results).summary_frame(), ours.coef_ci().summary_frame())
        np.testing.assert_allclose(smhd.coef_ci(results).estimate, results.params, rtol=1e-5)
        np.testing.assert_allclose(
            smhd.variance_components(results, "firm").estimate, ours.variance_components("firm").estimate
        )
    with pytest.raises(TypeError, match="only PanelOLS and AbsorbingLS"):
        smhd.coef_ci(models.PooledOLS(indexed["y"], indexed[SLOPES]).fit())
