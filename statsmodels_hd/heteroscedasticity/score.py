"""A score test of whether the error variance depends on many columns, valid for errors of any shape."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..calibration.nulls import DrawsNull
from ..calibration.resampling import ROUGH_FROM, batch_sizes, crossed_permutations, permutations, resampled_pvalue
from ..calibration.stages import draw_enough
from ..geometry.design import Design
from ..geometry.full_fit import FullFit
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..geometry.tall import TallGeometry
from ..results import routine
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray, IntArray
from . import score_limit
from .residuals import residual_fit, with_the_errors_tails

_PROBED_ROWS = 256


def score_statistic(squares: FloatArray, drivers: Geometry) -> FloatArray:
    """u'K₀u / u'u for each row of e²/m, where u is centred and K₀ is the Gram matrix without its diagonal."""
    u = squares - squares.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return (drivers.gram_form(u) - u**2 @ drivers.gram_diagonal.astype(u.dtype)) / np.einsum("ij,ij->i", u, u)


def _evenness(squares: FloatArray) -> FloatArray:
    """The measure of kurtosis in which the statistic's null mean is linear."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return squares.mean(axis=1) ** 2 / squares.var(axis=1)


def _outlier_statistic(residualizer: Residualizer, levels: FloatArray, drivers: Geometry) -> float:
    """What the statistic tends to as the tails grow heavy: its value for a single error, over many rows."""
    rows = np.unique(np.linspace(0, len(levels) - 1, _PROBED_ROWS).astype(int))
    squares = residualizer.remove(1.0 * (rows[:, None] == np.arange(len(levels)))) ** 2 / levels
    weights = squares.var(axis=1)
    return float(np.nansum(score_statistic(squares, drivers) * weights) / (weights.sum() or 1.0))


def score_test(design: Design, candidates: Design, n_resamples: int | None, rng: np.random.Generator) -> HDTestResult:
    """Test the residuals of `design` against the block of `candidates`, which may be the same design."""
    full = residual_fit(design, "het_test_score")
    residualizer = full.residualizer
    design.note_leverage_one(residualizer)
    rows = np.flatnonzero(residualizer.diagonal)
    drivers = _drivers(full, candidates, rows)
    errors = residualizer.leveled(full.resid / norm(full.resid))[rows]
    if np.ptp(np.abs(errors)) < 1e-9 * np.abs(errors).max():
        raise NotApplicableError("All residuals have the same size, so there is no variation in variance to explain.")
    value = float(score_statistic(errors[None, :] ** 2, drivers)[0])
    # Rows of leverage one are decoupled from the others, so M acts on the rest by itself.
    remaining = residualizer if len(rows) == design.nobs else Residualizer(residualizer.basis[rows])
    levels = residualizer.diagonal[rows]
    if score_limit.applies(residualizer, drivers):
        design.notes.add(routine.NORMAL_LIMIT)
        draw = score_limit.sampler(errors, remaining.basis, levels, drivers, rng)
        draws, pvalue = draw_enough(draw, partial(resampled_pvalue, value), n_resamples)
    else:
        heavy, outlier = with_the_errors_tails(errors, full), _outlier_statistic(remaining, levels, drivers)

        work = len(rows) * (2 * residualizer.rank + min(drivers.ncols, len(rows)))
        shuffle = permutations
        if work > ROUGH_FROM and isinstance(drivers, TallGeometry):
            heavy, levels, shuffle = heavy.astype(np.float32), levels.astype(np.float32), crossed_permutations

        def permuted(count: int) -> FloatArray:
            batches = (remaining.remove(shuffle(heavy, size, rng)) for size in batch_sizes(count, len(rows)))
            squares = (resid**2 / levels for resid in batches)
            return np.hstack([(score_statistic(part, drivers), _evenness(part)) for part in squares]).T

        def adjusted(found: FloatArray) -> FloatArray:
            """The heavy tails were fitted to the data's kurtosis, so what a draw owes to another is taken off."""
            values, evenness = found.T
            slope = (np.nanmean(values) - outlier) / np.nanmean(evenness)
            return values - slope * (evenness - _evenness(errors[None] ** 2))

        found, pvalue = draw_enough(permuted, lambda found: resampled_pvalue(value, adjusted(found)), n_resamples, work)
        draws = adjusted(found)
    columns = f"{plural(drivers.ncols, 'column')}: {listing(candidates.names[drivers.kept], 4)}"
    return HDTestResult(
        title="Score test of equal variance",
        statistic=value * drivers.unit,
        statistic_name="u'Ku / u'u",
        pvalue=pvalue,
        method="score",
        calibration="permutation",
        nobs=design.nobs,
        null_hypothesis="the error variance does not depend on "
        + ("the regressors" if candidates is design else "exog_het"),
        assumptions="independent errors with one distribution, of any shape, under the null hypothesis",
        context=full.context() | {"Variance against": columns},
        notes=[routine.SCORE, *design.notes],
        null=DrawsNull.from_draws(draws * drivers.unit),
        n_resamples=len(draws),
    )


def _drivers(full: FullFit, candidates: Design, rows: IntArray) -> Geometry:
    """The candidate columns, centred and standardized on the rows that have a residual."""
    design = full.design
    if not len(candidates.names):
        raise NotApplicableError("The model has no regressors for the variance to depend on. Pass some as exog_het.")
    basis = design.controls.basis
    whole = candidates is design and design.block.whitener is None and len(rows) == design.nobs
    if whole and basis.shape[1] == 1 and np.ptp(basis) == 0:
        return design.geometry()
    centring = Residualizer.from_columns(np.empty((len(rows), 0)), np.ones(len(rows)))
    return replace(
        candidates,
        controls=centring,
        block=candidates.block.unwhitened().subset(rows),
        row_labels=design.row_labels[rows],
        notes=design.notes,
        geometries={},
    ).geometry()
