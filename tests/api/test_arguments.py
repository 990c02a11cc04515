import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.tools import fit, make_frame

FORMULA = "y ~ C(site) + age + x0 + x1"


@pytest.fixture
def frame(rng):
    return make_frame(rng)


@pytest.fixture(params=[smf.ols, smhd.ols], ids=["stock", "ours"])
def ols(request, frame):
    return lambda formula, **options: request.param(formula, frame).fit(**options)


def partial_f(full, null):
    return pytest.approx(full.compare_f_test(null)[1], rel=1e-8)


@pytest.mark.parametrize(
    "selection",
    [
        {"terms": ["C(site)", "x1"]},
        {"terms": ["C( site )", "x1", "x1"]},
        {"terms": pd.Index(["C(site)[T.b]", "C(site)[T.c]", "x1"])},
        {"terms": [1, 2, -1]},
        {"terms": np.array([False, True, True, False, False, True])},
        {"controls": ["age", "x0"]},
        {"controls": ("Intercept", "age", 4)},
    ],
)
def test_ways_to_select(ols, selection):
    full = ols(FORMULA)
    assert full.hd_global_test(**selection, method="f").pvalue == partial_f(full, ols("y ~ age + x0"))


def test_add_as_formula_frame_and_array(ols, frame):
    def squash(x):
        return np.tanh(x)

    null, block = ols("y ~ age"), pd.concat([frame["site"], squash(frame["x0"])], axis=1)
    expected = partial_f(ols("y ~ age + C(site) + np.tanh(x0)"), null)
    for add in ("C(site) + squash(x0)", block, pd.get_dummies(block).to_numpy(dtype=float)):
        assert null.hd_global_test(add=add, method="f").pvalue == expected
    assert tuple(null.hd_global_test(add=". - site")) == tuple(null.hd_global_test(add=frame.filter(like="x")))


def test_a_full_set_of_dummies_is_an_intercept(ols):
    explicit, implicit = ols(FORMULA), ols("y ~ 0 + C(site) + age + x0 + x1")
    assert implicit.hd_global_test(method="f").pvalue == pytest.approx(explicit.f_pvalue)
    assert implicit.hd_global_test(controls="age", method="f").pvalue == partial_f(explicit, ols("y ~ age"))


def test_no_intercept_is_not_invented(rng):
    x, y = rng.normal(size=(20, 50)), rng.normal(size=20)
    result = smhd.OLS(y, x).fit().hd_global_test(method="goeman", calibration="exact", standardize=False)
    assert result.statistic == pytest.approx(np.sum((y @ x) ** 2) / (y @ y))
    assert "no intercept" in result.notes[0]


def test_whole_numbers_are_labels_where_columns_are_labelled_with_them(rng):
    full = sm.OLS(rng.normal(size=30), sm.add_constant(pd.DataFrame(rng.normal(size=(30, 3))))).fit()
    assert full.hd_global_test([1], method="f").pvalue == pytest.approx(full.pvalues.loc[1])


def test_value_as_scalar_array_and_series(ols):
    full = ols(FORMULA)
    for value, x1 in [(0.1, 0.1), ([0.1, -0.2], -0.2), (pd.Series({"x1": -0.2, "x0": 0.1}), -0.2)]:
        expected = float(full.f_test((np.eye(6)[4:], [0.1, x1])).pvalue)
        assert full.hd_global_test(["x0", "x1"], value=value, method="f").pvalue == pytest.approx(expected)
    expected = float(full.f_test((np.eye(6)[4:], [-0.2, 0.1])).pvalue)
    assert full.hd_global_test(["x1", "x0"], value=[0.1, -0.2], method="f").pvalue == pytest.approx(expected)


def test_cells_by_name_or_label_join_the_controls(ols, frame):
    frame["arm"] = np.arange(60) % 2
    expected = partial_f(ols("y ~ C(site) * C(arm) + x0"), ols("y ~ C(site) * C(arm)"))
    labels = frame["site"] + frame["arm"].astype(str)
    for cells in (["site", "arm"], labels[::-1], labels.tolist(), frame[["site", "arm"]]):
        assert ols("y ~ x0").hd_global_test(cells=cells, method="f").pvalue == expected


