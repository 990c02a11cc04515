import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from statsmodels_hd.calibration.quadratic_form import QuadraticForm
from statsmodels_hd.calibration.tridiagonal import upper_tails


@pytest.mark.parametrize("df", [4, 30, 122, 600, 50_000])
@given(seed=st.integers(0, 10**6))
def test_recurrence_agrees_with_the_eigenvalues(df, seed):
    rng = np.random.default_rng(seed)
    matrices, ratios, expected = [], [], []
    for size in rng.integers(1, min(df, 300) + 1, 6):
        # A bidiagonal factor gives a positive matrix, here with one dominant direction of any strength.
        main, beside = rng.uniform(0.2, 1, size) * np.append(rng.lognormal(1), np.ones(size - 1)), rng.random(size - 1)
        diagonal, beside = main**2 + np.append(0, beside**2), main[:-1] * beside
        matrices.append((diagonal * df / diagonal.sum(), beside * df / diagonal.sum()))
        values = np.append(linalg.eigvalsh_tridiagonal(*matrices[-1]), 0)
        counts = np.append(np.ones(size), df - size)
        squares = rng.chisquare(counts + 1e-9) + np.eye(size + 1)[size - 1] * rng.choice([0, 10, 300])
        ratios.append(values @ squares / squares.sum())
        expected.append(QuadraticForm((values - ratios[-1])[counts > 0], counts[counts > 0]).tails()[0])
    tails = upper_tails(matrices, np.array(ratios), df)
    settled = ~np.isnan(tails)
    np.testing.assert_allclose(tails[settled], np.array(expected)[settled], rtol=1e-8)
    assert df < 100 or settled.sum() >= 3
