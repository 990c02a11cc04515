"""dependence= says of any fit what cov_type says of a statsmodels one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_hd as smhd

METHODS = {
    "global": lambda fit, **options: fit.hd_global_test(n_resamples=99, **options).pvalue,
    "columns": lambda fit, **options: fit.hd_column_test(n_resamples=99, **options)["pvalue"],
    "coef_ci": lambda fit, **options: fit.coef_ci(terms="a", **options).conf_int(),
}


@pytest.fixture
def frame(rng):
    data = pd.DataFrame(rng.normal(size=(240, 3)), columns=["y", "a", "b"], index=rng.permutation(240) + 5)
    return data.assign(firm=np.arange(240) // 12, year=np.arange(240) % 12, case=1 * (data["y"] > 0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["ols", "logit"])
@pytest.mark.parametrize("kind", ["name", "shuffled series", "two names", "time"])
def test_it_equals_the_same_cov_type(frame, method, model, kind):
    declared, cov_type, keywords = {
        "name": (smhd.Clustered("firm"), "cluster", {"groups": frame["firm"]}),
        "shuffled series": (smhd.Clustered(frame["firm"].sort_index()), "cluster", {"groups": frame["firm"]}),
        "two names": (smhd.Clustered(["firm", "year"]), "cluster", {"groups": frame[["firm", "year"]].to_numpy()}),
        "time": (smhd.TimeSeries(), "HAC", {"maxlags": 2}),
    }[kind]
    made, quiet = (
        (smf.ols("y ~ a + b", frame), {}) if model == "ols" else (smf.logit("case ~ a + b", frame), {"disp": 0})
    )
    wanted = METHODS[method](made.fit(cov_type=cov_type, cov_kwds=keywords, **quiet))
    np.testing.assert_allclose(METHODS[method](made.fit(**quiet), dependence=declared), wanted)


def test_it_changes_no_later_call(frame):
    fit = smf.ols("y ~ a + b", frame).fit()
    before = fit.fve_ci().conf_int()
    assert not np.allclose(fit.fve_ci(dependence=smhd.Clustered("firm")).conf_int(), before)
    np.testing.assert_array_equal(fit.fve_ci().conf_int(), before)


def test_bad_declarations(frame):
    fit = smf.ols("y ~ a + b", frame.assign(gaps=frame["firm"].where(frame["a"] > 0))).fit()
    with pytest.raises(TypeError, match="Clustered"):
        fit.coef_ci(dependence="firm")
    for groups, cause in (
        ("gaps", "no label"),
        ("frim", "frim"),
        (np.arange(7), "rows"),
        (["firm", "year", "case"], "two"),
    ):
        with pytest.raises((ValueError, KeyError), match=cause):
            fit.coef_ci(dependence=smhd.Clustered(groups))


def test_relatives_are_noted_for_the_variance_explained(rng):
    parents = rng.random((40, 1, 2, 2, 600)) < rng.uniform(0.2, 0.5, 600)
    markers = np.where(rng.random((40, 5, 2, 600)) < 0.5, parents[..., 0, :], parents[..., 1, :]).sum(axis=2)
    fit = smf.ols("y ~ 1", pd.DataFrame({"y": rng.normal(size=200)})).fit()
    assert "relatives" in " ".join(fit.fve_ci(add=markers.reshape(200, -1)).notes)
    related = smhd.gls("y ~ 1", fit.model.data.frame, kinship=smhd.kinship(markers.reshape(200, -1))).fit()
    assert "close relatives" not in " ".join(related.hd_global_test(add=markers.reshape(200, -1), n_resamples=99).notes)
    assert "relatives" not in " ".join(fit.fve_ci(add=rng.binomial(2, 0.3, (200, 600))).notes)
