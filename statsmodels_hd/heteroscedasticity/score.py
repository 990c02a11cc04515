"""A score test of whether the error variance depends on many columns, valid for errors of any shape."""

from dataclasses import replace

import numpy as np

from ..calibration.nulls import DrawsNull
from ..calibration.resampling import batch_sizes, permutations, resampled_pvalue
from ..geometry.design import Design
from ..geometry.full_fit import FullFit
from ..geometry.projection import Projection, norm
from ..geometry.spectrum import Geometry
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray, IntArray
from . import score_limit
from .residuals import residual_fit

_QUESTION = (
    "The score test asks whether the variance depends on the regressors, or on exog_het. Heavy tails alone do not "
    "make it reject, and it cannot see unequal variances that are unrelated to those columns."
)


def score_statistic(squares: FloatArray, drivers: Geometry) -> FloatArray:
    """u'K₀u / u'u for each row of e²/m, where u is centred and K₀ is the Gram matrix without its diagonal."""
    u = squares - squares.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return (drivers.gram_form(u) - u**2 @ drivers.gram_diagonal) / np.einsum("ij,ij->i", u, u)


def score_test(design: Design, candidates: Design, n_resamples: int, rng: np.random.Generator) -> HDTestResult:
    """Test the residuals of `design` against the block of `candidates`, which may be the same design."""
    full = residual_fit(design, "het_test_score")
    projection = full.projection
    design.note_leverage_one(projection)
    rows = np.flatnonzero(projection.diagonal)
    drivers = _drivers(full, candidates, rows)
    errors = projection.leveled(full.resid / norm(full.resid))[rows]
    if np.ptp(np.abs(errors)) < 1e-9 * np.abs(errors).max():
        raise NotApplicableError("All residuals have the same size, so there is no variation in variance to explain.")
    value = float(score_statistic(errors[None, :] ** 2, drivers)[0])
    # Rows of leverage one are decoupled from the others, so M acts on the rest by itself.
    remaining = projection if len(rows) == design.nobs else Projection(projection.basis[rows])
    levels = projection.diagonal[rows]
    if score_limit.applies(projection, drivers):
        design.notes.add("With this many rows, all but the most influential enter the draws by their normal limit.")
        draws = score_limit.draws(errors, remaining.basis, levels, drivers, n_resamples, rng)
    else:
        batches = (remaining.remove(permutations(errors, size, rng)) for size in batch_sizes(n_resamples, len(rows)))
        draws = np.concatenate([score_statistic(resid**2 / levels, drivers) for resid in batches])
    columns = f"{plural(drivers.ncols, 'column')}: {listing(candidates.names[drivers.kept], 4)}"
    return HDTestResult(
        title="Score test of equal variance",
        statistic=value * drivers.unit,
        statistic_name="u'Ku / u'u",
        pvalue=resampled_pvalue(value, draws),
        method="score",
        calibration="permutation",
        nobs=design.nobs,
        null_hypothesis="the error variance does not depend on "
        + ("the regressors" if candidates is design else "exog_het"),
        assumptions="independent errors with one distribution, of any shape, under the null hypothesis",
        context=full.context() | {"Variance against": columns},
        notes=[_QUESTION, *design.notes],
        null=DrawsNull.from_draws(draws * drivers.unit),
        n_resamples=n_resamples,
    )


def _drivers(full: FullFit, candidates: Design, rows: IntArray) -> Geometry:
    """The candidate columns, centred and standardized on the rows that have a residual."""
    design = full.design
    if not len(candidates.names):
        raise NotApplicableError("The model has no regressors for the variance to depend on. Pass some as exog_het.")
    basis = design.controls.basis
    if candidates is design and len(rows) == design.nobs and basis.shape[1] == 1 and np.ptp(basis) == 0:
        return design.geometry()
    centring = Projection.from_columns(np.empty((len(rows), 0)), np.ones(len(rows)))
    return replace(
        candidates,
        controls=centring,
        block=candidates.block.subset(rows),
        row_labels=design.row_labels[rows],
        notes=design.notes,
        geometries={},
    ).geometry()
