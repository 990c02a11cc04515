"""The ways in which genotypes and kinship matrices come."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_hd as smhd
from tests.grid.cases import population
from tests.grid.fits import relatives

SPELLINGS = [
    ["AA", "AG", "GG", "NN"],
    ["T/T", "c/t", "C/C", None],
    ["0/0", "0|1", "1/1", "./."],
    ["AT/AT", "A/AT", "A/A", "--"],
    ["0", "1", "2", "NA"],
    [0, 1, 2, np.nan],
]


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame, lambda x: pd.DataFrame(x).astype("category")])
@pytest.mark.parametrize("spelling", SPELLINGS, ids=str)
def test_genotypes_as_text_or_categories(rng, spelling, convert):
    codes = rng.choice(4, (30, 50), p=[0.5, 0.3, 0.15, 0.05])
    codes[:, 0] = 1
    expected = smhd.kinship(np.where(codes == 3, np.nan, codes))
    np.testing.assert_allclose(smhd.kinship(convert(np.array(spelling, dtype=object)[codes])), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("levels", "cause"), [(["A", "H", "B"], "more than two alleles"), (["low", "high"], "no genotype")]
)
def test_text_that_gives_no_count(levels, cause):
    with pytest.raises(ValueError, match=cause):
        smhd.kinship(pd.DataFrame({"m": np.resize(levels, 12)}))


@pytest.mark.parametrize("scale", [1e-9, 0.5, 3e9])
def test_nothing_depends_on_the_scale(scale):
    data = population()
    plain, scaled = (smhd.gls("y ~ x1", data, kinship=c * relatives(data)).fit() for c in (1, scale))
    assert scaled.h2 == pytest.approx(plain.h2, rel=1e-5)
    for method in (smhd.coef_ci, smhd.error_variance_ci):
        np.testing.assert_allclose(method(scaled).conf_int(), method(plain).conf_int(), rtol=1e-4)


def test_family_dummies_leave_h2_unidentified():
    data = population().sample(frac=1, random_state=0)
    with pytest.warns(smhd.HDWarning, match="not identified"):
        fit = smhd.gls("y ~ x1 + C(g)", data, kinship=relatives(data)).fit()
    assert fit.h2 == 0
    expected = smhd.ols("y ~ x1 + C(g)", data).fit().hd_global_test("x1", method="goeman", n_resamples=99)
    assert tuple(fit.hd_global_test("x1", method="goeman", n_resamples=99)) == pytest.approx(tuple(expected))


def test_labels_beside_a_frame_without_any(rng):
    """A column of the frame has the labels. They are used once they are named, and never taken as positions."""
    data, order = population(), rng.permutation(252)
    table, ids = pytest.importorskip("polars").from_pandas(data), data["id"].tolist()
    labelled, expected = pd.DataFrame(relatives(data), ids, ids), smhd.gls("y ~ x1", data, kinship=relatives(data)).h2
    assert smhd.gls("y ~ x1", table, kinship=labelled).h2 == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"rename_axis\('id'\)"):
        smhd.gls("y ~ x1", table, kinship=labelled.iloc[order, order])
    assert smhd.gls("y ~ x1", table, kinship=labelled.iloc[order, order].rename_axis("id")).h2 == pytest.approx(
        expected
    )
    with pytest.raises(ValueError, match=r"rename_axis\('id'\)"):
        smhd.ols("y ~ x1", table).fit().coef_ci(add=data["z1"].set_axis(ids).iloc[order])
