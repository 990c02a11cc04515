"""Is a set more associated than the block's other columns? The test is camera (Wu and Smyth 2012).

Each column has the signed normal score z of its own robust test. The statistic is the two-sample t of the set's scores
against the others', in which the variance of the set's mean is inflated by 1 + (m - 1)ρ, for m columns of mean
correlation ρ. Without that factor a set of co-expressed genes is found whether or not it stands out.
"""

import math

import numpy as np
from scipy import sparse, special

from ..geometry.pool import membership
from ..geometry.rank import reciprocal
from ..geometry.spectrum import map_columns
from ..question.design import Design
from ..shared.memory import batches
from ..shared.messages import NotApplicableError
from ..shared.types import TINY, FloatArray, IntArray
from .columns import single_column_tests
from .options import Options
from .sets import Outcome


def camera(scores: FloatArray, members: sparse.csr_array, correlations: FloatArray, df: float) -> FloatArray:
    """The t statistic of each set, and in a second row its p-value. The correlations have `df` degrees of freedom."""
    count, sizes = len(scores), np.diff(members.indptr)
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = (members @ scores / sizes - scores.mean()) * count / (count - sizes)
        pooled = ((count - 1) * scores.var(ddof=1) - gaps**2 * sizes * (count - sizes) / count) / (count - 2)
        t = gaps / np.sqrt(pooled * ((1 + (sizes - 1) * correlations) / sizes + 1 / (count - sizes)))
    return np.array([t, np.maximum(2 * special.stdtr(min(df, count - 2), -np.abs(t)), TINY)])


def check_competitive(options: Options, correction: str | None, weighted: bool) -> None:
    if weighted or correction == "maxt" or options.calibration not in ("wild", "exact"):
        raise ValueError(
            "hypothesis='competitive' compares the columns' own scores and makes no draws. It takes no weights, "
            "directional or correction='maxt', and its calibration is 'auto', 'wild' or 'exact'."
        )


def competitive_outcomes(design: Design, sets: list[IntArray], options: Options) -> list[Outcome]:
    """The design has been through `common_design`, and its block holds every column."""
    if design.responses:
        raise NotApplicableError(
            "hypothesis='competitive' needs one response, whose scores have a sign. Test each alone."
        )
    usable = ~(design.block.faults() | design.dependence.checks.confined(design.block))
    design, scores = design if usable.all() else design.take(np.flatnonzero(usable)), np.full(len(usable), np.nan)
    scores[usable] = single_column_tests(design, options.calibration)
    known = ~np.isnan(scores)
    if known.sum() < 3:
        raise NotApplicableError(
            "hypothesis='competitive' needs a block of many columns, with which a set is compared."
        )
    members = membership(sets, len(known))[:, np.flatnonzero(known)]
    sizes = np.diff(members.indptr)
    inflations = _inflations(design.take(np.flatnonzero(known[usable])), members) / sizes.clip(1)
    correlations = (inflations - 1).clip(0) / (sizes - 1).clip(1)
    units = design.dependence.checks.count_units(design.controls.diagonal > 0)[0]
    figures = camera(scores[known], members, correlations, min(design.controls.df, units) - 1)
    found = []
    for columns, size, correlation, (t, pvalue) in zip(sets, sizes.tolist(), correlations, figures.T, strict=True):
        notes = (f"Left out {len(columns) - size} of its columns, which have no score.",) * (size < len(columns))
        untested = Outcome(notes=("Not tested: it has no column with a score, or holds all of them.",))
        found.append(Outcome(size, t, pvalue, notes, correlation=correlation) if math.isfinite(t) else untested)
    return found


def _inflations(design: Design, members: sparse.csr_array) -> FloatArray:
    """The variance of the sum of each set's scores. The response is removed, since it correlates associated columns."""
    resid, variance, found = design.null_errors.resid, design.pairs.variance_of_sums, []

    def contributions(columns: FloatArray) -> FloatArray:
        parts = (columns - np.outer(resid, resid @ columns)) * resid[:, None]
        return parts * reciprocal(np.sqrt(variance(parts)))

    for batch in batches(members.shape[0], design.nobs, 2**23):
        used = np.unique(members[batch].indices)
        weights, totals, start = sparse.csc_array(members[batch][:, used]), 0.0, 0
        for piece in batches(len(used), design.nobs, 2**23):
            for parts in map_columns(design.block.take(used[piece]), design.controls, contributions):
                totals, start = totals + weights[:, start : start + parts.shape[1]] @ parts.T, start + parts.shape[1]
        found.append(variance(np.transpose(totals)) if len(used) else np.zeros(batch.stop - batch.start))
    return np.concatenate(found)
