"""Whatever is row-shaped meets the fit's rows by label, exactly, or is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.tools import make_frame

F = {"method": "f"}


@pytest.fixture
def frame(rng):
    return make_frame(rng).assign(g=np.arange(60) % 15)


def test_lists_and_dicts_of_series(frame):
    fit, shuffled = smf.ols("y ~ age", frame).fit(), frame.sample(frac=1, random_state=0)
    expected = smf.ols("y ~ age + x0 + x1", frame).fit().f_test("x0 = 0, x1 = 0").pvalue
    for block in ([shuffled["x0"], frame["x1"][::-1]], {"a": shuffled["x0"], "b": frame["x1"]}):
        assert fit.hd_global_test(add=block, **F).pvalue == pytest.approx(expected)
    with pytest.raises(ValueError, match="order"):
        fit.hd_global_test(add={"a": shuffled["x0"], "b": frame["x1"].to_numpy()})


@pytest.mark.parametrize("convert", [list, np.array, pd.array], ids=["list", "array", "nullable"])
def test_long_identifiers_stay_apart(frame, convert):
    labels = convert([2**62 + int(g) for g in frame["g"]])
    assert smhd.ols("y ~ age", frame, absorb=labels).fit().df_resid == 60 - 15 - 1


def test_long_identifiers_beside_a_null(frame):
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({"y": frame["y"], "age": frame["age"], "id": [None, *(2**62 + frame["g"][1:])]})
    assert smhd.ols("y ~ age", table, absorb="id").fit().df_resid == 59 - 15 - 1


def test_shuffled_groups_of_a_stock_fit(frame):
    def clustered(groups):
        return smf.ols("y ~ age", frame).fit(cov_type="cluster", cov_kwds={"groups": groups}).coef_ci().sd

    with pytest.warns(smhd.HDWarning, match="statsmodels took them by position"):
        assert clustered(frame["g"].sample(frac=1, random_state=0)) == pytest.approx(clustered(frame["g"]))


def test_weights_are_never_ignored(frame):
    stock = smf.wls("y ~ age + x0", frame, weights=frame["age"]).fit(cov_type="HC2")
    for weights in ("age", frame["age"].sample(frac=1, random_state=0), frame["age"].to_numpy()):
        ours = smhd.ols("y ~ age + x0", frame, weights=weights).fit(cov_type="HC2")
        for name in ("params", "bse", "rsquared", "llf", "fvalue", "resid", "scale"):
            np.testing.assert_allclose(getattr(ours, name), getattr(stock, name))
        np.testing.assert_allclose(ours.get_prediction(frame).se_mean, stock.get_prediction(frame).se_mean)
        np.testing.assert_allclose(ours.coef_ci().conf_int(), stock.coef_ci().conf_int())
    with pytest.raises(NotImplementedError, match="ignores the weights"):
        ours.get_influence()


@pytest.mark.parametrize("line", ["s\tx0\tx1\tx2", "s\tabout\tx0,1.0\tx1,1.0\tx2,1.0", "s\t\tx0\tx1\tx2\t"])
def test_gmt_files_as_collections_write_them(frame, tmp_path, line):
    (path := tmp_path / "sets.gmt").write_text(line + "\n")
    table = smf.ols("y ~ age", frame).fit().hd_set_test(path, add=frame.filter(like="x"), calibration="exact")
    assert table["size"].tolist() == [3]
