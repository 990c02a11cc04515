import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse, stats

import statsmodels_hd as smhd
from tests.studies import effects
from tests.tools import assert_rate, repeated, residual_maker, with_intercept


def cases(rng, n=300, judges=20, strength=0.6):
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["w", "u", "e", "z"]).assign(judge=np.arange(n) % judges)
    data = data.assign(court=data["judge"] % 4, day=rng.integers(0, n // 6, n), weight=rng.uniform(1, 3, n))
    data["x"] = strength * rng.normal(size=judges)[data["judge"]] + data["u"] + data["w"]
    return data.eval("y = x + u + e * (1 + abs(z))")


@pytest.fixture
def data(rng):
    return cases(rng)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_estimate_is_the_literal_one(data, clustered):
    small, groups = with_intercept(data["w"]), data["day"].to_numpy() if clustered else np.arange(300)
    maker = residual_maker(np.column_stack([small, pd.get_dummies(data["judge"])]))
    projection, (i, j), d = residual_maker(small) - maker, np.nonzero(groups[:, None] == groups), np.zeros((300, 300))
    d[i, j] = np.linalg.solve(maker[i][:, i] * maker[j][:, j], projection[i, j])
    hollow, x = projection - maker @ d @ maker, data["x"].to_numpy()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clustered else {}
    found = smf.ols("y ~ x + w", data).fit(**options).iv_ci("x", "C(judge)", value=0.7)
    assert found.estimate == pytest.approx(x @ hollow @ data["y"] / (x @ hollow @ x), rel=1e-7)
    assert found.tsls == pytest.approx(x @ projection @ data["y"] / (x @ projection @ x))
    assert [found.pvalue_at(end) for end in found.intervals[0]] == pytest.approx([0.05, 0.05])
    if not clustered:
        rest = data["y"].to_numpy() - 0.7 * x
        e, m = maker @ rest, np.diag(maker)
        w = np.linalg.solve(maker**2, (maker @ x) * e)
        assert found.statistic == pytest.approx(
            x @ hollow @ rest / np.sqrt((hollow @ x) ** 2 @ (e**2 / m) + w @ hollow**2 @ w), 0.01
        )


@pytest.mark.parametrize(("n", "clustered"), [(300, False), (300, True), (5000, False)])
def test_anderson_rubin_ends_agree_with_the_global_test(rng, n, clustered):
    data = cases(rng, n, 8)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data["day"]}} if clustered else {}
    found = smf.ols("y ~ x + w", data).fit(**options).iv_ci("x", "C(judge)", alpha=0.01, method="anderson-rubin")
    (ends,) = found.intervals
    for end in ends:
        null = smf.ols("rest ~ w", data.assign(rest=data["y"] - end * data["x"])).fit(**options)
        test = null.hd_global_test(add="C(judge)", method="f", calibration="wild", n_resamples=4999, rng=1)
        assert test.pvalue == pytest.approx(0.01, abs=3 * np.sqrt(2 * 0.01 / 4999))
    assert pickle.loads(pickle.dumps(found)).intervals == found.intervals


def test_absorbed_effects_weights_and_every_form_of_a_factor(data, request):
    expected = (
        smf.wls("y ~ x + w + C(court)", data, weights=data["weight"]).fit().iv_ci("x", pd.get_dummies(data["judge"]))
    )
    request.getfixturevalue("large")
    fit, dummies = smhd.ols("y ~ x + w", data, absorb="court", weights="weight").fit(), pd.get_dummies(data["judge"])
    for instruments in (
        "C(judge)",
        data["judge"].astype("category")[::-1],
        sparse.csr_array(dummies.to_numpy(float)),
        dummies,
    ):
        found = fit.iv_ci("x", instruments)
        assert found.estimate == pytest.approx(expected.estimate, rel=1e-6)
        np.testing.assert_allclose(found.intervals, expected.intervals, rtol=0.005)


def test_thousands_of_judges_are_never_dense(rng):
    fit = smhd.ols("y ~ x + w", cases(rng, 30_000, 3000)).fit()
    tracemalloc.start()
    try:
        assert fit.iv_ci("x", "C(judge)", alpha=0.001).contains(1)
        assert tracemalloc.get_traced_memory()[1] < 0.3 * 8 * 30_000 * 3000
    finally:
        tracemalloc.stop()


