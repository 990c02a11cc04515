"""One time series, whose errors follow an autoregression with independent shocks of any shape and variance.

The autoregression is fitted to the residuals, with its order by Akaike's criterion and its coefficients by restricted
likelihood. Tests filter the data with it and treat the shocks as independent rows. Kernel estimates such as Newey and
West's, and blocks of time as clusters, reject far too often once the errors are persistent.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize, signal, sparse
from statsmodels.tsa.stattools import pacf_burg

from ..geometry.clusters import MOST_FITTED
from ..geometry.forms import Forms
from ..geometry.kernel import Kernel
from ..geometry.rank import norm, row_products
from ..geometry.residualizer import Residualizer
from ..geometry.sample import normalized
from ..shared.memory import batches
from ..shared.messages import NotApplicableError, Notes
from ..shared.types import BoolArray, FloatArray, IntArray
from ..shared.uniforms import uniforms
from .base import Variances, heaviest_half
from .independent import Independent, note_leverage_one
from .law import Law, NullErrors, Terms
from .recentring import Recentring
from .rows import RowLaw

_FEWEST_DF = 10
_STATIONARY = 0.999
# With this many rows for each control, residuals are as persistent as errors, and the likelihood is spared.
_ROWS_PER_CONTROL = 500
# The step of a numerical derivative.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Autoregressive(Independent):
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

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[FloatArray, "Autoregressive"]:
        partial = _fitted_partials(resid, controls.dense(), notes)
        return autoregressive_filter(partial, len(resid)), replace(self, lags=len(partial))

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        found = super().laws(null, forms, skewed, notes)
        return [(null.law(_filtered, law, self.lags) if isinstance(law, RowLaw) else law,) for (law,) in found]

    def variances(
        self, residualizer: Residualizer, root: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """With W the filter, v'ε is a sum over the shocks with weights (W')⁻¹v, and their variances are those of HC2.

        The degrees of freedom allow for the noise of those, and by the delta method for that of the autoregression.
        """
        estimates, residualizer = residualizer.basis, residualizer.dense()
        partial, nobs = _fitted_partials(resid, residualizer, notes), residualizer.nobs
        filters = [autoregressive_filter(at, nobs) for at in (partial, *(partial - _STEP * np.eye(len(partial))))]
        bands = [[np.pad(w.diagonal(-lag), (lag, 0)) for lag in range(len(partial), -1, -1)] for w in filters]
        filtered = residualizer.weighted(filters[0])
        shocks = filtered.remove(filters[0] @ resid)
        squares = np.where(filtered.diagonal > 0, filtered.leveled(shocks) ** 2, shocks @ shocks / filtered.df)
        variance, noise = np.empty((2, root.shape[1]))
        for part in batches(root.shape[1], nobs, 2**22):
            v = estimates @ root[:, part]
            weights = linalg.solve_banded((0, len(partial)), bands[0], v, check_finite=False) ** 2
            total, variance[part] = weights.sum(axis=0), squares @ weights
            noise[part] = np.maximum(2 * row_products(weights.T) / total**2 * nobs, 2) / residualizer.df
            for band, reflection in zip(bands[1:], partial, strict=True):
                moved = row_products(linalg.solve_banded((0, len(partial)), band, v, check_finite=False).T)
                noise[part] += (np.log(moved / total) / _STEP) ** 2 * (1 - reflection**2) / residualizer.df
        hidden = row_products((estimates[residualizer.diagonal == 0] @ root).T)
        note_leverage_one(names[hidden > MOST_FITTED * row_products(root.T)], notes)
        return Variances(variance, np.maximum(2 / noise, 1), "autoregressive")

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        if len(heaviest_half(weights**2)) > _FEWEST_DF / 2:
            return "the errors are very persistent"
        return super().why_few_df(weights, residualizer, row_labels)


def _predictors(partial: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The filter that turns a stationary series with these partial autocorrelations into its shocks (Durbin-Levinson).

    The first rows, which lack a full past, have a triangular matrix of their own. The others share the weights.
    """
    first, weights = np.zeros((len(partial), len(partial))), np.ones(1)
    for row, reflection in enumerate(partial):
        first[row, : row + 1] = weights[::-1] * np.sqrt(np.prod(1 - partial[row:] ** 2))
        weights = np.append(weights, 0.0)
        weights = weights - reflection * weights[::-1]
    return first, weights


def autoregressive_filter(partial: FloatArray, nobs: int) -> sparse.csr_array:
    (first, weights), order = _predictors(partial), len(partial)
    rest = sparse.diags_array(list(weights[::-1]), offsets=range(order + 1), shape=(nobs - order, nobs))
    return sparse.vstack([sparse.csr_array(np.pad(first, ((0, 0), (0, nobs - order)))), rest], format="csr")


def _burg(resid: FloatArray, df: int) -> FloatArray:
    """Partial autocorrelations up to the order that Akaike's criterion picks."""
    most = min(int(len(resid) ** (1 / 3)) + 1, df // 5)
    partial = np.clip(np.nan_to_num(pacf_burg(resid, most, demean=False)[0][1:]), -_STATIONARY, _STATIONARY)
    criterion = len(resid) * np.cumsum(np.log1p(-(partial**2))) + 2 * np.arange(most)
    return partial[: criterion.argmin() + 1]


def _restricted_likelihood(resid: FloatArray, controls: Residualizer, start: FloatArray) -> FloatArray:
    """Residuals are less persistent than errors, the more so with many controls. This likelihood allows for that."""
    if controls.nobs > _ROWS_PER_CONTROL * controls.rank:
        return start
    columns, lags = np.column_stack([controls.basis, resid]), np.arange(1, len(start) + 1)

    def deviance(angles: FloatArray) -> float:
        partial = _STATIONARY * np.tanh(angles)
        first, weights = _predictors(partial)
        shocks = signal.lfilter(weights, 1.0, columns, axis=0)
        shocks[: len(first)] = first @ columns[: len(first)]
        logs = 2 * np.log(np.abs(np.diag(np.linalg.qr(shocks, mode="r"))))
        return float(logs[:-1].sum() + controls.df * logs[-1] - lags @ np.log1p(-(partial**2))) / controls.df

    found = optimize.minimize(deviance, np.arctanh(0.99 * start), method="L-BFGS-B", options={"ftol": 1e-7})
    return _STATIONARY * np.tanh(found.x)


def _fitted_partials(resid: FloatArray, residualizer: Residualizer, notes: Notes) -> FloatArray:
    """The partial autocorrelations of the errors that left these residuals."""
    if residualizer.df < _FEWEST_DF:
        raise NotApplicableError(
            f"cov_type='HAC' needs at least {_FEWEST_DF} residual degrees of freedom to fit the errors' "
            f"autocorrelation, and the controls leave {residualizer.df}. Keep fewer controls."
        )
    resid = resid / norm(resid)
    partial = _restricted_likelihood(resid, residualizer, _burg(resid, residualizer.df))
    notes.add(
        f"The rows are taken as one time series, whose errors follow an autoregression of order {len(partial)} fitted "
        f"to the residuals (first autocorrelation {partial[0]:.2f})."
    )
    return partial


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
