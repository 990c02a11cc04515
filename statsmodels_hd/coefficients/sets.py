"""Tests of many sets of columns (Zhong and Chen, section 7), in batches that can run in other processes."""

import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..calibration.splitting import AT_THE_END, SMALLEST
from ..calibration.tridiagonal import upper_tails
from ..geometry.block import COLUMNS, squares_and_faults
from ..geometry.design import BadColumnError, Design, left_out
from ..geometry.pool import Pool
from ..shared.arguments import check_rng
from ..shared.memory import slices
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.progress import Progress
from ..shared.types import FloatArray, IntArray
from ..shared.workers import run
from .clusters import independent_units
from .diagnostics import independent_rows, note_if_not_normal
from .global_test import global_test
from .options import STATISTICS, Options
from .shared_draws import wild_tails
from .statistic import GramStatistic

# A batch is long enough to be worth sending to another process, and short enough for a progress bar to move.
_MOST_SETS, _MOST_SETS_DRAWN, _MOST_SETS_SINGLY = 1000, 250, 16
_MOST_FLOATS = 2**24
# Below this many sets, the recurrence that they share costs more than it saves.
_FEWEST_TOGETHER = 4


class Outcome(NamedTuple):
    """One set's row. The figures are NaN if it was not tested, and then a note says why."""

    n_tested: int = 0
    statistic: float = math.nan
    pvalue: float = math.nan
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    n_resamples: int = 0


@dataclass(frozen=True, eq=False)
class Batch:
    """Sets of columns of one design. It holds only the columns that they use."""

    design: Design
    sets: list[IntArray]

    def run(self, options: Options) -> list[Outcome]:
        try:
            known = self._together(options)
        except BadColumnError:
            design = self.design
            bad = np.concatenate(
                design.block.reduce(lambda piece, _: [squares_and_faults(piece)[1]], operator.add, COLUMNS)
            )
            whole = [index for index, columns in enumerate(self.sets) if not bad[columns].any()]
            rest = _fitted_to_memory(design, [self.sets[index] for index in whole]) if whole else ()
            known = dict(zip(whole, (outcome for batch in rest for outcome in batch.run(options)), strict=True))
        return [
            known.get(index) or _in_full(self.design.take(columns), options) for index, columns in enumerate(self.sets)
        ]

    def _together(self, options: Options) -> dict[int, Outcome]:
        kind = _shared_statistic(self.design, options)
        if kind is None or not self.design.checked:
            return {}
        if options.draws:
            return self._drawn_together(kind, options.afresh())
        return self._exact_together(kind, options.standardize) if len(self.sets) >= _FEWEST_TOGETHER else {}

    def _drawn_together(self, kind: type[GramStatistic], options: Options) -> dict[int, Outcome]:
        """The wild tests of sets that have something to test."""
        design, pool = self.design, Pool(self.design, options.standardize)
        kept = {index: found for index, columns in enumerate(self.sets) if len(found := columns[pool.kept[columns]])}
        figures = {index: three for index, columns in kept.items() if (three := pool.ratio(columns))[2] > 1e-4}
        if not figures:
            return {}
        dimensions, outcomes = [pool.df / (1 + spread) for _, _, spread in figures.values()], {}
        tails = wild_tails(design, pool, [kept[index] for index in figures], dimensions, check_rng(options.rng))
        for (index, (ratio, unit, spread)), tail in zip(figures.items(), tails, strict=True):
            if tail is not None:
                intercept, slope = kind.line_for(unit, spread, pool.df, design.nobs)
                lost = self.sets[index][~pool.kept[self.sets[index]]]
                notes = [len(lost) and left_out(design.names[lost]), tail.note, tail.pvalue <= SMALLEST and AT_THE_END]
                value, own = intercept + slope * ratio, tuple(note for note in notes if note)
                outcomes[index] = Outcome(len(kept[index]), value, tail.pvalue, own, (), tail.draws)
        return outcomes

    def _exact_together(self, kind: type[GramStatistic], standardize: bool) -> dict[int, Outcome]:
        """The exact tests that need only a Gram matrix. Sets that call for a note or for more digits are left out."""
        pool = Pool(self.design, standardize)
        usable = (index for index, columns in enumerate(self.sets) if len(columns) and pool.kept[columns].all())
        grams = {index: gram for index in usable if (gram := pool.gram(self.sets[index])).spread > 1e-4}
        if not grams:
            return {}
        ratios = np.array([gram.ratio for gram in grams.values()])
        pvalues = upper_tails([(gram.diagonal, gram.beside) for gram in grams.values()], ratios, pool.df)
        outcomes = {}
        for (index, gram), pvalue in zip(grams.items(), pvalues.tolist(), strict=True):
            if not math.isnan(pvalue):
                intercept, slope = kind.line_for(gram.unit, gram.spread, pool.df, self.design.nobs)
                outcomes[index] = Outcome(len(self.sets[index]), intercept + slope * gram.ratio, pvalue)
        return outcomes


