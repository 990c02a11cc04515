"""One time series, whose errors follow an autoregression with uncorrelated shocks of any shape and variance.

With F the fitted filter, a sum v'ε of the errors is the sum of the shocks Fε with the weights F⁻ᵀv, and the shocks
count as independent rows. Kernel estimates such as Newey and West's, and blocks of time as clusters, reject far too
often once the errors are persistent.

Strictly exogenous regressors can be filtered too, which is generalized least squares and has the most power. But a
forecast's predictors respond to past errors, and filtering both sides then mixes those into the score, whose mean is no
longer zero. So by default the score stays that of least squares. The filter runs forward in time (Hayashi and Sims
1983), so that a shock's weight holds only regressors of its own time and before, as in Hodrick's (1992) standard error.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..geometry.clusters import MOST_FITTED
from ..geometry.filters import Filter
from ..geometry.forms import Forms
from ..geometry.kernel import Kernel
from ..geometry.rank import row_products
from ..geometry.residualizer import Residualizer
from ..geometry.sample import normalized
from ..geometry.spectrum import Geometry
from ..shared.memory import batches
from ..shared.messages import Notes
from ..shared.types import BoolArray, FloatArray, IntArray
from ..shared.uniforms import uniforms
from .autoregression import fitted_partials, matched_autocorrelations, restricted_likelihood
from .base import Variances, Whitener
from .checks import Checks, SeriesChecks
from .independent import Independent, note_leverage_one
from .law import Law, NullErrors, Terms
from .recentring import Recentring
from .rows import RowLaw

# The step of a numerical derivative.
_STEP = 1e-4
# With feedback, a block may be inverted if it has this many rows for each column. Fewer would add power against its
# weak directions, and raise the size (the study `forecasts` varies it).
_ROWS_PER_COLUMN = 40


@dataclass(frozen=True, eq=False)
class Autoregressive(Independent):
    """With strictly exogenous regressors."""

    # The order of the autoregression that has been filtered out.
    lags: int = 0
    kind = "autoregressive"
    dependent = True

    @property
    def assumption(self) -> str:
        return (
            "errors that follow an autoregression in the order of the rows, with shocks of any shape and variance; "
            "regressors that do not respond to past errors"
        )

    @property
    def checks(self) -> Checks:
        return SeriesChecks()

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[Whitener, "Autoregressive"]:
        partial = fitted_partials(resid, controls.dense(), restricted_likelihood, notes)
        return Filter(partial, len(resid)).matrix, replace(self, lags=len(partial))

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        found = super().laws(null, forms, skewed, notes)
        return [(null.law(_filtered, law, self.lags) if isinstance(law, RowLaw) else law,) for (law,) in found]

    def variances(
        self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """Each response has an autoregression of its own."""
        residualizer = residualizer.dense()
        hidden = row_products(weights[residualizer.diagonal == 0].T)
        found = np.array([_on_shocks(residualizer, weights, each, notes) for each in resid])
        note_leverage_one(names[hidden > MOST_FITTED * row_products(weights.T)], notes)
        return Variances(found[:, 0], found[:, 1], "autoregressive")


def _on_shocks(
    residualizer: Residualizer, weights: FloatArray, resid: FloatArray, notes: Notes
) -> tuple[FloatArray, FloatArray]:
    """The variances, from those of the shocks by HC2; and degrees of freedom for their noise and the filter's."""
    fitted = Filter(fitted_partials(resid, residualizer, restricted_likelihood, notes), len(resid))
    filtered = residualizer.weighted(fitted.matrix)
    shocks = filtered.remove(fitted.matrix @ resid)
    of_shocks = np.where(filtered.diagonal > 0, filtered.leveled(shocks) ** 2, shocks @ shocks / filtered.df)
    nudged = [replace(fitted, partial=at) for at in fitted.partial - _STEP * np.eye(len(fitted.partial))]
    variance, noise = np.empty((2, weights.shape[1]))
    for part in batches(weights.shape[1], fitted.nobs, 2**22):
        squares = fitted.shock_weights(weights[:, part]) ** 2
        total = squares.sum(axis=0)
        variance[part] = of_shocks @ squares
        # The squared relative error of the variance. The autoregression adds its own by the delta method.
        noise[part] = np.maximum(2 * row_products(squares.T) / total**2 * fitted.nobs, 2) / residualizer.df
        for other, reflection in zip(nudged, fitted.partial, strict=True):
            slope = np.log(row_products(other.shock_weights(weights[:, part]).T) / total) / _STEP
            noise[part] += slope**2 * (1 - reflection**2) / residualizer.df
    return variance, np.maximum(2 / noise, 1)


@dataclass(frozen=True, eq=False)
class WithFeedback(Autoregressive):
    """With regressors that may respond to past errors.

    The variance of a least-squares estimate is inherited. Feedback biases the restricted likelihood, but towards errors
    that are more persistent, so the intervals grow longer and still cover (the study `forecasts`).
    """

    @property
    def assumption(self) -> str:
        return (
            "errors that follow an autoregression in the order of the rows, with shocks of any shape and variance, and "
            "that no present or past regressor predicts"
        )

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[Whitener, "Autoregressive"]:
        partial = fitted_partials(resid, controls.dense(), matched_autocorrelations, notes)
        return Filter(partial, len(resid), forward=True), replace(self, lags=len(partial))

    def may_invert(self, geometry: Geometry) -> bool:
        """Through the inverse of a block of many columns, later regressors reveal earlier errors."""
        return geometry.ncols * _ROWS_PER_COLUMN <= geometry.df


@dataclass(frozen=True, eq=False)
class _FilteredLaw(RowLaw):
    lags: int = 0

    def recentring(self, kernel: Kernel, null: NullErrors) -> Recentring:
        return _GivenLags(super().recentring(kernel, null), kernel, self, null)


def _filtered(null: NullErrors, law: RowLaw, lags: int) -> _FilteredLaw:
    return _FilteredLaw(**vars(law), lags=lags)


class _GivenLags(Recentring):
    """The filter has taken the first autocorrelations out of the data, so what a draw owes to its own is taken off."""

    def __init__(self, plain: Recentring, kernel: Kernel, law: _FilteredLaw, null: NullErrors) -> None:
        self.plain, self.lags, self.observed = plain, law.lags, _autocorrelations(null.resid[None], law.lags)
        pilot = uniforms(np.random.default_rng(0), max(256, 40 * law.lags), law.units)
        parts = (normalized(null.controls.remove(law(pilot[part]))) for part in batches(len(pilot), law.units, 2**20))
        found = [(kernel(e) + plain(e, norms), _autocorrelations(e, law.lags)) for e, norms in parts]
        forms, features = (np.vstack(part) for part in zip(*found, strict=True))
        self.slopes = np.linalg.lstsq(features - features.mean(axis=0), forms, None)[0]

    def __call__(self, resid: FloatArray, norms: FloatArray) -> FloatArray:
        return self.plain(resid, norms) - (_autocorrelations(resid, self.lags) - self.observed) @ self.slopes

    def hollow_part(self, form: int, whole: float) -> tuple[float, FloatArray | None]:
        return self.plain.hollow_part(form, whole)

    def take(self, forms: IntArray, kernel: Kernel) -> "_GivenLags":
        part = copy.copy(self)
        part.plain, part.slopes = self.plain.take(forms, kernel), self.slopes[:, forms]
        return part


def _autocorrelations(resid: FloatArray, lags: int) -> FloatArray:
    return np.column_stack([row_products(resid[:, lag:], resid[:, :-lag]) for lag in range(1, lags + 1)])
