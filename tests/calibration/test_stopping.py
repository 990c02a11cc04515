"""n_resamples="auto"."""

import numpy as np
import pytest

from statsmodels_hd.calibration.draws import FunctionDraws
from statsmodels_hd.calibration.stopping import calibrate_one
from statsmodels_hd.shared.uniforms import permutations, uniforms
from tests.tools import assert_rate, fit


def run(rng, tail, work=0.0):
    """The p-value from draws that are each as extreme as the data with this chance."""
    draws = FunctionDraws(lambda numbers, _: numbers / 2**32, 1, n_uniforms=1, work=work)
    return calibrate_one(1 - tail, draws, None, rng).pvalue


@pytest.mark.parametrize("work", [0.0, np.inf], ids=["cheap", "costly"])
def test_the_level_is_exact(rng, work):
    pvalues = np.array([run(rng, tail, work) for tail in rng.random(8000)])
    for alpha in (0.01, 0.05, 0.1, 0.5):
        assert_rate(pvalues <= alpha, alpha)
    # The far end, where costly draws can stop early, from the hundredth of all data that can get there.
    pvalues = np.array([run(rng, tail, work) for tail in rng.random(4000) / 100])
    for alpha in (0.0005, 0.001, 0.002):
        assert_rate(pvalues <= alpha, 0.85 * 100 * alpha, 100 * alpha)


@pytest.mark.parametrize("work", [0.0, np.inf], ids=["cheap", "costly"])
def test_the_error_near_five_percent(rng, work):
    assert np.std([run(rng, 0.05, work) for _ in range(1000)]) < 0.07 * 0.05


def test_the_summary_gives_the_draws_and_their_error(rng):
    x, noise = rng.normal(size=(50, 8)), rng.normal(size=50)
    weak, strong = (fit(size * x[:, 0] + noise, x).hd_global_test() for size in (0, 9))
    assert (weak.n_resamples, strong.n_resamples) == (199, 9999)
    assert f"199 (Monte Carlo error of the p-value {np.sqrt(weak.pvalue * (1 - weak.pvalue) / 199):.2g})" in str(weak)
    assert fit(noise, x).hd_global_test(n_resamples=5000).n_resamples == 5000


def test_every_permutation_is_as_likely(rng):
    orders, counts = np.unique(permutations(uniforms(rng, 24_000, 4)), axis=0, return_counts=True)
    assert (np.sort(orders) == np.arange(4)).all()
    assert len(orders) == 24
    assert np.abs(counts - 1000).max() < 4 * np.sqrt(1000)
