"""The test of Dette and Munk (1998): how far the variance function is from a constant, along one variable."""

import math

import numpy as np

from ..calibration.draws import FunctionDraws
from ..calibration.nulls import DrawsNull, NormalNull, Null
from ..calibration.stopping import calibrate_one
from ..geometry.rank import norm
from ..question.design import Design
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError
from ..shared.types import TINY, FloatArray, IntArray, UIntArray
from ..shared.uniforms import permutations
from .residuals import placed, residual_fit, with_the_errors_tails

_FEWEST_ROWS = 8


def distance_from_constant(resid: FloatArray) -> FloatArray:
    """√n T / σ̂⁴ by row, for differences R with σ̂² = mean R² / 2 and T = mean R²ⱼR²ⱼ₊₂ / 4 - σ̂⁴."""
    squares = np.diff(resid) ** 2
    products = np.mean(squares[..., :-2] * squares[..., 2:], axis=-1)
    with np.errstate(invalid="ignore"):
        return math.sqrt(resid.shape[-1]) * (products / squares.mean(axis=-1) ** 2 - 1)


def _null_sd(resid: FloatArray) -> float:
    """The root of (3m₄² + 2m₄ + 3 + 4m₃²) / 8, with the errors' standardized moments taken from the differences."""
    steps = np.diff(resid) / math.sqrt(np.mean(np.diff(resid) ** 2) / 2)
    third, fourth = -float(np.mean(steps[:-1] ** 2 * steps[1:])), max(float(np.mean(steps**4)) / 2 - 3, 1.0)
    return math.sqrt((3 * fourth**2 + 2 * fourth + 3 + 4 * third**2) / 8)


def dette_munk_test(
    design: Design, name: str, ranks: IntArray, published: bool, n_resamples: int | None, rng: np.random.Generator
) -> HDTestResult:
    full = residual_fit(design, "het_test_dette_munk")
    residualizer = full.residualizer
    design.note_leverage_one(residualizer)
    rows = np.flatnonzero(residualizer.diagonal)
    if len(rows) < _FEWEST_ROWS or not np.ptp(ranks[rows]):
        raise NotApplicableError(
            f"het_test_dette_munk needs {_FEWEST_ROWS} rows with a residual, and an order that varies."
        )
    if len(np.unique(ranks[rows])) < len(rows):
        design.notes.add(f"Rows that tie in {name} were put in a random order, so the result depends on rng.")
        rows = rng.permutation(rows)
    rows = rows[np.argsort(ranks[rows], kind="stable")]
    # Leverage alone makes the residuals' variance change along the order, and only the published test leaves that in.
    scales = np.ones(len(rows)) if published else residualizer.diagonal[rows] ** -0.5
    resid = full.resid[rows] / norm(full.resid) * scales
    value = float(distance_from_constant(resid))
    null: Null
    if published:
        null, count = NormalNull(0.0, _null_sd(resid)), None
        pvalue = max(null.sf(value), TINY)
    else:
        heavy = with_the_errors_tails(resid, full)

        def permuted(uniforms: UIntArray, _: FloatArray) -> FloatArray:
            return distance_from_constant(placed(residualizer, rows, heavy[permutations(uniforms)]) * scales)

        draws = FunctionDraws(permuted, design.nobs, n_uniforms=len(rows), work=2 * residualizer.basis.size)
        found = calibrate_one(value, draws, n_resamples, rng)
        null, pvalue, count = DrawsNull.from_draws(found.draws), found.pvalue, found.count
    return HDTestResult(
        title="Dette-Munk test of equal variance",
        statistic=value,
        statistic_name="sqrt(n) T / sigma^4",
        pvalue=pvalue,
        method="dette-munk",
        calibration="asymptotic" if published else "permutation",
        nobs=design.nobs,
        null_hypothesis=f"the error variance does not change along {name}",
        assumptions="independent errors with one distribution, of any shape, under the null hypothesis"
        + "; many rows, and few regressors" * published,
        context=full.context() | {"Ordered by": name},
        notes=design.notes,
        null=null,
        n_resamples=count,
    )
