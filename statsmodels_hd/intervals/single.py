"""Each coefficient by itself, given all the others."""

import numpy as np
import pandas as pd

from ..calibration import linear_form
from ..calibration.linear_form import Variances
from ..calibration.serial import note_autocorrelation
from ..geometry.clusters import MOST_FITTED, fitted_share
from ..geometry.design import Design
from ..geometry.full_fit import FullFit
from ..geometry.spectrum import Geometry
from ..results.coefficients import CoefficientsResult
from ..shared.arguments import check_choice
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray, IntArray
from . import robust
from .options import EQUAL_VARIANCE, IntervalOptions

_FEW_DF = 10


def coefficient_intervals(design: Design, options: IntervalOptions, value: FloatArray) -> CoefficientsResult:
    check_choice(options.calibration, "calibration", ("auto", "robust", "finite-sample"))
    geometry = design.geometry()
    way_out = "Single coefficients are then not identified. Fit fewer columns, or test them with hd_global_test()."
    full = FullFit.of(design, "coef_ci", way_out)
    known, directions = _identified(design, geometry)
    root, resid = np.pad(directions, ((design.controls.basis.shape[1], 0), (0, 0))), full.resid / np.sqrt(full.variance)
    if options.robust:
        (variance, df, _), method, assumptions = _robust(full, root, resid, design.names[known])
    else:
        options.check_cov_type(design)
        variance, df = np.sum(root**2, axis=0), np.full(len(known), float(full.df))
        method, assumptions = "t", EQUAL_VARIANCE
    figures, units = np.full((3, len(design.names)), np.nan), full.scale / geometry.norms[known]
    figures[0, known], figures[1, known] = full.scores @ directions * units, np.sqrt(variance * full.variance) * units
    figures[2, known] = df
    return CoefficientsResult(
        title="Coefficients, each given all the others",
        statistic_name="t",
        method=method,
        calibration=options.resolved,
        nobs=design.nobs,
        null_hypothesis="the coefficient has the given value" if value.any() else "the coefficient is zero",
        assumptions=assumptions,
        context=full.context(),
        notes=design.notes,
        names=design.names.tolist(),
        estimate=figures[0],
        sd=figures[1],
        df=figures[2],
        value=np.array(value),
        alpha=float(options.alpha),
    )


def _identified(design: Design, geometry: Geometry) -> tuple[IntArray, FloatArray]:
    """The columns that no others can stand in for, and what takes the scores to their coefficients at norm one."""
    from_scores, _, alone, _ = geometry.coefficients
    known = np.flatnonzero(geometry.kept)[alone]
    if not len(known):
        raise NotApplicableError(
            f"coef_ci needs an identified coefficient, and {listing(design.names)} are aliased. Drop some of them."
        )
    if not alone.all():
        aliased = design.names[geometry.kept][~alone]
        design.notes.add(f"These columns are aliased with each other, and have no figures: {listing(aliased)}.")
    return known, from_scores[:, alone]


def _robust(full: FullFit, root: FloatArray, resid: FloatArray, names: pd.Index) -> tuple[Variances, str, str]:
    design, errors = full.design, full.design.errors
    if errors.unsupported:
        raise NotApplicableError(
            f"The fit has cov_type={errors.cov_type!r}, and coef_ci honours no panels of time series or two-way "
            "clusters. Refit with cov_type='cluster' and one set of groups (the panel's units, or the coarser one)."
        )
    note_autocorrelation(design, resid, full.residualizer)
    if errors.serial:
        found, partial = linear_form.autoregressive(full.residualizer, root, resid)
        design.notes.add(
            f"The rows are taken as one time series, whose errors follow an autoregression of order {len(partial)} "
            f"(first autocorrelation {partial[0]:.2f})."
        )
        method, assumptions = "autoregressive", "errors that follow an autoregression, with shocks of any variance"
    else:
        method, estimator = ("hadamard", linear_form.hadamard) if errors.clusters is None else ("cr2", linear_form.cr2)
        found, assumptions = (
            estimator(robust.units_of(full, bounded=False), root, resid),
            full.design.errors.independence,
        )
    hidden = found.hidden > MOST_FITTED
    if full.residualizer.factors and errors.clusters is not None:  # Their effects are not in the blocks of CR2.
        hidden |= fitted_share(full.residualizer, errors.clusters, full.residualizer.basis @ root) > MOST_FITTED
    if hidden.any() and errors.clusters is None:
        design.notes.add(
            f"Rows of leverage one carry the coefficients of {listing(names[hidden])}. No residual shows their "
            "variance, and it is assumed to be the average of the other rows'."
        )
    elif hidden.any():
        found.variance[hidden] = found.df[hidden] = np.nan
        design.notes.add(
            f"A single cluster carries the coefficients of {listing(names[hidden])}, as with effects nested in the "
            "clusters or one treated cluster. Such an effect cannot be told from that cluster's errors, and has no "
            "standard error."
        )
    if (few := found.df < _FEW_DF).any():
        worst = int(np.nanargmin(found.df))
        design.notes.add(
            f"Few degrees of freedom lie behind the standard errors of {listing(names[few])}, so those intervals are "
            f"long and less exact. {names[worst]} has {found.df[worst]:.1f}: {_cause(full, root[:, worst])}."
        )
    return found, method, assumptions


def _cause(full: FullFit, root: FloatArray) -> str:
    design, levels = full.design, full.residualizer.diagonal
    weights = (full.residualizer.basis @ root) ** 2
    clusters = design.errors.clusters
    shares = (weights if clusters is None else np.bincount(clusters, weights)) / weights.sum()
    order = np.argsort(-shares, kind="stable")
    top = order[: np.searchsorted(np.cumsum(shares[order]), 0.5) + 1]
    if design.errors.serial and len(top) > _FEW_DF / 2:
        return "the errors are very persistent"
    if clusters is not None:
        names = top if design.errors.labels is None else design.errors.labels[top]
        return f"half of its variance comes from {plural(len(top), 'cluster')} ({listing(names)})"
    rows = f"{plural(len(top), 'row')} ({listing(design.row_labels[top])})"
    return f"half of its variance comes from {rows}, of leverage up to {1 - levels[top].min():.2f}"
