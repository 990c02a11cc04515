import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from statsmodels_hd.dependence.two_point import binary_law, estimated_law
from statsmodels_hd.shared.uniforms import uniforms


def test_draws_have_mean_zero_and_the_skew_of_the_values(rng):
    values = rng.exponential(size=2000)
    pairs = estimated_law(values - values.mean())
    draws = pairs(uniforms(rng, 4000, 2000))
    assert np.abs(draws.mean(axis=0) / np.sqrt(pairs.variance / 4000)).max() < 5
    assert draws.var() == pytest.approx(values.var(), rel=0.1)
    assert np.mean(draws**3) == pytest.approx(2, rel=0.3)


def test_symmetric_values_only_change_sign(rng):
    values = rng.standard_t(2, 500)
    values = np.append(values, -1.1 * values)
    assert estimated_law(values).partner.tolist() == (-values).tolist()


def test_two_values_are_each_others_partners():
    values = np.repeat([-0.02, 0.98], [980, 20])
    np.testing.assert_allclose(estimated_law(values).partner, np.repeat([0.98, -0.02], [980, 20]), rtol=1e-3)
    known = binary_law(values, np.where(values < 0, 1.0, -1.0))
    np.testing.assert_allclose([known.own, known.partner], [values, np.repeat([0.98, -0.02], [980, 20])])


@pytest.mark.parametrize("scale", [1 / 4, 4])
def test_rows_of_another_scale_keep_their_variance(rng, scale):
    values = (rng.exponential(size=20_000) - 1) * np.where(np.arange(20_000) < 2000, scale, 1)
    assert 0.85 < estimated_law(values).variance[:2000].mean() / scale**2 < 1.5


def test_skew_that_changes_with_the_mean(rng):
    means = np.repeat([0.05, 2.0], 5000)
    pairs = estimated_law(rng.poisson(means) - means, means)
    np.testing.assert_allclose(pairs.variance.reshape(2, -1).mean(axis=1), [0.05, 2], rtol=0.2)


@given(st.integers(0, 10**6), st.sampled_from([-3.0, 1e-9, 1e9]))
def test_order_sign_and_unit_do_not_matter(seed, unit):
    rng = np.random.default_rng(seed)
    values, order = rng.poisson(0.7, 300) - 0.7, rng.permutation(300)
    np.testing.assert_allclose(
        estimated_law(unit * values[order]).partner, unit * estimated_law(values).partner[order], rtol=1e-7
    )
