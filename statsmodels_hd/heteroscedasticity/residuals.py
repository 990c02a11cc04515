"""The residuals that every test of equal variance starts from."""

import numpy as np
from scipy import optimize

from ..geometry.residualizer import Residualizer
from ..question.design import Design
from ..question.full_fit import FullFit
from ..shared.types import FloatArray, IntArray

_HIGHEST_POWER = 3.0


def residual_fit(design: Design, method: str) -> FullFit:
    way_out = (
        "Test a model with fewer regressors instead. On such a fit, het_test_score(exog_het=...) takes any number of "
        "columns as candidate drivers of the variance."
    )
    return FullFit.of(design, method, way_out, least_df=2)


def placed(residualizer: Residualizer, rows: IntArray, errors: FloatArray) -> FloatArray:
    """The residuals on these rows, in this order, of each vector of errors on them. The others have leverage one."""
    if np.array_equal(rows, np.arange(residualizer.nobs)):
        return residualizer.remove(errors)
    everywhere = np.zeros((len(errors), residualizer.nobs))
    everywhere[:, rows] = errors
    return residualizer.remove(everywhere)[:, rows]


def with_the_errors_tails(values: FloatArray, full: FullFit) -> FloatArray:
    """Residuals, raised to the power that gives them the errors' estimated kurtosis if theirs is lower.

    A residual mixes several errors, and so has lighter tails. In a small group one outlying error makes all residuals
    large, and draws that lack such outliers take that for a difference between the groups' variances.
    """
    excess_kurtosis = full.residualizer.excess_kurtosis(full.resid, full.df * (full.df + 2))
    signs, sizes = np.sign(values), np.abs(values) / np.abs(values).max()

    def shortfall(power: float) -> float:
        squares = sizes ** (2 * power)
        return excess_kurtosis + 3 - len(squares) * float(squares @ squares) / float(squares.sum()) ** 2

    if shortfall(1.0) <= 0:
        return values
    power = _HIGHEST_POWER if shortfall(_HIGHEST_POWER) >= 0 else optimize.brentq(shortfall, 1.0, _HIGHEST_POWER)
    return signs * sizes**power
