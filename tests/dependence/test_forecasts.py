"""Time series whose regressors respond to past errors."""

import numpy as np
import pytest

from tests.studies import forecasts
from tests.tools import assert_rate, fit, repeated


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(("horizon", "predictors", "power"), [(1, 100, 0.5), (12, 1, 0.4), (12, 10, 0.3)])
def test_predictive_regressions(rng, horizon, predictors, power):
    table = repeated(forecasts.predictive(rng, horizon, predictors), 40)
    assert_rate(table["size"], 0, 0.1)
    assert_rate(table["size, exogenous"], 0, 0.06)
    assert_rate(table["power"], power, 1)


def test_the_three_methods_tell_one_story(rng):
    y, _, x = forecasts.forecast(rng, 12, 1)
    null, full = fit(y, **forecasts.hac(12)), fit(y, x, **forecasts.hac(12))
    row, interval = null.hd_column_test(add=x).iloc[0], full.coef_ci(terms=[1])
    assert row["estimate"] == pytest.approx(full.params[1]) == interval.estimate[0]
    assert np.abs([row["statistic"], interval.statistic[0]]).max() < 3
    assert null.hd_global_test(add=x).pvalue > 0.003


@pytest.mark.slow
@pytest.mark.simulation
def test_local_projections(rng):
    table = repeated(forecasts.local_projection(rng, 4), 40)
    for method in ("global test", "column table", "coef_ci"):
        assert_rate(table[method], 0.92, 1)
    assert_rate(table["coef_ci excludes zero"], 0.8, 1)
