"""Serial correlation of the errors: noticing it, and filtering it out with a fitted autoregression."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, signal, sparse
from statsmodels.tsa.stattools import pacf_burg

from ..geometry.block import COLUMNS, as_piece
from ..geometry.design import Design
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.sample import normalized
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray
from .resampling import toss
from .wild import RowLaw

_CLEAR_Z, _CLEAR_CORRELATION = 3.0, 0.1
_FEWEST_DF = 10
_STATIONARY = 0.999
# With this many rows for each control, residuals are as persistent as errors.
_ROWS_PER_CONTROL = 500
_PILOT = 256


def clear_autocorrelation(resid: FloatArray, controls: Residualizer) -> float | None:
    """The correlation of neighbouring residuals, less what removing the controls causes, if it is clear."""
    squares = controls.leveled(resid) ** 2
    coupling = -controls.entries(np.arange(1, len(resid)), np.arange(len(resid) - 1))
    products = resid[1:] * resid[:-1] + coupling * (squares[1:] + squares[:-1]) / 2
    total = resid @ resid
    # The first variance allows for unequal variances; the second guards it where a few values dominate.
    variance = max(products @ products, total**2 / controls.df)
    correlation = float(products.sum() / total)
    return (
        correlation if products.sum() ** 2 > _CLEAR_Z**2 * variance and abs(correlation) > _CLEAR_CORRELATION else None
    )


def _monotone(piece: FloatArray, _: slice) -> list[FloatArray]:
    steps = np.diff(piece, axis=0)
    return [piece[:, (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)]]


def note_autocorrelation(design: Design, resid: FloatArray, residualizer: Residualizer) -> None:
    """For a fit that declares no dependence. The residuals are those of `residualizer`."""
    if design.errors.dependent or design.errors.sorted:
        return
    null, correlation = residualizer is design.controls, clear_autocorrelation(resid / norm(resid), residualizer)
    if correlation is not None and null and len(design.names):
        # Where the rows are sorted by a tested column, its signal looks like autocorrelation.
        trends = np.hstack(design.block.unwhitened().reduce(_monotone, operator.add, COLUMNS))
        trends = residualizer.remove(as_piece(trends[:, np.isfinite(trends).all(axis=0)], design.block.whitener).T).T
        resid = Residualizer.from_columns(trends).remove(resid)
        correlation = clear_autocorrelation(resid / norm(resid), residualizer) if norm(resid) else None
    if correlation is not None:
        harm = "the p-value may be far too small" if null else "the interval may be far too short"
        design.notes.add(
            f"The {'null ' * null}residuals are autocorrelated ({correlation:.2f} between neighbouring rows), and the "
            f"method assumes independent errors, so {harm}. {design.errors.declare} If the rows were only sorted, "
            "there is no harm."
        )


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


def fitted_partials(resid: FloatArray, residualizer: Residualizer) -> FloatArray:
    """The partial autocorrelations of the errors that left these residuals."""
    if residualizer.df < _FEWEST_DF:
        raise NotApplicableError(
            f"cov_type='HAC' needs at least {_FEWEST_DF} residual degrees of freedom to fit the errors' "
            f"autocorrelation, and the controls leave {residualizer.df}. Keep fewer controls."
        )
    resid = resid / norm(resid)
    return _restricted_likelihood(resid, residualizer, _burg(resid, residualizer.df))


def prewhitened(design: Design) -> Design:
    """The response, the controls and the block, filtered so that the null errors are uncorrelated."""
    controls = design.controls.dense()
    partial = fitted_partials(design.null_resid, controls)
    matrix = autoregressive_filter(partial, design.nobs)
    design.notes.add(
        f"The rows are taken as one time series, and filtered by an autoregression of order {len(partial)} fitted to "
        f"the null residuals (first autocorrelation {partial[0]:.2f})."
    )
    return replace(
        design,
        y=matrix @ design.y,
        controls=controls.weighted(matrix),
        block=design.block.filtered(matrix),
        errors=replace(design.errors, lags=len(partial)),
        steps=None,
        geometries={},
    )


def _autocorrelations(resid: FloatArray, lags: int) -> FloatArray:
    return np.column_stack([np.einsum("ij,ij->i", resid[:, lag:], resid[:, :-lag]) for lag in range(1, lags + 1)])


@dataclass(frozen=True, eq=False)
class FittedLags:
    """What a statistic of a draw owes to autocorrelations that the filter has taken out of the data."""

    observed: FloatArray
    slopes: FloatArray

    @classmethod
    def of(cls, design: Design, law: RowLaw, statistic: Callable[[FloatArray], FloatArray]) -> "FittedLags":
        """From a fixed set of draws. `statistic` takes residual vectors."""
        lags = design.errors.lags
        resid = design.controls.remove(law(toss(np.random.default_rng(0), max(_PILOT, 40 * lags), law.units)))
        values = statistic(resid.copy())
        observed = _autocorrelations(design.null_resid[None] / norm(design.null_resid), lags)
        features = _autocorrelations(normalized(resid)[0], lags)
        usable = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        return cls(observed, np.linalg.lstsq(features[usable] - features[usable].mean(axis=0), values[usable], None)[0])

    def __call__(self, unit_resid: FloatArray) -> FloatArray:
        return (_autocorrelations(unit_resid, len(self.slopes)) - self.observed) @ self.slopes
