import numpy as np
import pytest

from statsmodels_hd.geometry.block import Block
from statsmodels_hd.geometry.residualizer import Residualizer
from statsmodels_hd.geometry.search import ColumnSearch
from statsmodels_hd.geometry.tall import TallGeometry
from statsmodels_hd.geometry.wide import WideGeometry
from tests.tools import factor_design, residual_maker, with_intercept


@pytest.mark.parametrize(("kind", "p"), [(TallGeometry, 9), (WideGeometry, 80)])
@pytest.mark.parametrize("smallest", [1.0, 1e-7])
def test_spectrum_is_that_of_a_dense_svd(rng, kind, p, smallest):
    kept = rng.normal(size=(30, 3))
    left, values, right = np.linalg.svd(residual_maker(with_intercept(kept)) @ factor_design(rng, 30, p), False)
    values = values[:26] * np.geomspace(1, smallest, len(values[:26]))
    x = (left[:, :26] * values) @ right[:26]
    geometry = kind(Block(x), Residualizer.from_columns(kept, np.ones(30)), False)
    np.testing.assert_allclose(geometry.eigenvalues * geometry.unit, values**2, rtol=1e-6)
    np.testing.assert_allclose(geometry.basis @ geometry.loadings * geometry.lengths, x, atol=1e-7)


def test_rank_sees_through_offsets_and_units(rng):
    x = rng.normal(size=(50, 4))
    x = np.column_stack([x, x[:, 0] + x[:, 1]]) * [1, 1e-30, 1e30, 1, 1] + [1e6, 0, 0, 1e6, 1e6]
    assert Residualizer.from_columns(x, np.ones(50)).rank == 5
    assert TallGeometry(Block(x), Residualizer.from_columns(x[:, :0], np.ones(50)), False).rank == 4


@pytest.mark.parametrize("n", [40, 1500])
def test_sums_over_the_residual_maker(rng, n):
    x = rng.standard_t(2, (n, 12))
    residualizer, dense = Residualizer.from_columns(x, np.ones(n)), residual_maker(with_intercept(x))
    m = np.diag(dense)
    np.testing.assert_allclose(residualizer.diagonal, m)
    assert residualizer.weighted_square_sum(m) == pytest.approx(m @ dense**2 @ m)
    assert residualizer.fourth_power_sum == pytest.approx(np.sum(dense**4), rel=1e-4)


def test_single_precision_search_gives_the_double_precision_maximum(rng):
    x = factor_design(rng, 300, 2500)
    x[:, 1::2] = x[:, ::2] + 1e-8 * rng.normal(size=(300, 1250))  # Pairs that float32 cannot tell apart.
    controls = Residualizer.from_columns(x[:, :0], np.ones(300))
    resid = controls.remove(rng.normal(size=(200, 300)))
    resid /= np.linalg.norm(resid, axis=1, keepdims=True)
    centred = x - x.mean(axis=0)
    expected = np.abs(resid @ (centred / np.linalg.norm(centred, axis=0))).max(axis=1)
    np.testing.assert_allclose(ColumnSearch.of(WideGeometry(Block(x), controls, True))(resid), expected, rtol=1e-12)
