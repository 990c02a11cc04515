import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf, arma_pacf

import statsmodels_hd as smhd
from statsmodels_hd import HDWarning
from statsmodels_hd.geometry.filters import autoregressive_filter
from tests.studies import dependence
from tests.studies.dependence import HAC
from tests.tools import assert_rate, fit, rejects, repeated, series, with_intercept


def test_the_filter_whitens_every_row():
    polynomial = [1, -0.5, -0.3, 0.2]
    matrix = autoregressive_filter(arma_pacf(polynomial, [1], 4)[1:], 12).toarray()
    np.testing.assert_allclose(
        matrix @ linalg.toeplitz(arma_acovf(polynomial, [1], 12)) @ matrix.T, np.eye(12), atol=1e-9
    )


def test_a_null_value_weights_and_a_generalized_fit(rng):
    x, weights = series(rng, (150, 3), [0.7]), rng.uniform(1, 3, 150)
    y, value = series(rng, (150,), [0.6]), np.array([2.0, 0, -1])
    plain, shifted = (sm.WLS(response, with_intercept(x), weights).fit(**HAC) for response in (y, y + x @ value))
    assert tuple(shifted.hd_global_test(value=value)) == pytest.approx(tuple(plain.hd_global_test()))
    gaussian = sm.GLM(y, with_intercept(x), var_weights=weights).fit(**HAC)
    assert tuple(gaussian.hd_global_test()) == pytest.approx(tuple(plain.hd_global_test()))
    with pytest.warns(HDWarning, match="calibration='wild' honours it"):
        plain.hd_global_test(method="f", calibration="exact")


def test_undeclared_autocorrelation_is_named(rng):
    x, y = series(rng, (200, 30), [0.6]), series(rng, (200,), [0.6])
    assert "cov_type='HAC'" in fit(y, x).hd_global_test().notes[0]
    assert "autocorrelated" in fit(y).hd_set_test({"a": [0]}, add=x).attrs["notes"][0]
    assert not any("autocorrelated" in note for note in fit(y, x, **HAC).hd_global_test().notes)


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("errors", "controls"), [("log-normal", "none"), ("binary 5%", "trends"), ("drifting variance", "pairs")]
)
def test_independent_errors_get_no_note(rng, errors, controls):
    assert_rate(repeated(dependence.autocorrelation_note(rng, errors, controls), 400)["note"], 0, 0.01)


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(("errors", "columns"), [("AR(1), 0.9", 10), ("MA(1), 0.8", 50)])
def test_size_with_hac(rng, errors, columns):
    assert_rate(repeated(dependence.hac_size(rng, errors, columns), 300)["size"], 0.04, 0.06)


@pytest.mark.simulation
@pytest.mark.parametrize(("exogenous", "power"), [(True, 0.9), (False, 0.6)])
def test_power_with_hac(rng, exogenous, power):
    blocks = (series(rng, (200, 10), [0.8]) for _ in range(40))
    fits = (fit(0.4 * x[:, 0] + series(rng, (200,), [0.8]), x, **HAC) for x in blocks)
    options = {"dependence": smhd.TimeSeries(exogenous), "n_resamples": 99, "rng": rng}
    assert_rate([rejects(full.hd_global_test(**options)) for full in fits], power, 1)
