"""A score test of whether the error variance depends on many columns, valid for errors of any shape.

With u the centred e²/m and K₀ the columns' Gram matrix without its diagonal, the statistic is u'K₀u / u'u: Goeman's
test on the squared residuals. Breusch and Pagan's (1979) regression needs few columns, and CVT takes heavy tails for
unequal variance. The draws permute the errors and remove the regressors again.
"""

from dataclasses import replace

import numpy as np

from ..calibration.draws import Draws
from ..calibration.nulls import DrawsNull
from ..calibration.stopping import calibrate_one
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..question.full_fit import FullFit
from ..results import routine
from ..results.tests import HDTestResult
from ..shared.memory import batches
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray, IntArray, UIntArray
from ..shared.uniforms import permutations
from .residuals import placed, residual_fit, with_the_errors_tails
from .score_limit import limit_draws

_PROBED_ROWS = 256


def score_statistic(squares: FloatArray, drivers: Geometry) -> FloatArray:
    """u'K₀u / u'u for each row of e²/m, where u is centred and K₀ is the Gram matrix without its diagonal."""
    u = squares - squares.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return (drivers.gram_form(u) - u**2 @ drivers.gram_diagonal) / np.einsum("ij,ij->i", u, u)


def _evenness(squares: FloatArray) -> FloatArray:
    """The measure of kurtosis in which the statistic's null mean is linear."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return squares.mean(axis=1) ** 2 / squares.var(axis=1)


class _PermutedErrors(Draws):
    """The two members of a draw are its statistic and its `_evenness`."""

    def __init__(self, full: FullFit, rows: IntArray, errors: FloatArray, drivers: Geometry) -> None:
        self.residualizer, self.rows, self.drivers = full.residualizer, rows, drivers
        self.errors, self.evenness = with_the_errors_tails(errors, full), _evenness(errors[None] ** 2)
        self.n_uniforms = self.width = len(rows)
        self.work = len(rows) * (2 * full.residualizer.rank + min(drivers.ncols, len(rows)))
        # What the statistic tends to as the tails grow heavy: its value for a single error, over many rows.
        probed, parts = np.unique(np.linspace(0, len(rows) - 1, _PROBED_ROWS).astype(int)), []
        for batch in batches(len(probed), len(rows), 2**21):
            squares = self._squares(1.0 * (probed[batch, None] == np.arange(len(rows))))
            parts.append([score_statistic(squares, drivers), squares.var(axis=1)])
        values, weights = np.hstack(parts)
        self.outlier = float(np.nansum(values * weights) / (weights.sum() or 1.0))

    def _squares(self, errors: FloatArray) -> FloatArray:
        return placed(self.residualizer, self.rows, errors) ** 2 / self.residualizer.diagonal[self.rows]

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        squares = self._squares(self.errors[permutations(uniforms)])
        return np.column_stack([score_statistic(squares, self.drivers), _evenness(squares)])[:, None]

    def adjusted(self, values: FloatArray) -> FloatArray:
        """The heavy tails were fitted to the data's kurtosis, so what a draw owes to another is taken off."""
        statistics, evenness = values[..., :1], values[..., 1:]
        slope = (np.nanmean(statistics) - self.outlier) / np.nanmean(evenness)
        return statistics - slope * (evenness - self.evenness)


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
    draws = limit_draws(residualizer, rows, errors, drivers) or _PermutedErrors(full, rows, errors, drivers)
    found = calibrate_one(value, draws, n_resamples, rng)
    columns = f"{plural(drivers.ncols, 'column')}: {listing(candidates.names[drivers.kept], 4)}"
    return HDTestResult(
        title="Score test of equal variance",
        statistic=value * drivers.unit,
        statistic_name="u'Ku / u'u",
        pvalue=found.pvalue,
        method="score",
        calibration="permutation",
        nobs=design.nobs,
        null_hypothesis="the error variance does not depend on "
        + ("the regressors" if candidates is design else "exog_het"),
        assumptions="independent errors with one distribution, of any shape, under the null hypothesis",
        context=full.context() | {"Variance against": columns},
        notes=[routine.SCORE, *design.notes],
        null=DrawsNull.from_draws(found.draws * drivers.unit),
        n_resamples=found.count,
    )


def _drivers(full: FullFit, candidates: Design, rows: IntArray) -> Geometry:
    """The candidate columns, centred and standardized on the rows that have a residual."""
    design = full.design
    if not len(candidates.names):
        raise NotApplicableError("The model has no regressors for the variance to depend on. Pass some as exog_het.")
    basis = design.controls.basis
    whole = candidates is design and design.block.whitener is None and len(rows) == design.nobs
    if whole and design.controls.rank == 1 and np.ptp(basis) == 0:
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
