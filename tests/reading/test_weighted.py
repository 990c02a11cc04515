"""WLS and GLS fits give the results of OLS on their whitened data."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg

import statsmodels_hd as smhd
from tests.tools import factor_design, fit, with_intercept

N = 50


@pytest.fixture
def case(rng):
    x = factor_design(rng, N, 6)
    return x, 0.3 * x[:, 0] + rng.normal(size=N)


@pytest.mark.parametrize("kind", ["weights", "variances", "covariance"])
def test_whitened_data(case, rng, kind):
    x, y = case
    weights = rng.uniform(0.2, 5, N)
    arguments = {"weights": weights, "variances": 1 / weights, "covariance": linalg.toeplitz(0.6 ** np.arange(N))}
    model = sm.WLS if kind == "weights" else sm.GLS
    full, null = (model(y, with_intercept(part), arguments[kind]).fit() for part in (x, x[:, :2]))
    whitened = sm.OLS(full.model.wendog, full.model.wexog).fit()
    assert full.hd_global_test(method="f").pvalue == pytest.approx(full.f_pvalue)
    for method in (smhd.hd_global_test, smhd.fve_ci, smhd.norm_beta_ci, smhd.signal_strength_ci):
        assert method(full).pvalue == pytest.approx(method(whitened, controls=0).pvalue)
        assert method(null, add=x[:, 2:]).pvalue == pytest.approx(method(whitened, controls=[0, 1, 2]).pvalue)
    for method in (smhd.het_test_cvt, smhd.het_test_alrt, lambda results: results.het_test_score(x)):
        assert tuple(method(full)) == pytest.approx(tuple(method(whitened)))
    np.testing.assert_allclose(full.error_variance_ci().conf_int(), whitened.error_variance_ci().conf_int())
    table = null.hd_set_test({"a": [2, 3, 4, 5], "b": [2]}, add=x)
    assert table.loc["a", "pvalue"] == pytest.approx(whitened.hd_set_test({"a": [3, 4, 5, 6]}).loc["a", "pvalue"])
    assert "whitened" in full.hd_global_test().notes[0]


def test_rows_of_weight_zero_are_left_out(case):
    x, y = case
    weighted = sm.WLS(y, with_intercept(x[:, :1]), np.arange(N) >= 5).fit()
    assert tuple(weighted.hd_global_test(add=x[:, 1:])) == tuple(fit(y[5:], x[5:, :1]).hd_global_test(add=x[5:, 1:]))