def test_cov_type_is_honoured_refused_or_warned_of(ols):
    groups = np.arange(60) // 3
    assert ols(FORMULA, cov_type="HC3").hd_global_test(method="f").calibration == "wild"
    clustered = ols(FORMULA, cov_type="cluster", cov_kwds={"groups": groups})
    assert "20 clusters" in clustered.hd_global_test().assumptions
    with pytest.warns(smhd.HDWarning, match="does not honour"):
        clustered.hd_global_test(calibration="permutation")
    assert "autoregression" in ols(FORMULA, cov_type="HAC", cov_kwds={"maxlags": 2}).hd_global_test().assumptions
    two_way = ols(FORMULA, cov_type="cluster", cov_kwds={"groups": np.column_stack([groups, np.arange(60) % 7])})
    with pytest.warns(smhd.HDWarning, match="only 7 clusters of one factor"):
        two_way.hd_global_test()
    by_unit = ols(FORMULA, cov_type="hac-panel", cov_kwds={"maxlags": 2, "groups": groups})
    assert by_unit.hd_global_test().pvalue == clustered.hd_global_test().pvalue
    kraay = ols(FORMULA, cov_type="hac-groupsum", cov_kwds={"maxlags": 1, "time": np.arange(60) % 3})
    with pytest.raises(ValueError, match="cov_type.*no calibration honours"):
        kraay.hd_global_test()
    with pytest.warns(smhd.HDWarning, match="does not honour"):
        kraay.hd_global_test(calibration="wild")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"terms": ["agee"]}, ValueError, "'agee'.*Did you mean 'age'"),
        ({"controls": "site"}, ValueError, r"Did you mean 'C\(site\)'"),
        ({"terms": [17]}, ValueError, "position 17"),
        ({"terms": [True, False]}, ValueError, "mask of length 2"),
        ({"terms": [1.5]}, TypeError, "terms takes names"),
        ({"terms": "x0", "controls": "age"}, ValueError, "not both"),
        ({"add": "x2", "controls": "age"}, ValueError, "add and controls cannot be combined"),
        ({"controls": ["C(site)", "age", "x0", "x1"]}, ValueError, "nothing left to test"),
        ({"add": "I(2 * age)"}, ValueError, "nothing left to test"),
        ({"add": "x22"}, ValueError, "x22.*Did you mean 'x2'"),
        ({"add": "y ~ x2"}, ValueError, "right-hand side only"),
        ({"method": "goman"}, ValueError, "Did you mean 'goeman'"),
        ({"method": "wang-xu"}, ValueError, "n = 60 and p = 5.*Methods that apply: 'adaptive'.*'f'"),
        ({"method": "f", "add": np.random.default_rng(0).normal(size=(60, 70))}, ValueError, "apply: .*'wang-xu'"),
        ({"method": "guo-cheng", "add": "x2 + I(2 * x2)"}, ValueError, "aliased"),
        ({"calibration": "exact"}, ValueError, "Its calibrations: 'permutation', 'wild'"),
        ({"method": "zhong-chen", "calibration": "asymptotic", "controls": "age"}, ValueError, "no controls other"),
        ({"method": "zhong-chen", "cells": ["few"] * 3 + ["many"] * 57}, ValueError, "4 rows.*'few' has 3"),
        ({"cells": "sight"}, ValueError, "Did you mean 'site'"),
        ({"cells": [0, 1]}, ValueError, "cells has 2 rows"),
        ({"cells": [None] + [1] * 59}, ValueError, "no label.*row0"),
        ({"value": [1, 2]}, ValueError, "5 tested columns"),
        ({"value": np.nan}, ValueError, "value has NaN"),
        ({"value": pd.Series({"x0": 1.0})}, ValueError, "none, or several, for C"),
        ({"n_resamples": 0}, ValueError, "n_resamples must be at least 1"),
        ({"n_resamples": 9.5}, TypeError, "n_resamples"),
        ({"standardize": "no"}, TypeError, "standardize"),
        ({"rng": "seed"}, TypeError, "rng"),
    ],
)
def test_bad_arguments(ols, arguments, error, message):
    with pytest.raises(error, match=message):
        ols(FORMULA).hd_global_test(**arguments)


def test_bad_fits(ols, frame, rng):
    frame["exact"] = 2 * frame["age"] + 1
    with pytest.raises(ValueError, match="fit the response 'exact' perfectly"):
        ols("exact ~ age + x0").hd_global_test(controls="age")
    with pytest.raises(ValueError, match="same for every response"):
        fit(rng.normal(size=12)).hd_global_test(add=np.eye(12), method="goeman")
    with pytest.raises(TypeError, match=r"Call \.fit\(\)"):
        smhd.hd_global_test(smf.ols(FORMULA, frame))
    stripped = ols(FORMULA)
    stripped.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        stripped.hd_global_test()


def test_the_commonest_slips_name_the_way_out(rng):
    full = smhd.ols("y ~ age + x0 + C(site)", make_frame(rng)).fit()
    for method in (full.fve_ci, full.coef_ci, full.hd_summary):
        with pytest.raises(TypeError, match=r"write terms='C\(site\)'"):
            method("C(site)")
    rows = np.eye(5)[3:]
    for matrix in (rows, rows.tolist(), (rows, np.zeros(2)), pd.DataFrame(rows, columns=full.params.index)):
        with pytest.raises(TypeError, match=r"not a restriction matrix. For this one, write terms=\['age', 'x0'\]"):
            full.hd_global_test(matrix)
    for row in ([0, 0, 0, 1, -1], np.array([0, 0, 0, 1.0, -1])):
        with pytest.raises(TypeError, match="restriction matrix.*f_test"):
            full.hd_global_test(row)
    with pytest.raises(ValueError, match="names alone"):
        full.hd_global_test("age = 0")


@pytest.mark.parametrize("constant", [None, 0, 2])
def test_the_columns_of_an_array_have_the_names_that_statsmodels_gives(rng, constant):
    x = rng.normal(size=(100, 4)) * (np.arange(100) > 70)[:, None]
    if constant is not None:
        x[:, constant] = 1
    full = sm.OLS(rng.normal(size=100), x).fit()
    assert full.coef_ci(terms=slice(None)).names == full.model.exog_names
