import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_hd as smhd
from tests.tools import make_frame


@pytest.fixture
def frames(rng):
    return [make_frame(rng, n).eval("y = y + x0 - x1") for n in (70, 50)]


def test_literal_formulas_with_columns_in_another_order(frames):
    one, two = smf.ols("y ~ x0 + x1 + x2", frames[0]).fit(), smf.ols("y ~ x2 + x0 + x1", frames[1]).fit()
    names = ["x0", "x1", "x2"]
    b, v = (
        [f.params[names].to_numpy() for f in (one, two)],
        [f.cov_params().loc[names, names].to_numpy() for f in (one, two)],
    )
    variance = 2 * np.sum((v[0] + v[1]) ** 2) + 2 * np.trace(v[0]) ** 2 / 66 + 2 * np.trace(v[1]) ** 2 / 46
    z = (np.sum((b[0] - b[1]) ** 2) - np.trace(v[0] + v[1])) / np.sqrt(variance)
    assert tuple(one.compare_beta_test(two, calibration="asymptotic")) == pytest.approx((z, stats.norm.sf(z)))
    cosine = b[0] @ b[1] / np.sqrt((b[0] @ b[0] - np.trace(v[0])) * (b[1] @ b[1] - np.trace(v[1])))
    assert one.coheritability_ci(two, calibration="finite-sample").estimate == pytest.approx(min(cosine, 1))
    np.testing.assert_allclose(one.coheritability_ci(two).conf_int(), two.coheritability_ci(one).conf_int())
    assert one.compare_beta_test(two).pvalue == pytest.approx(two.compare_beta_test(one).pvalue)


def test_two_responses_on_one_design_are_a_test_of_their_difference(frames, rng):
    frame = frames[0].assign(w=frames[0]["y"] + rng.normal(size=70))
    one, two = smf.ols("y ~ x0 + x1", frame).fit(), smf.ols("w ~ x1 + x0", frame[::-1]).fit()
    difference = smf.ols("I(y - w) ~ x0 + x1", frame).fit()
    expected = difference.hd_global_test(method="guo-cheng", calibration="exact", standardize=False)
    assert tuple(one.compare_beta_test(two, calibration="finite-sample")) == pytest.approx(tuple(expected))
    assert tuple(one.compare_beta_test(two)) == pytest.approx(tuple(difference.beta_region()))
    with pytest.warns(smhd.HDWarning, match="share 60 rows"):
        one.compare_beta_test(smf.ols("w ~ x0 + x1", frame[10:]).fit())


def test_mismatched_or_weak_fits(frames):
    one, two = smf.ols("y ~ x0 + x1", frames[0]).fit(), smf.ols("y ~ x0 + x5", frames[1]).fit()
    with pytest.raises(ValueError, match="only one of them has x1, x5"):
        one.compare_beta_test(two)
    assert 0 < one.compare_beta_test(two, terms="x0").pvalue <= 1
    with pytest.raises(TypeError, match="other must be a fitted"):
        one.coheritability_ci(frames[1])
    noise = smf.ols("age ~ x0 + x1", frames[1].assign(age=smf.ols("age ~ x0 + x1", frames[1]).fit().resid)).fit()
    with pytest.warns(smhd.HDWarning, match="hardly be told from zero"):
        assert one.coheritability_ci(noise).conf_int().tolist() == [[-1, 1]]
