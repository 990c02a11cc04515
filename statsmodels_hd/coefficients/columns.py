"""Each column of a block alone, given the controls, with the p-values adjusted for their number."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..calibration.ranks import tie_threshold
from ..calibration.step_down import MaxT
from ..calibration.stopping import MOST, calibrate_one
from ..geometry.rank import norm, reciprocal
from ..geometry.sample import Sample
from ..geometry.search import ColumnSearch
from ..geometry.spectrum import Geometry, map_columns, power_sums, residual_columns
from ..geometry.wide import WideGeometry
from ..question.design import BadColumnError, Design
from ..shared.arguments import check_rng
from ..shared.memory import require
from ..shared.types import TINY, FloatArray, IntArray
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
    with np.errstate(divide="ignore"):
        statistic = r * np.sqrt(df / np.maximum(1 - r**2, 0.0))
    pairs = list(zip(design.parts, seen, strict=True))
    units = np.array(
        [norm(part.null_resid) * part.model.link_unit * reciprocal(own.geometry.norms) for part, own in pairs]
    )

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
    else:
        pvalues, fourth = np.min([_wild_pvalues(part) for part in design.parts], axis=0)
        pvalues *= len(seen)
        notes[usable[(fourth > _CONCENTRATED) & (pvalues > alpha)]] += _FEW_ROWS

    tested = np.any([observed.geometry.kept for observed in seen], axis=0)
    notes[usable[~tested]] = "Not tested: it is constant or aliased with the controls."
    figures = np.full((4, len(names)), np.nan)
    figures[:3, usable] = np.where(tested, [r * units[strongest], statistic, pvalues.clip(TINY, 1.0)], np.nan)
    if correction == "maxt":
        figures[3, usable[order]] = np.max([tally.pvalues for tally in tallies], axis=0)
    columns = {"estimate": value + figures[0], "statistic": figures[1], "pvalue": figures[2]}
    table = pd.DataFrame(columns | {"note": [note.strip() for note in notes]}, names)
    floor = (options.n_resamples or MOST) if permuted and correction != "maxt" else None
    table = adjusted_table(table, options, correction, alpha, design.notes, np.maximum(figures[3], figures[2]), floor)
    draws = max((tally.count for tally in tallies), default=0)
    table.attrs |= {"n_resamples": draws, "response": design.response, "df": int(df.min())}
    return table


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
