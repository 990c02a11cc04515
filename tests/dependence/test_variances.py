"""The variance of any linear estimate, for several responses at once, against the dense formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from statsmodels_hd.dependence.autoregressive import Autoregressive
from statsmodels_hd.dependence.clustered import Clustered
from statsmodels_hd.dependence.independent import Independent
from statsmodels_hd.dependence.two_way import TwoWay
from statsmodels_hd.geometry.residualizer import Residualizer
from statsmodels_hd.shared.messages import Notes
from tests.tools import residual_maker, with_intercept

NAMES = pd.Index(["a", "b"])


def clusters(codes):
    return Clustered("cluster", codes=codes, labels=pd.RangeIndex(codes.max() + 1))


@pytest.fixture
def case(rng):
    """The weights lie outside the model's space, as those of no least-squares estimate do."""
    x = rng.normal(size=(156, 2))
    maker = residual_maker(with_intercept(x))
    return (
        Residualizer.from_columns(x, np.ones(156)),
        maker,
        rng.normal(size=(156, 2)),
        rng.normal(size=(3, 156)) @ maker,
    )


def test_hadamard(case):
    residualizer, maker, weights, resid = case
    found = Independent().variances(residualizer, weights, resid, NAMES, Notes())
    np.testing.assert_allclose(found.variance, resid**2 @ np.linalg.solve(maker**2, weights**2), rtol=2e-3)


def test_cr2_with_uneven_clusters(rng, case):
    residualizer, maker, weights, resid = case
    codes = rng.permutation(np.append(np.arange(14), rng.integers(3, 14, 142)))
    found = clusters(codes).variances(residualizer, weights, resid, NAMES, Notes())
    adjustment = linalg.inv(linalg.sqrtm(maker * np.equal.outer(codes, codes)))
    for at, adjusted in enumerate((adjustment @ weights).T):
        by_cluster = np.equal.outer(codes, np.arange(14)) * adjusted[:, None]
        g = by_cluster.T @ maker @ by_cluster
        np.testing.assert_allclose(found.variance[:, at], np.sum((resid @ by_cluster) ** 2, axis=1))
        np.testing.assert_allclose(found.df[:, at], np.trace(g) ** 2 / np.sum(g**2))


@pytest.mark.parametrize("kind", [Autoregressive(), TwoWay.of(*map(clusters, np.divmod(np.arange(156), 12)))])
def test_each_response_has_what_it_has_alone(case, kind):
    residualizer, _, weights, resid = case
    together = kind.variances(residualizer, weights, resid, NAMES, Notes())
    alone = kind.variances(residualizer, weights, resid[1:2], NAMES, Notes())
    np.testing.assert_allclose([together.variance[1], together.df[1]], [alone.variance[0], alone.df[0]], rtol=1e-4)
