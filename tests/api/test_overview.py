import subprocess
import sys

import numpy as np
import pytest

import statsmodels_hd as smhd
from statsmodels_hd.geometry.wide import WideGeometry
from tests.tools import fit


@pytest.fixture
def case(rng):
    x = rng.normal(size=(50, 80))
    return x, x[:, 0] + rng.normal(size=50)


def test_each_row_is_the_methods_own_result(case):
    full = fit(case[1], case[0][:, :5])
    table = full.hd_summary(0.1).summary_frame()
    assert len(table) == 9
    for name, row in table.iterrows():
        if name.endswith("_ci"):
            assert [[row["lower"], row["upper"]]] == getattr(full, name)(0.1).conf_int().tolist()
        else:
            assert (row["statistic"], row["pvalue"]) == tuple(getattr(full, name)())


def test_what_does_not_apply_is_listed_with_the_reason(case):
    summary = smhd.OLS(case[1], np.column_stack([np.ones(50), case[0]])).fit().hd_summary()
    assert list(summary.results) == ["hd_global_test", "fve_ci", "snr_ci"]
    assert summary.summary_frame()["reason"].dropna().str.contains("no residual degrees of freedom").sum() == 6
    assert "Does not apply" in str(summary)


def test_an_added_block_is_decomposed_once(case, monkeypatch):
    built, build = [], WideGeometry.__init__
    monkeypatch.setattr(WideGeometry, "__init__", lambda *arguments: built.append(build(*arguments)))
    null = fit(case[1], case[0][:, :2])
    summary = null.hd_summary(add=case[0][:, 2:])
    assert len(built) == 1
    assert summary.results["snr_ci"].lower == null.snr_ci(add=case[0][:, 2:]).lower


def test_a_shared_doubt_warns_once(case):
    with pytest.warns(smhd.HDWarning, match="assumes independent errors") as caught:
        fit(case[1], case[0][:, :5], cov_type="HAC", cov_kwds={"maxlags": 1}).hd_summary()
    assert [item.filename for item in caught if "this interval" in str(item.message)] == [__file__]


def test_the_worked_example_runs():
    printed = subprocess.run(
        [sys.executable, "-m", "statsmodels_hd"], capture_output=True, text=True, check=True
    ).stdout
    assert all(words in printed for words in ("78 regressors", "Variance explained", "Breusch-Pagan", "het_test_cvt"))
