"""The direct routes to a spectrum, against numpy's."""

import numpy as np
import pytest

from statsmodels_hd.geometry.symmetric import leading


@pytest.mark.parametrize("size", [1, 2, 9, 150])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_leading_eigenvector_and_all_eigenvalues(size, scale):
    half = np.random.default_rng(size).standard_normal((size, size))
    matrix = scale * (half + half.T)
    expected, vectors = np.linalg.eigh(matrix)
    values, vector = leading(matrix)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-11 * scale)
    assert abs(vector[:, 0] @ vectors[:, -1]) == pytest.approx(1, abs=1e-10)
