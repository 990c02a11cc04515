"""Each column of a block alone, given the controls, with the p-values adjusted for their number."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..calibration.ranks import tie_threshold
from ..calibration.step_down import MaxT
from ..calibration.stopping import MOST, calibrate_one
from ..geometry.sample import Observed, Sample
from ..geometry.spectrum import map_columns, power_sums
from ..question.design import BadColumnError, Design
from ..shared.arguments import check_rng
from ..shared.memory import require
from ..shared.types import TINY, FloatArray, IntArray
from .column_estimates import column_estimates
from .corrections import adjusted_table
from .diagnostics import note_if_not_normal
from .global_test import prepared, scan_of
from .maximum import Maximum
from .options import Options
from .statistic_forms import StatisticForms

# The step-down follows the columns beyond this t statistic one by one, and at least and at most this many.
_STRONG, _FEWEST_LEADERS, _MOST_LEADERS = 3.0, 128, 2000
# A column of norm one with this Σx⁴ rests on fewer than five rows.
_CONCENTRATED = 0.22
# With fewer independent units, the saddlepoint is a rough guide to their few patterns of signs.
_FEW_FOR_TAILS = 20
_NO_EVIDENCE = "Few rows carry it, so a large p-value is little evidence."
_ROUGH = "Few rows carry it, so its interval is rough."


class Leaders(Maximum):
    """The squared correlation with each of some columns, and last the largest with any other."""

    def __call__(self, sample: Sample) -> FloatArray:
        return self.largest(sample)


def column_test(
    design: Design, value: FloatArray, options: Options, correction: str | None, alpha: float, skip: bool
) -> pd.DataFrame:
    """`value` has the null coefficients. If `skip`, a column with gaps goes untested, and is otherwise an error."""
    require(40 * len(design.names) * len(design.parts), "A table of so many columns", "Test fewer at a time.")
    names, wild, permuted = design.names, options.calibration == "wild", options.calibration == "permutation"
    design, notes = _testable(prepared(design, options, as_estimated=True), skip)
    usable, seen = np.flatnonzero(notes == ""), [part.observed() for part in design.parts]

    # With several responses, each column is represented by the one that it is most correlated with.
    correlations = np.array([observed.correlations for observed in seen])
    strongest = np.abs(correlations).argmax(axis=0)
    r = correlations[strongest, np.arange(len(usable))]
    df = np.array([part.controls.df - 1 for part in design.parts])[strongest]
    statistic = _t_statistics(r, df)
    if design.responses:
        notes[usable] = np.array([f"Strongest for {part.response}. " for part in design.parts], object)[strongest]

    drawn = _step_down(design, seen, options, statistic, needed=correction == "maxt" or permuted)
    if wild:
        pvalues, fourth = np.min([_wild_pvalues(part) for part in design.parts], axis=0)
        pvalues = (pvalues * len(seen)).clip(TINY, 1.0)
        notes[usable[fourth > _CONCENTRATED]] += np.where(pvalues > alpha, _NO_EVIDENCE, _ROUGH)[fourth > _CONCENTRATED]
        statistic = np.copysign(special.ndtri(pvalues / 2), r)
        _note_few_units(design, notes, usable[pvalues <= alpha])
    elif permuted:
        pvalues = drawn.alone
    else:
        note_if_not_normal(design, None)
        pvalues = 2 * special.stdtr(df, -np.abs(statistic))

    found, remarks = column_estimates(design, seen, strongest, pvalues, alpha, robust=wild)
    notes[usable] += remarks
    tested = np.any([observed.geometry.kept for observed in seen], axis=0)
    notes[usable[~tested]] = "Not tested: it is constant or aliased with the controls."

    def on_all(figures: FloatArray) -> FloatArray:
        whole = np.full(len(names), np.nan)
        whole[usable[tested]] = figures[tested]
        return whole

    # The first columns keep their places, for programs that take them by position.
    columns = {
        "estimate": on_all(found.slope) + value,
        "statistic": on_all(statistic),
        "pvalue": on_all(pvalues.clip(TINY, 1.0)),
        "note": [note.strip() for note in notes],
        "sd": on_all(found.sd),
        "lower": on_all(found.lower) + value,
        "upper": on_all(found.upper) + value,
        "correlation": on_all(r),
    }
    floor = (options.n_resamples or MOST) if permuted and correction != "maxt" else None
    maxt = on_all(np.maximum(drawn.adjusted, pvalues.clip(TINY, 1.0)))
    table = adjusted_table(pd.DataFrame(columns, names), options, correction, alpha, design.notes, maxt, floor)
    table.attrs |= {"n_resamples": drawn.n_resamples, "response": design.response, "df": int(df.min())}
    return table


class _Drawn(NamedTuple):
    """Each column's p-value from the draws, by itself and in the step-down; and the number of draws."""

    alone: FloatArray
    adjusted: FloatArray
    n_resamples: int


