import numpy as np
import pytest
from scipy import stats

from tests.tools import assert_rate, factor_design, fit, residual_maker, with_intercept


@pytest.mark.parametrize("method", ["goeman", "lan-wang-tsai"])
def test_globaltest_reference_values(real, method):
    def pvalue(null, block, standardize):
        return null.hd_global_test(add=block, method=method, calibration="exact", standardize=standardize).pvalue

    null, genes = fit(real.read("riboflavin")["y"].to_numpy()), real.design("riboflavin")
    assert pvalue(null, genes, False) == pytest.approx(0.00886277523783, rel=1e-9)
    assert pvalue(null, genes, True) == pytest.approx(0.0288798881979, rel=1e-9)
    growth = real.design("growth")
    null = fit(real.read("growth")["Outcome"].to_numpy(), growth[:, :1])
    assert pvalue(null, growth[:, 1:], False) == pytest.approx(0.805086421737, rel=1e-9)
    assert pvalue(null, growth[:, 1:], True) == pytest.approx(0.01619, abs=5e-6)


@pytest.mark.parametrize("method", ["f", "goeman", "lan-wang-tsai", "guo-cheng"])
@pytest.mark.parametrize(("n", "p"), [(40, 1), (60, 5), (400, 30)])
@pytest.mark.parametrize("target", [0.3, 1e-12, 1e-137, 1e-250])
def test_orthonormal_columns_give_the_f_distribution_far_into_the_tail(rng, method, n, p, target):
    basis = np.linalg.qr(with_intercept(rng.normal(size=(n, p + 1))))[0]
    k = n - p - 1
    unexplained = stats.beta.ppf(target, k / 2, p / 2)
    y = basis[:, 1] * np.sqrt(1 - unexplained) + basis[:, -1] * np.sqrt(unexplained)
    result = fit(y, basis[:, 1:-1]).hd_global_test(method=method, calibration="exact")
    assert result.pvalue == pytest.approx(stats.beta.cdf(unexplained, k / 2, p / 2), rel=1e-6, abs=0)


def test_a_pvalue_that_underflows_is_a_bound_and_says_so(rng):
    x = rng.normal(size=(2000, 2))
    result = fit(100 * x[:, 0] + rng.normal(size=2000), x).hd_global_test(method="f")
    assert 0 < result.pvalue < 1e-300
    assert "smallest floating-point number" in result.notes[-1]


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("method", "p", "cells"),
    [("zhong-chen", 30, None), ("zhong-chen", 5, [0] * 6 + [1] * 10), ("wang-xu", 30, None), ("guo-cheng", 7, None)],
)
def test_exact_distribution_is_that_of_the_statistic_under_normal_errors(rng, method, p, cells):
    kept, x = rng.normal(size=(16, 2)), factor_design(rng, 16, p)
    errors = rng.normal(size=(400, 16)) @ residual_maker(with_intercept(kept))
    results = [fit(e, kept).hd_global_test(add=x, cells=cells, method=method, calibration="exact") for e in errors]
    assert stats.kstest([result.pvalue for result in results], "uniform").pvalue > 0.003
    critical = results[0].critical_value(0.2)
    assert_rate([result.statistic > critical for result in results], 0.2)
