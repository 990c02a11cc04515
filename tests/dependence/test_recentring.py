import numpy as np
import pytest

from statsmodels_hd.dependence.recentring import BlockRecentring
from statsmodels_hd.geometry.block import Block
from statsmodels_hd.geometry.residualizer import Residualizer
from statsmodels_hd.geometry.wide import WideGeometry
from tests.tools import factor_design, residual_maker, with_intercept


@pytest.mark.parametrize("clustered", [False, True])
def test_recentred_form_has_the_same_mean_under_any_covariance_within_clusters(rng, clustered):
    n = 40
    kept = rng.standard_t(3, (n, 5))
    geometry = WideGeometry(Block(factor_design(rng, n, 70)), Residualizer.from_columns(kept, np.ones(n)), True)
    labels = np.unique(rng.integers(0, 18, n), return_inverse=True)[1] if clustered else np.arange(n)
    recentring = BlockRecentring(geometry.kernel(geometry.eigenvalues[:, None]), geometry.controls, np.zeros(n), labels)
    root = rng.lognormal(size=(n, n)) * (labels[:, None] == labels)
    # The expectation of a quadratic form is its sum over the rows of a root of the covariance.
    resid = root @ residual_maker(with_intercept(kept))
    raw = geometry.gram_form(resid).sum() - np.sum(resid**2)
    assert abs(raw - recentring.diagonal_part(resid, np.ones(n)).sum()) < 0.005 * abs(raw)