def _shared_statistic(design: Design, options: Options) -> type[GramStatistic] | None:
    """The statistic, if the sets of a batch can be tested together."""
    kind = STATISTICS[options.method]
    staged = options.calibration == "wild" and options.n_resamples is None and design.errors.clusters is None
    return kind if issubclass(kind, GramStatistic) and (staged or options.calibration == "exact") else None


def common_design(design: Design, options: Options) -> Design:
    """Do once what is the same for all sets. What is wrong with the controls is wrong for each, and is an error."""
    design = independent_rows(design, options.calibration)
    _ = design.null_resid
    design.note_leverage_one(design.controls)
    if options.calibration == "wild":
        independent_units(design)
    elif options.calibration == "exact":
        note_if_not_normal(design, design.block.reduce(_spread_of_rows, operator.add, COLUMNS))
    return replace(design, checked=True)


def _spread_of_rows(piece: FloatArray, _: slice) -> FloatArray:
    """Each row's sum of squares over the standardized columns that are usable."""
    with np.errstate(all="ignore"):
        squares = np.square(piece - piece.mean(axis=0))
        totals = squares.sum(axis=0)
        usable = np.isfinite(totals) & (totals > 0)
        return (squares if usable.all() else squares[:, usable]) @ (1 / totals[usable])


def _in_full(design: Design, options: Options) -> Outcome:
    common, notes = design.notes, QuietNotes()
    design = replace(design, notes=notes)
    try:
        test = global_test(design, options.afresh())
    except (NotApplicableError, BadColumnError) as error:
        return Outcome(notes=(f"Not tested. {error}",))
    n_tested = design.geometry(options.standardize).ncols
    own = tuple(note for note in test.notes if note not in common)
    return Outcome(n_tested, test.statistic, test.pvalue, own, tuple(notes.warnings), test.n_resamples or 0)


def singly(designs: Iterable[Design]) -> Iterator[Batch]:
    """Sets that each have their own controls."""
    return (Batch(design, [np.arange(len(design.names))]) for design in designs)


def batches(design: Design, sets: list[IntArray], options: Options, workers: int) -> Iterator[Batch]:
    """Consecutive sets, grouped."""
    shared = _shared_statistic(design, options)
    most = min(_MOST_SETS if shared else _MOST_SETS_SINGLY, math.ceil(len(sets) / workers))
    if shared and options.draws:  # These sets share their draws, so the number of workers must not decide the groups.
        most = min(_MOST_SETS_DRAWN, _MOST_FLOATS // 8 // design.nobs)
    for group in slices(len(sets), most):
        yield from _fitted_to_memory(design, sets[group])


def _fitted_to_memory(design: Design, sets: list[IntArray]) -> Iterator[Batch]:
    used = np.zeros(len(design.names), dtype=bool)
    used[np.concatenate(sets)] = True
    if len(sets) > 1 and used.sum() * design.nobs > _MOST_FLOATS:
        yield from _fitted_to_memory(design, sets[: len(sets) // 2])
        yield from _fitted_to_memory(design, sets[len(sets) // 2 :])
        return
    part, positions = design.take(np.flatnonzero(used)), np.cumsum(used) - 1
    yield Batch(replace(part, block=part.block.in_memory()), [positions[members] for members in sets])


def outcomes(work: Iterable[Batch], options: Options, n_jobs: int, bar: Progress) -> list[Outcome]:
    found: list[Outcome] = []
    for batch in run((partial(batch.run, options) for batch in work), n_jobs):
        found += batch
        bar.advance(len(batch))
    return found
