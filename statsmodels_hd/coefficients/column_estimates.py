"""Each column's slope beside the controls alone, with a robust interval that agrees with its test.

The standard error is that of HC2, or under clusters nearly that of CR2, with Satterthwaite's degrees of freedom. A few
carriers can agree by chance, and then their residuals show no variance. So the fewer the degrees of freedom, the more a
variance below the model's own is raised towards it. With a binary response the interval also holds Wilson's (1927),
which takes each row's variance at the candidate.

The test works from the null residuals, so near the threshold the two can disagree about the null value. There the end
nearer to that value is the test's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..geometry.clusters import diagonal_beyond
from ..geometry.effects import dummies
from ..geometry.rank import reciprocal, row_products
from ..geometry.sample import Observed
from ..geometry.spectrum import map_columns
from ..question.column_fits import OneColumnFits
from ..question.design import Classes, Design
from ..shared.types import FloatArray, IntArray

# The model's own variance counts as this many degrees of freedom: Agresti and Coull's (1998) four added observations.
_PRIOR_DF = 4.0


class Estimates(NamedTuple):
    """An entry for each column, measured from its null value."""

    slope: FloatArray
    sd: FloatArray
    lower: FloatArray
    upper: FloatArray


def column_estimates(
    design: Design, seen: list[Observed], strongest: IntArray, pvalues: FloatArray, alpha: float, robust: bool
) -> tuple[Estimates, np.ndarray]:
    """For each column, the figures of its `strongest` response or class, and a note."""
    columns, notes = np.arange(len(strongest)), np.full(len(strongest), "", dtype=object)
    if design.classes is not None:
        found, notes = _against_the_reference(design, design.classes, strongest, alpha)
    else:
        each = [
            _robust(part, alpha) if robust else _classical(part, own, alpha)
            for part, own in zip(design.parts, seen, strict=True)
        ]
        signs = np.array([own.correlations for own in seen])[strongest, columns]
        found = _agreeing(Estimates(*np.array(each)[strongest, :, columns].T), signs, pvalues, alpha)
        if caveat := (design.unfiltered or design).model.caveat:
            design.notes.add(caveat)
    notes[np.isinf(found.slope)] += " It separates the outcome. coef_ci() on a fit with it gives a bound."
    return found, notes


def _against_the_reference(
    design: Design, classes: Classes, strongest: IntArray, alpha: float
) -> tuple[Estimates, np.ndarray]:
    """A multinomial coefficient compares a class with the first. If that is the strongest, the class furthest from it.

    The test is of all classes together, so the interval need not agree with it.
    """
    linear = classes.design
    each = _of_fits(replace(linear, block=design.block.unwhitened(), geometries={}), classes.fitter, alpha)
    with np.errstate(divide="ignore", invalid="ignore"):
        furthest = np.nan_to_num(np.abs(each[0] / each[1]), nan=np.inf).argmax(axis=0)
    shown = np.where(strongest > 0, strongest - 1, furthest)
    texts = [
        f" The estimate is that of class {label} against class {classes.labels[0]}." for label in classes.labels[1:]
    ]
    slope, sd, lower, upper = each[:, shown, np.arange(len(shown))]
    finite = np.isfinite(slope)
    found = Estimates(
        slope, np.where(finite, sd, np.nan), np.where(finite, lower, -np.inf), np.where(finite, upper, np.inf)
    )
    return found, np.array(texts, dtype=object)[shown]


def _classical(design: Design, observed: Observed, alpha: float) -> Estimates:
    r, df = observed.correlations, design.controls.df - 1
    units = design.null_errors.scale * reciprocal(observed.geometry.norms)
    slope, sd = r * units, np.sqrt(np.maximum(1 - r**2, 0.0) / df) * units
    reach = -special.stdtrit(df, alpha / 2) * sd
    return Estimates(slope, sd, slope - reach, slope + reach)


def _robust(design: Design, alpha: float) -> Estimates:
    design = design.unfiltered or design
    return Estimates(*_of_fits(design, lambda columns: [design.column_fitter(columns)], alpha)[:, 0])


def _of_fits(design: Design, fitter: Callable[[FloatArray], Sequence[OneColumnFits]], alpha: float) -> FloatArray:
    """The fields of `Estimates`, each with a row for each of a column's coefficients."""
    pairs, df_limit = design.pairs, design.controls.df - 1
    groups, model = pairs.coarsest, design.model
    levels = diagonal_beyond(design.controls, groups)[:, None]
    sums = dummies(groups, np.ones(design.nobs)).T.tocsr()

    def of_coefficient(fits: OneColumnFits) -> FloatArray:
        squares = np.square(fits.weights)
        # Each unit's share of the variance, which is also its leverage.
        shares = sums @ squares * reciprocal(squares.sum(axis=0))
        variances = pairs.variance_of_sums(fits.parts / np.sqrt((levels * (1 - shares)[groups]).clip(1e-6)))
        df = _satterthwaite(shares).clip(1, df_limit)
        variances += (fits.variances - variances).clip(0) * _PRIOR_DF / (df + _PRIOR_DF)
        sd = np.sqrt(variances)
        reach = -special.stdtrit(df, alpha / 2) * sd
        return np.array([fits.slopes, sd, fits.slopes - reach, fits.slopes + reach])

    def of_columns(columns: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore"):  # A slope may be infinite.
            found = np.stack([of_coefficient(fits) for fits in fitter(columns)], axis=1)
        lower, upper = model.marginals.slope_bounds(design.null_resid, columns, alpha)
        found[2], found[3] = np.minimum(found[2], lower), np.maximum(found[3], upper)
        return found

    found, norms = (
        np.concatenate(map_columns(design.block, design.controls, of_columns), axis=2),
        design.decompose().norms,
    )
    found[:, :, norms == 0] = 0.0
    return found * model.link_unit * reciprocal(norms)


def _satterthwaite(shares: FloatArray) -> FloatArray:
    """The degrees of freedom of HC2 for units of these leverages. For k equal ones they are k - 1."""
    raised = shares**2 / (1 - shares).clip(1e-9)
    return reciprocal(row_products(shares.T) + raised.sum(axis=0) ** 2 - row_products(raised.T))


def _agreeing(found: Estimates, signs: FloatArray, pvalues: FloatArray, alpha: float) -> Estimates:
    """The intervals, made to exclude zero exactly where the tests reject. `signs` are those of the tests' scores."""
    slope, sd, lower, upper = found
    rejected, separated = pvalues <= alpha, np.isinf(slope)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Where a normal score that is linear in the candidate reaches the critical value.
        own = slope * (1 - special.ndtri(alpha / 2) / special.ndtri(pvalues / 2))
    # Of an infinite estimate, the test tells the sign at most.
    lower, upper = np.where(separated, -np.inf, lower), np.where(separated, np.inf, upper)
    own, rising = np.where(separated, 0.0, own), np.where(separated, signs, slope) > 0
    disagree = rejected != ((lower > 0) | (upper < 0))
    lower, upper = np.where(disagree & rising, own, lower), np.where(disagree & ~rising, own, upper)
    return Estimates(slope, np.where(separated, np.nan, sd), lower, upper)
