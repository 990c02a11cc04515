"""What an absorbed fit cannot identify is NaN, and what it inherits is right or refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import statsmodels_hd as smhd
from tests.tools import panel, patsy_engine


@pytest.fixture(params=["dense", "absorbed"])
def frame(request, rng):
    if request.param == "absorbed":
        request.getfixturevalue("large")
    return panel(rng, 80, 8, lengths=(3, 6))


def dummies(formula, frame, **options):
    with patsy_engine():
        return smf.ols(f"{formula} + C(worker)", frame).fit(**options)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_columns_of_very_different_scale(frame, unit):
    fit, expected = (
        smhd.ols("y ~ x + z", frame.assign(x=frame["x"] * unit), absorb="worker").fit(),
        dummies("y ~ x + z", frame),
    )
    np.testing.assert_allclose(fit.params * [unit, 1], expected.params[["x", "z"]])
    np.testing.assert_allclose(fit.tvalues, expected.tvalues[["x", "z"]])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_columns_that_are_aliased_only_with_the_effects(frame, rng, dtype):
    frame["age"] = (frame["x"] + rng.normal(size=80)[frame["worker"]]).astype(dtype)
    with pytest.warns(smhd.HDWarning, match="x, age"):
        fit = smhd.ols("y ~ x + age + z", frame, absorb="worker").fit()
    assert fit.params.isna().tolist() == fit.bse.isna().tolist() == [True, True, False]
    assert fit.bse["z"] == pytest.approx(dummies("y ~ x + z", frame).bse["z"], rel=1e-5)


def test_one_treated_cluster_has_no_standard_error(frame):
    frame["treated"] = 1.0 * ((frame["worker"] == 0) & (frame["year"] > 1))
    with pytest.warns(smhd.HDWarning, match="treated"):
        fit = smhd.ols("y ~ treated + x", frame, absorb="worker").fit(cov_type="cluster", cov_kwds={"groups": "worker"})
    assert np.isnan(fit.bse).tolist() == np.isnan(fit.coef_ci().sd).tolist() == [True, False]
    with pytest.raises(ValueError, match="placebo") as caught:
        fit.hd_global_test("treated")
    assert "HC1" not in str(caught.value)


def test_inherited_methods(frame):
    small, large = (smhd.ols(formula, frame, absorb="worker").fit() for formula in ("y ~ x", "y ~ x + z"))
    expected = dummies("y ~ x + z", frame)
    np.testing.assert_allclose(large.compare_f_test(small), expected.compare_f_test(dummies("y ~ x", frame)))
    assert large.t_test("x = z").pvalue == pytest.approx(expected.t_test("x = z").pvalue)
    for name in ("get_prediction", "get_influence"):
        with pytest.raises(AttributeError, match="absorbed"):
            getattr(large, name)()


@pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning", "ignore::RuntimeWarning:statsmodels\\.")
@given(st.integers(0, 10**6), st.sampled_from(["nonrobust", "HC1", "cluster"]))
def test_dropped_rows_and_aliased_columns_beside_weights_and_clusters(seed, cov_type):
    rng = np.random.default_rng(seed)
    frame = panel(rng, 40, 6, lengths=(2, 6)).sample(frac=1, random_state=seed)
    frame = frame.assign(w=rng.uniform(0.5, 2, len(frame)), twin=2 * frame["z"] + frame["firm"])
    frame["x"] = frame["x"].mask(rng.random(len(frame)) < 0.1)
    complete = frame.dropna()

    def options(groups):
        return {"cov_type": cov_type} | ({"cov_kwds": {"groups": groups}} if cov_type == "cluster" else {})

    ours = smhd.ols("y ~ x + z + twin", frame, absorb=["worker", "firm"], weights="w").fit(**options(frame["worker"]))
    with patsy_engine():
        model = smf.wls("y ~ x + z + C(worker) + C(firm)", complete, weights=complete["w"])
    stock = model.fit(**options(pd.factorize(complete["worker"])[0]))
    assert ours.params[["z", "twin"]].isna().all()
    assert (ours.params["x"], ours.df_resid) == pytest.approx((stock.params["x"], stock.df_resid))
    pd.testing.assert_series_equal(ours.resid, stock.resid, check_names=False, atol=1e-8)
    assert ours.coef_ci(terms="x").sd == pytest.approx(stock.coef_ci(terms="x").sd, rel=1e-6)
