"""Pairs, weighted fits, covariances within groups and REML, each against its dense formula or a peer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg

from statsmodels_hd.geometry.absorbed import AbsorbedResidualizer
from statsmodels_hd.geometry.effects import Effects
from statsmodels_hd.geometry.pairs import Clusters, Rows, TwoFactors
from statsmodels_hd.geometry.rank import thin_svd
from statsmodels_hd.geometry.variance_model import VarianceModel
from statsmodels_hd.geometry.within_groups import GroupCovariance, inverse_root
from statsmodels_hd.reading.mean_model import MeanModel

FIRST, SECOND = np.divmod(np.arange(120), 12)


def test_pairs_sum_the_products_of_their_rows(rng):
    parts = rng.normal(size=(10, 1))[FIRST] + rng.normal(size=(12, 1))[SECOND]
    same = [np.equal.outer(codes, codes) for codes in (FIRST, SECOND)]
    both = TwoFactors(Clusters(FIRST), Clusters(SECOND))
    for pairs, marked in ((Rows(120), np.eye(120)), (both.first, same[0]), (both, same[0] | same[1])):
        assert pairs.variance_of_sums(parts) == pytest.approx((parts.T @ marked @ parts)[0])
    assert (both.hold(SECOND), both.first.hold(SECOND)) == (True, False)
    with pytest.raises(ValueError, match="independent groups"):
        _ = both.partition


@pytest.fixture
def absorbed(rng):
    x = rng.normal(size=(120, 2))
    dummies = [pd.get_dummies(codes, dtype=float).to_numpy() for codes in (FIRST, SECOND)]
    columns = np.hstack([x, dummies[0], dummies[1][:, 1:]])
    return AbsorbedResidualizer.of(Effects([FIRST, SECOND], np.ones(120)), x), columns


def test_row_weights_keep_the_effects_absorbed(rng, absorbed):
    (controls, columns), root, y = absorbed, rng.uniform(0.3, 3, 120), rng.normal(size=120)
    weighted = controls.weighted(root)
    assert weighted.basis.shape[1] == 3
    np.testing.assert_allclose(weighted.remove(y), sm.OLS(y, columns * root[:, None]).fit().resid, atol=1e-7)


def test_a_null_fit_needs_no_basis_of_the_effects(rng, absorbed):
    (controls, columns), y, family = absorbed, rng.poisson(3, 120).astype(float), sm.families.Poisson()
    model = MeanModel(family, y, np.ones(120))
    found = model.fitted(controls, np.zeros(120), model.usual_start())
    np.testing.assert_allclose(np.exp(found), sm.GLM(y, columns, family).fit().mu, rtol=1e-6)


def test_the_inverse_root_within_groups(rng):
    loadings, other = rng.normal(size=(6, 2)), linalg.toeplitz(0.6 ** np.arange(4))
    groups = np.split(rng.permutation(16), [6, 11, 15])
    covariances = [GroupCovariance.of_effects(loadings), GroupCovariance.exchangeable(5, -0.2)]
    covariances += [GroupCovariance.of_matrix(other), GroupCovariance.exchangeable(1, 0.5)]
    whole = linalg.block_diag(np.eye(6) + loadings @ loadings.T, 1.2 * np.eye(5) - 0.2, other, 1)
    order = np.concatenate(groups)
    root = (inverse_root(groups, covariances) @ np.eye(16))[np.ix_(order, order)]
    np.testing.assert_allclose(root, linalg.inv(linalg.sqrtm(whole)), atol=1e-10)
    with pytest.raises(ValueError, match="positive definite"):
        inverse_root([np.arange(7)], [GroupCovariance.exchangeable(7, -0.2)])


def test_reml_with_two_kernels_is_the_analysis_of_variance(rng):
    """In a balanced crossed design whose estimates are positive, the two agree."""
    y = 1.5 * rng.normal(size=10)[FIRST] + rng.normal(size=12)[SECOND] + rng.normal(size=120)
    kernels = np.array([np.equal.outer(codes, codes) for codes in (FIRST, SECOND)], dtype=float)

    model = VarianceModel(
        np.array([*kernels, np.eye(120)])[:, None], np.ones((1, 120, 1)), y[None], np.zeros(3), np.full(3, np.inf)
    )
    table = y.reshape(10, 12)
    error = np.sum((table - table.mean(axis=0) - table.mean(axis=1)[:, None] + y.mean()) ** 2) / 99
    parts = np.array([table.mean(axis=1).var(ddof=1) - error / 12, table.mean(axis=0).var(ddof=1) - error / 10])
    np.testing.assert_allclose(model.least(np.ones(3)).parameters, [*parts, error], rtol=1e-4)


def test_a_decomposition_survives_the_fast_drivers_failure(rng, monkeypatch):
    def failing(*_, **__):
        raise np.linalg.LinAlgError

    matrix = rng.normal(size=(8, 3))
    monkeypatch.setattr(np.linalg, "svd", failing)
    left, values, right = thin_svd(matrix)
    np.testing.assert_allclose(left * values @ right, matrix)
