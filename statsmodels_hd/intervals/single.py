"""Each coefficient by itself, given all the others: least squares, with the variance from the `Dependence`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..geometry.rank import norm
from ..geometry.spectrum import Geometry
from ..question.design import Design, not_estimable
from ..question.full_fit import FullFit
from ..results.coefficients import CoefficientsResult
from ..shared.messages import NotApplicableError, about, listing
from ..shared.types import FloatArray, IntArray
from .options import EQUAL_VARIANCE, IntervalOptions

_FEW_DF = 10

Combinations: TypeAlias = tuple[pd.Index, FloatArray] | None


@dataclass(frozen=True, eq=False)
class Estimates:
    """Those at the positions `known` among the labels are scores @ directions, times their `sizes`."""

    full: FullFit
    labels: pd.Index
    known: IntArray
    directions: FloatArray
    sizes: FloatArray

    @classmethod
    def of(cls, design: Design, combinations: Combinations = None) -> "Estimates":
        """Of the block's coefficients, or of some `combinations` of them: labels, and a row of weights for each."""
        if combinations is not None and not design.decompose().ncols:
            raise not_estimable(combinations[0])
        geometry = design.geometry()
        way_out = (
            "Least squares then identifies no coefficient. Fit the treatment and the few controls that must be exact, "
            "and pass the others as adjust=."
        )
        full = FullFit.of(design, "coef_ci", way_out, geometry=geometry)
        if combinations is None:
            return cls(full, design.names, *_identified(design, geometry))
        return cls(full, combinations[0], *_combined(geometry, *combinations))

    @cached_property
    def weights(self) -> FloatArray:
        """A column for each, with the weight of each row's response."""
        return (self.directions.T @ self.full.residualizer.basis[:, -len(self.directions) :].T).T


def coefficient_intervals(
    estimates: Estimates, options: IntervalOptions, value: FloatArray, df_share: FloatArray | None = None
) -> CoefficientsResult:
    """Each robust estimate keeps its `df_share` of the degrees of freedom, and at least one."""
    full, labels, known, directions = estimates.full, estimates.labels, estimates.known, estimates.directions
    design, resid = full.design, full.resid / np.sqrt(full.variance)
    if options.robust:
        dependence, names = design.dependence, labels[known]
        dependence.checks.check_residuals(resid, full.residualizer, None, design.notes)
        weights = estimates.weights
        found = dependence.variances(full.residualizer, weights, resid[None], names, design.notes)
        (variance,), (df,), method, details = found
        if df_share is not None:
            df = np.maximum(df * df_share, 1)
        assumptions = dependence.assumption
        _note_few_df(full, weights, df, names)
    else:
        options.check_cov_type(design)
        variance, df = np.sum(directions**2, axis=0), np.full(len(known), float(full.df))
        method, assumptions, details = "t", EQUAL_VARIANCE, None
    figures, units = np.full((3, len(labels)), np.nan), full.scale * estimates.sizes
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
        details=details or {},
        names=labels.tolist(),
        estimate=figures[0],
        sd=figures[1],
        df=figures[2],
        value=np.array(value),
        alpha=float(options.alpha),
    )


def _identified(design: Design, geometry: Geometry) -> tuple[IntArray, FloatArray, FloatArray]:
    """The columns that no others can stand in for, and what takes the scores to their coefficients, in some units."""
    from_scores, _, alone, _ = geometry.coefficients
    known = np.flatnonzero(geometry.kept)[alone]
    if not len(known):
        raise NotApplicableError(
            f"coef_ci needs an identified coefficient, and {listing(design.names)} are aliased. Drop some of them."
        )
    if not alone.all():
        aliased = design.names[geometry.kept][~alone]
        design.notes.add(
            about(aliased, f"These columns are aliased with each other, and have no figures: {listing(aliased)}.")
        )
    return known, from_scores[:, alone], 1 / geometry.norms[known]


def _combined(geometry: Geometry, labels: pd.Index, matrix: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """The same for combinations, each of which must be estimable."""
    from_scores, estimable, _, tolerance = geometry.coefficients
    weights = matrix[:, geometry.kept] / geometry.norms[geometry.kept]
    sizes = np.array([norm(row) or 1.0 for row in weights])
    weights /= sizes[:, None]
    outside = np.linalg.norm(weights - weights @ estimable.T @ estimable, axis=1) > tolerance
    if (bad := outside | matrix[:, ~geometry.kept].any(axis=1)).any():
        raise not_estimable(labels[bad])
    return np.arange(len(labels)), from_scores @ weights.T, sizes


def _note_few_df(full: FullFit, weights: FloatArray, df: FloatArray, names: pd.Index) -> None:
    if (few := df < _FEW_DF).any():
        design, worst = full.design, int(np.nanargmin(df))
        why = design.dependence.checks.why_few_df(weights[:, worst], full.residualizer, design.row_labels)
        design.notes.add(
            about(
                names[few],
                f"Few degrees of freedom lie behind the standard errors of {listing(names[few])}, so those intervals "
                f"are long and less exact. {names[worst]} has {df[worst]:.1f}: {why}.",
            )
        )
