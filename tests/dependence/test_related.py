import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import sparse

import statsmodels_hd as smhd
from tests.studies import related
from tests.tools import assert_rate, fit, repeated


@pytest.fixture
def markers(rng):
    return pd.DataFrame(related.families(rng, 30, 4, 600), [f"s{at}" for at in range(120)])


@pytest.fixture
def frame(rng, markers):
    data = pd.DataFrame(rng.normal(size=(120, 3)), markers.index, ["e", "x", "z"]).assign(family=np.arange(120) // 4)
    return data.assign(y=data["e"] + data["x"] + rng.normal(size=30)[data["family"]])


def test_vanraden_from_any_kind_of_block(markers):
    p = markers.mean() / 2
    expected = (markers - 2 * p) @ (markers - 2 * p).T / (2 * p @ (1 - p))
    pd.testing.assert_frame_equal(smhd.kinship(markers), expected)
    for block in (markers.to_numpy(np.int8), sparse.csr_array(markers.to_numpy()), markers.to_numpy() - 1):
        np.testing.assert_allclose(smhd.kinship(block), expected, atol=1e-12)
    with pytest.raises(ValueError, match="allele counts"):
        smhd.kinship(markers.replace(2, -9))


def test_families_as_a_kinship_give_the_reml_of_a_mixed_model(frame):
    ours = smhd.gls("y ~ x", frame, kinship=1.0 * np.equal.outer(*[frame["family"].to_numpy()] * 2)).fit()
    mixed = smf.mixedlm("y ~ x", frame, groups="family").fit(method="bfgs", gtol=1e-9)
    between = mixed.cov_re.iloc[0, 0]
    assert ours.h2 == pytest.approx(between / (between + mixed.scale), abs=1e-4)
    np.testing.assert_allclose(ours.params, mixed.fe_params, rtol=1e-3)
    assert mixed.coef_ci().estimate == pytest.approx(mixed.fe_params["x"])
    stock = sm.GLS(ours.model.endog, ours.model.exog, sigma=ours.model.sigma).fit()
    np.testing.assert_allclose([*ours.bse, ours.llf, ours.rsquared], [*stock.bse, stock.llf, stock.rsquared])
    assert "h2 =" in pickle.loads(pickle.dumps(ours)).summary().as_text()


def test_labels_gaps_and_duplicated_samples(frame, markers):
    matrix, data = smhd.kinship(markers), frame.assign(x=frame["x"].mask(frame.index == "s5"))
    expected = smhd.gls("y ~ x", data, kinship=matrix.to_numpy()).fit().h2
    assert smhd.gls(
        "y ~ x", data.dropna()[::-1], kinship=matrix.sample(frac=1, random_state=0)
    ).fit().h2 == pytest.approx(expected)
    twice = pd.concat([frame, frame[:10].eval("y = y + z")])
    assert 0 < smhd.gls("y ~ x", twice, kinship=matrix).fit().hd_global_test(add="z").pvalue <= 1


def test_a_bad_matrix_is_named(frame, markers):
    matrix = smhd.kinship(markers)
    cases = {"symmetric": np.triu(matrix), "semidefinite": matrix - np.eye(120), "square": markers}
    for message, bad in (cases | {"s0": matrix.iloc[1:, 1:], "labels": matrix.add_prefix("x")}).items():
        with pytest.raises(ValueError, match=message):
            smhd.gls("y ~ x", frame, kinship=bad)


def test_no_model_ignores_an_argument_silently(frame, markers):
    matrix = smhd.kinship(markers)
    with pytest.raises(ValueError, match="would ignore kinship"):
        smhd.ols("y ~ 1", frame, kinship=matrix)
    for name in ("absorb", "weights"):
        with pytest.raises(ValueError, match=f"does not take {name}"):
            smhd.gls("y ~ 1", frame, kinship=matrix, **{name: np.ones(len(frame))})
    for model in (smhd.ols, smhd.gls):
        with pytest.warns(Warning, match="unknown kwargs.*kinshp"):
            model("y ~ 1", frame, kinshp=matrix)


def test_a_term_of_the_model_is_tested_at_the_null_estimate(frame, markers):
    small, large = (smhd.gls(formula, frame, kinship=smhd.kinship(markers)).fit() for formula in ("y ~ z", "y ~ z + x"))
    options = {"method": "goeman", "standardize": False, "n_resamples": 1}
    assert large.hd_global_test("x", **options).statistic == pytest.approx(
        small.hd_global_test(add="x", **options).statistic, 1e-5
    )


def test_relatives_are_noticed(rng, frame, markers):
    def noted(results, block):
        return any("kinship=" in note for note in results.hd_global_test(add=block, n_resamples=1).notes)

    assert noted(fit(frame["e"].to_numpy()), markers.to_numpy())
    assert not noted(fit(frame["e"].to_numpy()), rng.binomial(2, rng.uniform(0.1, 0.5, (2, 600)).repeat(60, axis=0)))
    assert not noted(smhd.gls("y ~ x", frame, kinship=smhd.kinship(markers)).fit(), markers)


@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Binomial()], ids=["linear", "logit"])
def test_gee(frame, family):
    frame = frame.eval("y = 1.0 * (y > 0)").sample(frac=1, random_state=0)
    plain = smf.glm("y ~ x", frame, family=family).fit(cov_type="cluster", cov_kwds={"groups": frame["family"]})
    independent = smf.gee("y ~ x", "family", frame, family=family).fit()
    assert tuple(independent.hd_global_test(add="z")) == pytest.approx(tuple(plain.hd_global_test(add="z")))
    working = smf.gee("y ~ x", "family", frame, family=family, cov_struct=sm.cov_struct.Exchangeable()).fit()
    assert working.hd_global_test("x", value=working.params["x"], method="goeman").statistic < 0.01


@pytest.mark.parametrize("correlation", [np.nan, 1.0, -0.5])
def test_a_gee_without_a_usable_working_correlation_is_refused(frame, correlation):
    working = smf.gee("y ~ x", "family", frame, cov_struct=sm.cov_struct.Exchangeable()).fit()
    working.fit_history["dep_params"][-1] = correlation
    with pytest.raises(ValueError, match="Check that the fit converged"):
        working.hd_global_test(add="z")


def test_the_studentized_member_is_the_cluster_robust_score_statistic(frame):
    null = smf.ols("y ~ 1", frame).fit(cov_type="cluster", cov_kwds={"groups": frame["family"]})
    scores = (frame[["x", "z"]] - frame[["x", "z"]].mean()).mul(null.resid, axis=0).groupby(frame["family"]).sum()
    expected = scores.sum() @ np.linalg.solve(scores.T @ scores, scores.sum())
    assert null.hd_global_test(add="x + z").components["statistic"]["studentized"] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.simulation
def test_size_and_power(rng):
    table = repeated(related.kinship(rng, "families", 0.9), 150)
    assert_rate(table["20 markers"], 0.02, 0.06)
    assert table["without kinship"].mean() > 0.3
    assert_rate(repeated(related.working(rng, "GEE logit", "autoregressive"), 200)["test"], 0.03, 0.06)
    table = repeated(related.pre_trends(rng, 0.9, "dip"), 100)
    assert_rate(table["default"], table["studentized bootstrap"].mean() - 0.15, 1)
