"""Tests of many sets of columns (Zhong and Chen, section 7), in batches that can run in other processes."""

import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..calibration.splitting import AT_THE_END, SMALLEST
from ..calibration.step_down import most_extreme
from ..calibration.tridiagonal import upper_tails
from ..geometry.block import COLUMNS
from ..geometry.design import BadColumnError, Design
from ..geometry.pool import Pool
from ..geometry.sparse_columns import SparseColumns, is_sparse
from ..shared.arguments import check_rng
from ..shared.memory import batch_length, slices
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.progress import Progress, silenced
from ..shared.types import FloatArray, IntArray
from ..shared.workers import run
from .clusters import independent_units
from .diagnostics import note_if_not_normal
from .draws import sources
from .global_test import global_test, parts_of, prepared
from .options import STATISTICS, Options
from .resampled import ranked
from .several import pooled_value
from .shared_draws import SharedDraws
from .statistic import GramStatistic

# A batch is long enough to be worth sending to another process, and short enough for a progress bar to move.
_MOST_SETS, _MOST_SETS_SINGLY = 1000, 16
# The numbers in a batch's columns, and in its sets' recentring.
_MOST_FLOATS, _MOST_RECENTRING = 2**24, 2**25
# Sets share their draws if a row has at most this many others in its cluster.
_LARGEST_CLUSTER = 50
# Below this many sets, the recurrence that they share costs more than it saves.
_FEWEST_TOGETHER = 4
# A set whose eigenvalues have less variance needs the digits of the single test.
_LEAST_SPREAD = 1e-4


class Outcome(NamedTuple):
    """One set's row. The figures are NaN if it was not tested, and then a note says why."""

    n_tested: int = 0
    statistic: float = math.nan
    pvalue: float = math.nan
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    n_resamples: int = 0
    # Its `most_extreme` among the draws of the `Family`.
    extremes: IntArray | None = None


class Family(NamedTuple):
    """The draws that all sets share, for the step-down."""

    draws: int
    seed: int

    @classmethod
    def of(cls, options: Options, sets: int) -> "Family":
        """Enough draws for most of them to be extreme in no set."""
        return cls(min(max(2 * sets, 4096), 2**15), int(check_rng(options.afresh().rng).integers(2**63)))


@dataclass(frozen=True, eq=False)
class Batch:
    """Sets of columns of one design. It holds only the columns that they use."""

    design: Design
    sets: list[IntArray]

    def run(self, options: Options, family: Family | None) -> list[Outcome]:
        with silenced():
            try:
                known = self._together(options.afresh(), family)
            except BadColumnError:
                bad = self.design.block.faults()
                whole = [index for index, columns in enumerate(self.sets) if not bad[columns].any()]
                rest = _fitted_to_memory(self.design, [self.sets[index] for index in whole]) if whole else ()
                known = dict(zip(whole, (found for batch in rest for found in batch.run(options, family)), strict=True))
            return [self._completed(known.get(at), columns, options, family) for at, columns in enumerate(self.sets)]

    def _completed(self, known: Outcome | None, columns: IntArray, options: Options, family: Family | None) -> Outcome:
        if known is not None and (family is None or known.extremes is not None or math.isnan(known.pvalue)):
            return known
        design = self.design.take(columns)
        found = known or _in_full(design, options)
        if family is None or math.isnan(found.pvalue):
            return found
        return found._replace(extremes=_extremes(replace(design, notes=QuietNotes()), options, family))

    def _together(self, options: Options, family: Family | None) -> dict[int, Outcome]:
        """The tests that need only a Gram matrix. Sets that call for more care are left out."""
        design, kind = self.design, _shared_statistic(self.design, options)
        if kind is None or not design.checked or (not options.draws and len(self.sets) < _FEWEST_TOGETHER):
            return {}
        pool = Pool(design, self.sets, options.standardize)
        sizes = np.array([np.count_nonzero(pool.kept[columns]) for columns in self.sets])
        usable, spreads, ratios = np.flatnonzero(sizes).tolist(), np.zeros(len(sizes)), pool.ratios
        if options.draws:
            spreads[usable] = [pool.spread(index) for index in usable]
        else:
            matrices = {index: pool.tridiagonal(index) for index in usable}
            spreads[usable] = [
                (main @ main + 2 * (beside @ beside)) / pool.df - 1 for main, beside in matrices.values()
            ]
        if not len(chosen := np.flatnonzero(spreads > _LEAST_SPREAD)):
            return {}
        found: dict[int, Outcome] = {}
        if options.draws:
            shared = SharedDraws(design, pool, chosen, pool.df / (1 + spreads[chosen]))
            extremes = {} if family is None else shared.extremes(*family)
            for index, (pvalue, draws, note) in shared.tails(check_rng(options.rng)).items():
                notes = tuple(text for text in (note, pvalue <= SMALLEST and AT_THE_END) if text)
                found[index] = Outcome(pvalue=pvalue, notes=notes, n_resamples=draws, extremes=extremes.get(index))
        else:
            pvalues = upper_tails([matrices[index] for index in chosen.tolist()], ratios[chosen], pool.df)
            found = {at: Outcome(pvalue=p) for at, p in zip(chosen.tolist(), pvalues.tolist(), strict=True) if p == p}
        units = pool.units
        for index, outcome in found.items():
            intercept, slope = kind.line_for(units[index], spreads[index], pool.df, design.nobs)
            columns = self.sets[index]
            lost = (design.left_out(columns[~pool.kept[columns]]),) if sizes[index] < len(columns) else ()
            value = intercept + slope * ratios[index]
            found[index] = outcome._replace(n_tested=int(sizes[index]), statistic=value, notes=lost + outcome.notes)
        return found