def test_a_list_of_names_is_those_columns(data):
    fit = smhd.ols("y ~ x + w", data.assign(odd=data["judge"] % 2).iloc[::-1]).fit()
    assert fit.iv_ci("x", ["odd", "court"]).estimate == pytest.approx(fit.iv_ci("x", "odd + court").estimate)
    assert fit.coef_ci(add=["odd", "z"]).estimate == pytest.approx(fit.coef_ci(add="odd + z").estimate)
    with pytest.raises(ValueError, match="Did you mean 'court'"):
        fit.iv_ci("x", ["odd", "cuort"])


@pytest.mark.parametrize("term", ["I(x ** 2)", "x:w"])
def test_controls_that_are_built_from_the_endogenous_regressor_warn(data, term):
    with pytest.warns(smhd.HDWarning, match="taken as exogenous"):
        smhd.ols(f"y ~ x + w + {term}", data).fit().iv_ci("x", "C(judge)")
    assert not smhd.ols("y ~ x:z + z", data).fit().iv_ci("x:z", "C(judge):z").notes


def test_a_table_stars_the_estimate(data):
    found = smhd.ols("y ~ x + w", data).fit().iv_ci("x", "C(judge)")
    assert found.pvalue < 0.01
    assert smhd.summary_col([found], stars=True).summary_frame().iloc[0, 0].endswith("***")


def test_rows_of_leverage_one_are_left_out(data):
    data.loc[:2, "judge"] = [97, 98, 99]
    found = smf.ols("y ~ x + w", data).fit().iv_ci("x", "C(judge)")
    assert "3 rows of leverage one" in found.notes[0]
    np.testing.assert_allclose(found.intervals, smf.ols("y ~ x + w", data[3:]).fit().iv_ci("x", "C(judge)").intervals)


def test_eminent_domain(real):
    data = real.read("eminent_domain")
    found = smhd.ols("y ~ d", data).fit().iv_ci("d", data.filter(regex="^z"))
    assert any("87 rows of leverage one" in note for note in found.notes)
    assert found.contains(found.estimate)
    crowded = smhd.ols("y ~ .", data.filter(regex="^[ydx]")).fit().iv_ci("d", data.filter(regex="^z"))
    assert crowded.intervals == [(-np.inf, np.inf)]


def test_unbounded_and_empty_sets_say_so(data):
    useless = smf.ols("y ~ x + w", data).fit().iv_ci("x", np.cos(np.arange(300)))
    assert "unbounded" in str(useless)
    assert useless.contains(1e9)
    invalid = smf.ols("y ~ x + w", data.eval("y = y + 9 * z")).fit().iv_ci("x", "C(judge) + z", method="anderson-rubin")
    assert (invalid.intervals, "The set is empty" in str(invalid)) == ([], True)


def test_the_estimators_of_linearmodels(data):
    iv = pytest.importorskip("linearmodels.iv")
    expected = smhd.ols("y ~ x + w", data).fit(cov_type="cluster", cov_kwds={"groups": "day"}).iv_ci("x", "C(judge)")
    dummies = pd.get_dummies(data["judge"], drop_first=True, dtype=float).add_prefix("judge")
    for estimator in (iv.IV2SLS, iv.IVLIML):
        theirs = estimator(data["y"], data[["w"]].assign(const=1.0), data["x"], dummies).fit(
            cov_type="clustered", clusters=data["day"]
        )
        np.testing.assert_allclose(smhd.iv_ci(theirs).intervals, expected.intervals)
    with pytest.raises(ValueError, match="Methods that work there: iv_ci"):
        smhd.coef_ci(theirs)


def test_one_strong_instrument_gives_the_usual_interval(rng):
    data = cases(rng, 4000).eval("x = x + 3 * z").eval("y = x + u + e")
    found, z = smf.ols("y ~ x", data).fit().iv_ci("x", "z"), data["z"] - data["z"].mean()
    reach = stats.norm.ppf(0.975) * np.linalg.norm(z * (data["u"] + data["e"])) / (z @ data["x"])
    np.testing.assert_allclose(found.intervals[0], found.tsls + np.array([-reach, reach]), atol=reach / 20)


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(("strength", "clusters"), [("none", 0), ("strong", 40)])
def test_coverage(rng, strength, clusters):
    table = repeated(effects.instrumented(rng, 30, 10, strength, clusters), 200)
    assert_rate(table["jackknife"], 0.93, 0.975)
    assert table["2SLS"].mean() < 0.9