def _step_down(design: Design, seen: list[Observed], options: Options, t: FloatArray, needed: bool) -> _Drawn:
    """Only permutations give every column a p-value of its own. Unless `needed`, the block is only checked."""
    alone, adjusted = np.full((2, len(t)), np.nan)
    statistics = [
        Leaders(part, own.geometry, options.calibration) for part, own in zip(design.parts, seen, strict=True)
    ]
    forms = [StatisticForms(each, own, len(seen) == 1) for each, own in zip(statistics, seen, strict=True)]
    tests = scan_of(design, forms, options.calibration)
    if not needed:
        return _Drawn(alone, adjusted, 0)
    squares = np.max([each.statistic.largest.of_data(each.sample) for each in forms], axis=0) ** 2
    order = np.argsort(-squares, kind="stable")
    count = min(max(int(np.sum(np.abs(t) > _STRONG)), _FEWEST_LEADERS), _MOST_LEADERS)
    leaders = order if options.calibration == "permutation" else order[:count]
    for each in statistics:
        each.largest = replace(each.largest, leaders=leaders)
    thresholds, rng = tie_threshold(squares[order], 1e-3 * float(squares.max())), check_rng(options.rng)
    tallies = [MaxT(draws, thresholds, len(leaders)) for _, draws in tests.draws(options.calibration)]
    for tally in tallies:  # As many draws as the smallest adjusted p-value needs are enough for the others.
        calibrate_one(squares.max(), tally, options.n_resamples, rng)
    alone[leaders] = (1 + tallies[0].alone) / (1 + tallies[0].count)
    adjusted[order] = np.max([tally.pvalues for tally in tallies], axis=0)
    return _Drawn(alone, adjusted, max(tally.count for tally in tallies))


def _t_statistics(correlations: FloatArray, df: FloatArray | int) -> FloatArray:
    with np.errstate(divide="ignore"):
        return correlations * np.sqrt(df / np.maximum(1 - correlations**2, 0.0))


def single_column_tests(design: Design, calibration: str) -> FloatArray:
    """The signed normal score of each column's p-value, for a prepared design of one response. NaN if it is aliased."""
    resid, df = design.null_errors.resid, design.controls.df - 1

    def of_columns(x: FloatArray) -> FloatArray:
        if calibration == "wild":
            pvalues = design.dependence.score_pvalues(design.null_errors, x)
        else:
            pvalues = 2 * special.stdtr(df, -np.abs(_t_statistics(resid @ x, df)))
        return np.where(x.any(axis=0), np.copysign(special.ndtri(pvalues.clip(TINY, 1.0) / 2), resid @ x), np.nan)

    return np.concatenate(map_columns(design.block, design.controls, of_columns))


def _note_few_units(design: Design, notes: np.ndarray, small: IntArray) -> None:
    count, noun = design.dependence.checks.count_units(design.controls.diagonal > 0)
    if count < _FEW_FOR_TAILS and len(small):
        caution = f"With {count} {noun} a column's p-value is approximate, and may disagree with hd_global_test()."
        notes[small] += f" {caution}"
        design.notes.add(f"{caution} Where it does, rely on the global test.")


def _testable(design: Design, skip: bool) -> tuple[Design, np.ndarray]:
    """The design without the columns that cannot be tested, unless that is all, and for each column the reason."""
    notes, confined = np.full(len(design.names), "", dtype=object), design.dependence.checks.confined(design.block)
    if confined.any() and not confined.all():
        notes[confined] = "Not tested: it is constant, or varies within a single cluster only."
    try:
        design.decompose()
    except BadColumnError:
        if not skip or (bad := design.block.faults()).all():
            raise
        notes[bad] = "Not tested: it has NaN, infinite or extreme values. See missing='mean'."
    if (notes == "").all():
        return design, notes
    return replace(design.take(np.flatnonzero(notes == "")), notes=design.notes), notes


def _wild_pvalues(design: Design) -> FloatArray:
    """Each column's p-value, and in a second row its Σx⁴ at norm one."""

    def of_columns(x: FloatArray) -> FloatArray:
        return np.array([design.dependence.score_pvalues(design.null_errors, x), power_sums(x)[2]])

    return np.hstack(map_columns(design.block, design.controls, of_columns))
