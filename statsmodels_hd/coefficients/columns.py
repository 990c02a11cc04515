"""Each column of a block alone, given the controls, with the p-values adjusted for their number."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..calibration.ranks import tie_threshold
from ..calibration.step_down import MaxT
from ..calibration.stopping import MOST, calibrate_one
from ..geometry.sample import Sample
from ..geometry.search import ColumnSearch
from ..geometry.spectrum import Geometry, map_columns, power_sums, residual_columns
from ..geometry.wide import WideGeometry
from ..question.design import BadColumnError, Design
from ..shared.arguments import check_rng
from ..shared.memory import require
from ..shared.types import TINY, FloatArray, IntArray
from .column_estimates import reach, slopes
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
_COLUMNS = ["estimate", "statistic", "pvalue", "note", "sd", "lower", "upper", "correlation"]
_FEW_ROWS = "Few rows carry it, so a large p-value is little evidence."


class Leaders(Maximum):
    """The squared correlation with each of some columns, and last the largest with any other."""

    def __init__(self, design: Design, geometry: Geometry, calibration: str, leaders: IntArray) -> None:
        super().__init__(design, geometry, calibration)
        self.leaders, self.others = leaders, geometry.kept.copy()
        self.others[leaders] = False

    @cached_property
    def _wide(self) -> tuple[FloatArray, ColumnSearch]:
        geometry = self.geometry
        piece, precision = geometry.block.take(self.leaders).dense(), geometry.block.precision[self.leaders]
        columns = residual_columns(piece, slice(0, None), geometry.controls, precision, standardize=True)[0]
        return columns, ColumnSearch(geometry.block, geometry.controls, geometry.norms * self.others)

    @cached_property
    def _loadings(self) -> tuple[FloatArray, FloatArray]:
        loadings = np.zeros((self.geometry.rank, len(self.others)))
        loadings[:, self.geometry.kept] = self.geometry.loadings
        return loadings[:, self.leaders], loadings[:, self.others]

    def __call__(self, sample: Sample) -> FloatArray:
        if isinstance(self.geometry, WideGeometry):
            columns, search = self._wide
            each, rest = sample.resid @ columns, search(sample.resid) if self.others.any() else 0 * sample.resid[:, 0]
        else:
            each, others = (sample.scores @ loadings for loadings in self._loadings)
            rest = np.abs(others).max(axis=1, initial=0.0)
        values = np.column_stack([each, rest])
        values *= np.reshape(sample.gain, (-1, 1))
        return np.square(values, out=values)


def column_test(
    design: Design, value: FloatArray, options: Options, correction: str | None, alpha: float, skip: bool
) -> pd.DataFrame:
    """`value` has the null coefficients. If `skip`, a column with gaps goes untested, and is otherwise an error."""
    require(40 * len(design.names) * len(design.parts), "A table of so many columns", "Test fewer at a time.")
    names, (design, notes) = design.names, _testable(prepared(design, options), skip)
    usable, seen = np.flatnonzero(notes == ""), [part.observed() for part in design.parts]
    correlations = np.array([observed.correlations for observed in seen])
    strongest = np.abs(correlations).argmax(axis=0), np.arange(len(usable))
    r, df = correlations[strongest], np.array([part.controls.df - 1 for part in design.parts])[strongest[0]]
    statistic, pairs = _t_statistics(r, df), list(zip(design.parts, seen, strict=True))

    order, permuted = np.argsort(-np.abs(r), kind="stable"), options.calibration == "permutation"
    count = min(max(int(np.sum(np.abs(statistic) > _STRONG)), _FEWEST_LEADERS), _MOST_LEADERS)
    leaders = order if permuted else order[:count]
    statistics = [(Leaders(part, own.geometry, options.calibration, leaders), own) for part, own in pairs]
    tests = scan_of(design, [StatisticForms(*each, len(seen) == 1) for each in statistics], options.calibration)
    rng, thresholds = check_rng(options.rng), tie_threshold(r[order] ** 2, 1e-3 * float(r[order[0]] ** 2))
    needed = tests.draws(options.calibration) if correction == "maxt" or permuted else ()
    tallies = [MaxT(draws, thresholds, len(leaders)) for _, draws in needed]
    for tally in tallies:  # As many draws as the smallest adjusted p-value needs are enough for the others.
        calibrate_one(r[order[0]] ** 2, tally, options.n_resamples, rng)
    if design.responses:
        notes[usable] = np.array([f"Strongest for {part.response}. " for part in design.parts], object)[strongest[0]]
    if permuted:
        pvalues = ((1 + tallies[0].alone) / (1 + tallies[0].count))[np.argsort(order)]
    elif options.calibration == "exact":
        note_if_not_normal(design, None)
        pvalues = 2 * special.stdtr(df, -np.abs(statistic))
    if options.calibration == "wild":
        pvalues, fourth = np.min([_wild_pvalues(part) for part in design.parts], axis=0)
        pvalues = (pvalues * len(seen)).clip(TINY, 1.0)
        notes[usable[(fourth > _CONCENTRATED) & (pvalues > alpha)]] += _FEW_ROWS
        statistic = np.copysign(special.ndtri(pvalues / 2), r)
        _note_few_units(design, notes, usable[pvalues <= alpha])
    estimates = np.array([slopes(part, own, options.calibration == "wild") for part, own in pairs])
    slope, sd, interval_df = estimates[strongest[0], :, strongest[1]].T
    half, separated = reach(slope, sd, interval_df, pvalues, alpha), np.isinf(slope)
    with np.errstate(invalid="ignore"):
        ends = np.array([slope - half, slope + half])
    # Of an infinite estimate, the test tells the sign at most.
    ends[:, separated] = np.where((pvalues <= alpha) & (np.outer([1, -1], r) > 0), 0.0, [[-np.inf], [np.inf]])[
        :, separated
    ]
    notes[usable[separated]] += " It separates the outcome. coef_ci() on a fit with it gives a bound."
    if design.model.family is not None and design.model.one_column_fits is None:
        design.notes.add("Each estimate is one scoring step from the null fit, which understates a strong effect.")

    tested = np.any([observed.geometry.kept for observed in seen], axis=0)
    notes[usable[~tested]] = "Not tested: it is constant or aliased with the controls."
    figures, adjusted = np.full((7, len(names)), np.nan), np.full(len(names), np.nan)
    found = [slope, np.where(separated, np.nan, sd), *ends, r, statistic, pvalues.clip(TINY, 1.0)]
    figures[:, usable] = np.where(tested, found, np.nan)
    figures[[0, 2, 3]] += value
    if correction == "maxt":
        adjusted[usable[order]] = np.max([tally.pvalues for tally in tallies], axis=0)
    table = pd.DataFrame(figures.T, names, ["estimate", "sd", "lower", "upper", "correlation", "statistic", "pvalue"])
    # The first columns keep their places, for programs that take them by position.
    table = table.assign(note=[note.strip() for note in notes])[_COLUMNS]
    floor = (options.n_resamples or MOST) if permuted and correction != "maxt" else None
    table = adjusted_table(table, options, correction, alpha, design.notes, np.maximum(adjusted, figures[-1]), floor)
    draws = max((tally.count for tally in tallies), default=0)
    table.attrs |= {"n_resamples": draws, "response": design.response, "df": int(df.min())}
    return table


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
    count, noun = design.dependence.count_units(design.controls.diagonal > 0)
    if count < _FEW_FOR_TAILS and len(small):
        caution = f"With {count} {noun} a column's p-value is approximate, and may disagree with hd_global_test()."
        notes[small] += f" {caution}"
        design.notes.add(f"{caution} Where it does, rely on the global test.")


def _testable(design: Design, skip: bool) -> tuple[Design, np.ndarray]:
    """The design without the columns that cannot be tested, unless that is all, and for each column the reason."""
    notes, confined = np.full(len(design.names), "", dtype=object), design.dependence.confined(design.block)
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
