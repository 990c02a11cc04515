"""What a model says of each of some columns, fitted by itself beside the controls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.filters import Filter
from ..geometry.rank import row_products
from ..shared.types import FloatArray


class OneColumnFits(NamedTuple):
    """Each array has a column for each fit. The columns were given after the controls, at norm one."""

    # Infinite where the column separates the outcome.
    slopes: FloatArray
    # To first order, the slope's error is the sum of the rows' errors times these.
    weights: FloatArray
    # Each row's part of that sum, as its residual shows it.
    parts: FloatArray
    # The slope's variance if the model is right in every respect, with errors of equal variance.
    variances: FloatArray


Fitter = Callable[[FloatArray], OneColumnFits]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    resid: FloatArray
    df: int

    def __call__(self, columns: FloatArray) -> OneColumnFits:
        slopes = self.resid @ columns
        left = self.resid[:, None] - columns * slopes
        return OneColumnFits(slopes, columns, columns * left, row_products(left.T) / max(self.df - 1, 1))


@dataclass(frozen=True, eq=False)
class OnShocks:
    """The fits of a time series, with their errors as sums over the shocks."""

    fitter: Fitter
    resid: FloatArray
    filter: Filter

    def __call__(self, columns: FloatArray) -> OneColumnFits:
        fits = self.fitter(columns)
        weights = self.filter.shock_weights(fits.weights)
        shocks = self.filter.matrix @ (self.resid[:, None] - columns * (self.resid @ columns))
        variances = row_products(weights.T) * np.mean(shocks**2, axis=0)
        return OneColumnFits(fits.slopes, weights, weights * shocks, variances)