def _pairs(design: Design) -> int:
    """The number of pairs of rows that share a cluster."""
    return design.nobs if design.errors.clusters is None else int(np.sum(np.bincount(design.errors.clusters) ** 2))


def _shared_statistic(design: Design, options: Options) -> type[GramStatistic] | None:
    """The statistic, if the sets of a batch can be tested together."""
    kind = STATISTICS[options.method]
    affordable = _pairs(design) <= min(_LARGEST_CLUSTER * design.nobs, max(2 * 10**6, design.nobs))
    staged = options.calibration == "wild" and options.n_resamples is None and affordable and not design.responses
    return kind if issubclass(kind, GramStatistic) and (staged or options.calibration == "exact") else None


def common_design(design: Design, options: Options) -> Design:
    """Do once what is the same for all sets. What is wrong with the controls is wrong for each, and is an error."""
    design = prepared(design, options)
    _ = design.null_resid
    design.note_leverage_one(design.controls)
    if options.calibration == "wild":
        independent_units(design)
    elif options.calibration == "exact":
        note_if_not_normal(design, _spread_of_rows(design))
    return replace(design, checked=True)


def _spread_of_rows(design: Design) -> FloatArray:
    """Each row's sum of squares over the standardized columns that are usable. Sparse ones are not centred."""

    def of_piece(piece: FloatArray, _: slice) -> FloatArray:
        with np.errstate(all="ignore"):
            squares = np.square(piece - piece.mean(axis=0))
            totals = squares.sum(axis=0)
            usable = np.isfinite(totals) & (totals > 0)
            return (squares if usable.all() else squares[:, usable]) @ (1 / totals[usable])

    block = design.block
    if not is_sparse(block, design.controls):
        return block.reduce(of_piece, operator.add, COLUMNS)
    squares = block.data.astype(float).power(2)
    squares.data[~np.isfinite(squares.data)] = 0.0
    spread = squares @ (1 / np.asarray(squares.sum(axis=0)).ravel().clip(1e-300))
    return (spread if block.rows is None else spread[block.rows]) * (1 if block.whitener is None else block.whitener**2)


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


def _extremes(design: Design, options: Options, family: Family) -> IntArray:
    parts = parts_of(design if design.checked else prepared(design, options), options)
    draws = sources(parts, shared=True)[0].draws(family.draws, np.random.default_rng(family.seed))
    return most_extreme(draws if draws.ndim == 1 else -ranked(pooled_value(parts), draws).draws)


def singly(designs: Iterable[Design]) -> Iterator[Batch]:
    """Sets that each have their own controls."""
    return (Batch(design, [np.arange(len(design.names))]) for design in designs)


def batches(design: Design, sets: list[IntArray], options: Options, workers: int) -> Iterator[Batch]:
    """Consecutive sets, grouped."""
    shared = _shared_statistic(design, options)
    most = min(_MOST_SETS if shared else _MOST_SETS_SINGLY, math.ceil(len(sets) / workers))
    if shared and options.draws:  # These sets share their draws, so the number of workers must not decide the groups.
        most = min(_MOST_SETS, batch_length(_pairs(design), _MOST_RECENTRING))
    for group in slices(len(sets), most):
        yield from _fitted_to_memory(design, sets[group])


def _fitted_to_memory(design: Design, sets: list[IntArray]) -> Iterator[Batch]:
    used = np.zeros(len(design.names), dtype=bool)
    used[np.concatenate(sets)] = True
    if len(sets) > 1 and used.sum() > batch_length(design.nobs, _MOST_FLOATS):
        part = design.block.take(np.flatnonzero(used)) if is_sparse(design.block, design.controls) else None
        if part is None or SparseColumns.of(part, design.controls) is None:
            yield from _fitted_to_memory(design, sets[: len(sets) // 2])
            yield from _fitted_to_memory(design, sets[len(sets) // 2 :])
            return
    chosen, positions = design.take(np.flatnonzero(used)), np.cumsum(used) - 1
    yield Batch(replace(chosen, block=chosen.block.in_memory()), [positions[members] for members in sets])


def outcomes(
    work: Iterable[Batch], options: Options, family: Family | None, n_jobs: int, bar: Progress
) -> list[Outcome]:
    found: list[Outcome] = []
    with bar.covering():
        for batch in run((partial(batch.run, options, family) for batch in work), n_jobs):
            found += batch
            bar.advance(len(batch))
    return found
