"""The way out that a message names works on the data that raised it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.tools import fit, panel


def test_teachers_nested_in_schools(rng):
    data = pd.DataFrame({"teacher": np.arange(300) // 6, "school": np.arange(300) // 30, "y": rng.normal(size=300)})
    with pytest.raises(ValueError, match="nested") as caught:
        smhd.ols("y ~ 1", data, absorb=["teacher", "school"]).fit().variance_components(["teacher", "school"])
    assert "leave_out_sample" not in str(caught.value)
    assert np.isfinite(smhd.ols("y ~ 1", data, absorb="teacher").fit().variance_components("teacher").sd).all()


@pytest.mark.parametrize("factors", [["worker"], ["firm", "worker"], ["firm", "year", "worker"]], ids=len)
def test_the_leave_out_sample_is_accepted(rng, factors):
    data = panel(rng, 300, 40, movers=0.3, lengths=(1, 5))
    with pytest.raises(ValueError, match="leave_out_sample"):
        smhd.ols("y ~ 1", data, absorb=factors).fit().variance_components(factors)
    kept = smhd.leave_out_sample(data, factors)
    assert len(kept) > len(data) / 3
    assert np.isfinite(smhd.ols("y ~ 1", kept, absorb=factors).fit().variance_components(factors).sd[0])


def test_clusters_are_named_by_their_labels(rng):
    data = pd.DataFrame({"state": np.repeat([f"S{at}" for at in range(20)], 5), "y": rng.normal(size=100)})
    data["x"] = rng.normal(size=100) * np.where(data["state"] == "S7", 6, 1)
    notes = smhd.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": "state"}).coef_ci().notes
    assert "1 cluster (S7)" in notes[-1]


@pytest.mark.parametrize("by", ["x", "y"])
def test_a_sorted_cross_section_raises_no_alarm(rng, by):
    data = pd.DataFrame({"x": rng.normal(size=300)}).eval("y = x + @rng.normal(size=300)").sort_values(by)
    assert "autocorrelated" not in str(smf.ols("y ~ x", data).fit().hd_summary(n_resamples=19))


def test_names_stay_text(rng):
    name = "=<b>a_1</b>, 5%"
    summary = smhd.OLS(rng.normal(size=30), pd.DataFrame({name: rng.normal(size=30)})).fit().coef_ci().summary()
    assert "<b>" not in summary.as_html()
    assert r"a\_1" in summary.as_latex()
    assert not any(
        cell.strip('" ').startswith("=") for line in summary.as_csv().splitlines() for cell in line.split(",")
    )


@pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning")
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("method", ["hd_global_test", "hd_column_test", "coef_ci", "fve_ci", "het_test_score"])
def test_the_memory_limit_binds(rng, method, clustered):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(5000) // 20}} if clustered else {}
    full = fit(rng.normal(size=5000), rng.normal(size=(5000, 30)), **options)
    smhd.set_memory_limit(0.01)
    tracemalloc.start()
    try:
        getattr(full, method)(**({} if method.endswith("ci") else {"n_resamples": 300}))
    except MemoryError as error:
        assert "set_memory_limit" in str(error)  # noqa: PT017
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        smhd.set_memory_limit(None)
    assert peak < 1.5e7
