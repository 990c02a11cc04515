import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import statsmodels_hd as smhd
from tests.tools import formula_for, make_frame


@pytest.fixture
def frame(rng):
    return make_frame(rng, 48, 120).assign(flat=1.0, count=rng.poisson(3, 48))


@pytest.fixture
def sets(rng):
    sets = {f"set{size}": [f"x{j}" for j in rng.choice(120, size, replace=False)] for size in (1, 5, 45, 46, 47, 100)}
    return sets | {"with a constant": ["x3", "flat", "x4", "age"]}


def single_figures(tests):
    return np.array([tuple(test) for test in tests])


@pytest.mark.parametrize(
    "options",
    [
        {"calibration": "exact"},
        {"calibration": "exact", "standardize": False, "cells": "site"},
        {"n_resamples": 199},
        {"method": "goeman", "calibration": "asymptotic", "standardize": False},
        {"method": "zhong-chen", "calibration": "exact", "cells": "site"},
        {"method": "adaptive", "calibration": "wild", "n_resamples": 199, "rng": 4},
        {"method": "max", "calibration": "permutation", "n_resamples": 199},
    ],
    ids=str,
)
def test_each_row_is_the_single_test(frame, sets, options):
    null = smf.ols("y ~ age", frame).fit()
    table = null.hd_set_test(sets, add=frame.drop(columns="y")[::-1], **options)
    single = {"method": "lan-wang-tsai"} | options
    expected = single_figures(null.hd_global_test(add=frame[members], **single) for members in sets.values())
    np.testing.assert_allclose(table[["statistic", "pvalue"]], expected, rtol=1e-9)
    np.testing.assert_allclose(table["pvalue_adjusted"], multipletests(expected[:, 1], method="fdr_bh")[1])
    assert table.loc["with a constant", ["size", "n_tested"]].tolist() == [4, 2]
    assert "flat, age" in table.loc["with a constant", "note"]


def test_a_nearly_perfect_set_keeps_its_digits(frame, rng):
    null = smf.ols("y ~ age", frame.assign(y=frame["x1"] + 1e-5 * rng.normal(size=48))).fit()
    table = null.hd_set_test({"a": "x1", "b": "x2"}, add=frame.filter(like="x"), calibration="exact")
    assert table.loc["a", "pvalue"] == pytest.approx(null.hd_global_test(add="x1", method="f").pvalue, rel=1e-6, abs=0)


def test_generalized_fits_and_a_generator(frame, sets):
    null, options = smf.poisson("count ~ age", frame).fit(disp=0), {"calibration": "wild", "n_resamples": 199}
    table = null.hd_set_test(sets, add=frame, rng=np.random.default_rng(1), **options)
    tests = (null.hd_global_test(add=frame[s], method="lan-wang-tsai", rng=1, **options) for s in sets.values())
    np.testing.assert_allclose(table[["statistic", "pvalue"]], single_figures(tests))


def test_sets_of_the_models_own_columns(frame):
    sets, exact = {"a": ["C(site)", "x0"], "b": [-1]}, {"method": "lan-wang-tsai", "calibration": "exact"}
    full, null = smf.ols("y ~ C(site) + age + x0 + x1", frame).fit(), smf.ols("y ~ age", frame).fit()
    given_the_rest = [full.hd_global_test(members, **exact).pvalue for members in sets.values()]
    np.testing.assert_allclose(full.hd_set_test(sets, **exact)["pvalue"], given_the_rest)
    given_age = [null.hd_global_test(add=members, **exact).pvalue for members in ("C(site) + x0", "x1")]
    np.testing.assert_allclose(full.hd_set_test(sets, controls="age", **exact)["pvalue"], given_age)

    wide = smhd.ols(formula_for(frame), frame).fit()
    assert wide.hd_set_test({"b": "x1"}, controls="age", **exact).loc["b", "pvalue"] == pytest.approx(given_age[1])
    with pytest.warns(smhd.HDWarning, match="given the intercept alone"):
        pd.testing.assert_frame_equal(wide.hd_set_test({"b": "x1"}), wide.hd_set_test({"b": "x1"}, controls=[]))


def test_the_scan_goes_on(frame):
    null = smf.ols("y ~ age", frame).fit()
    sets = {"typo": ["x1", "x2", "zz"], "empty": [], "small": ["x1"], "flat": ["flat", "age"], "good": ["x1", "x2"]}
    sets["unmapped"] = pd.Series(["x1", "x2", None])
    sets["wide"] = list(frame.filter(like="x"))
    table = null.hd_set_test(sets, add=frame, method="f", min_size=2, correction="bonferroni")
    reasons = ["unknown member: zz", "too few", "too few", "nothing left to test", "", "1 unknown", "does not apply"]
    assert all(reason in note for reason, note in zip(reasons, table["note"], strict=True))
    assert table["pvalue"].dropna().to_dict() == table["pvalue_adjusted"].dropna().to_dict() != {}
    assert not table["reject"].drop("good").any()
    lenient = null.hd_set_test(sets, add=frame, method="f", unknown="drop")
    assert lenient.loc["typo", ["pvalue", "note"]].tolist() == [
        table.loc["good", "pvalue"],
        "Left out 1 unknown member: zz.",
    ]
    with pytest.warns(smhd.HDWarning, match="No set could be tested.*zz"):
        null.hd_set_test({"typo": ["zz"]}, add=frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": [["x1"]]}, "must be a dict"),
        ({"sets": {}}, "empty"),
        ({"correction": "bh?"}, "correction"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"controls": "age"}, "cannot be combined"),
        ({"method": "adaptive", "calibration": "exact"}, "Its calibrations"),
        ({"n_resamples": "many"}, "n_resamples"),
    ],
)
def test_bad_arguments(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        smf.ols("y ~ age", frame).fit().hd_set_test(**{"sets": {"a": "x1"}, "add": frame} | options)


def test_warnings_come_once_and_progress_on_request(frame, sets, capsys):
    clustered = smf.ols("y ~ age", frame).fit(cov_type="cluster", cov_kwds={"groups": np.arange(48) % 6})
    with pytest.warns(smhd.HDWarning) as caught:
        clustered.hd_set_test(sets, add=frame, calibration="wild", n_resamples=19, progress=True)
    assert [str(item.message)[:13] for item in caught] == ["With only 6 c", "With 19 draws"]
    assert "7/7 sets" in capsys.readouterr().err
    with pytest.warns(smhd.HDWarning, match="does not honour"):
        clustered.hd_set_test(sets, add=frame, calibration="exact", progress=False)
    assert not capsys.readouterr().err
