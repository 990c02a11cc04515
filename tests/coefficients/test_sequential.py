import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.tools import assert_rate, fit, formula_for, make_frame

EXACT = {"method": "lan-wang-tsai", "calibration": "exact"}


@pytest.fixture
def frame(rng):
    return make_frame(rng, 80).eval("y = y + x3 + x1 - 0.15 * x0")


def test_the_path_is_a_series_of_global_tests(frame):
    full, order = smf.ols(formula_for(frame), frame).fit(), ["x3", "x1", "x0", "x2", "x4", "x5", "x6", "x7"]
    result = full.hd_sequential_test(order, alpha=0.001, **EXACT)
    expected = [full.hd_global_test(controls=["age", *order[:k]], **EXACT).pvalue for k in range(len(result.path))]
    np.testing.assert_allclose(result.path["pvalue"], expected)
    assert result.selected == order[: len(expected) - 1] == ["x3", "x1"]
    assert result.path["reject"].tolist() == [True, True, False]
    assert result.path["n_tested"].tolist() == [8, 7, 6]
    assert result.pvalue == result.path["pvalue"].iloc[-1]
    same = [
        smf.ols("y ~ age", frame).fit().hd_sequential_test(order[:3], add=frame[order[::-1]], alpha=0.001, **EXACT),
        full.hd_sequential_test([5, 3, 2], controls="age", alpha=0.001, **EXACT),
    ]
    for other in same:
        assert other.selected == result.selected
        np.testing.assert_allclose(other.path["pvalue"], expected)


def test_every_way_to_end(frame, rng):
    full = smf.ols("y ~ site + x1 + x3", frame).fit()
    assert full.hd_sequential_test(["site", "x1", "x3"]).selected == ["site", "x1", "x3"]
    assert full.hd_sequential_test(["site"], alpha=0.001).selected == []
    with pytest.warns(smhd.HDWarning, match="Rank more"):
        assert full.hd_sequential_test(["x1"], controls="site").n_selected == 1
    x = rng.normal(size=(6, 20))
    with pytest.warns(smhd.HDWarning, match="At least 4 regressors"):
        fit(rng.normal(size=6)).hd_sequential_test(range(20), add=x, alpha=1 - 1e-9, **EXACT)


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [
        ([], {}, "empty"),
        (["x1", "x1"], {}, "more than once"),
        ({"x1"}, {}, "no order"),
        (["x11"], {}, "Did you mean"),
        (["x1"], {"controls": "x1"}, "one of them"),
    ],
)
def test_bad_orders(frame, order, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        smf.ols("y ~ x1 + x3", frame).fit().hd_sequential_test(order, **options)


@pytest.mark.simulation
def test_too_many_are_kept_at_the_nominal_rate(rng):
    x = rng.normal(size=(60, 30))
    nulls = (fit(9 * x[:, 0] + rng.normal(size=60)) for _ in range(400))
    assert_rate([null.hd_sequential_test(range(30), add=x, **EXACT).n_selected > 1 for null in nulls], 0.05)
