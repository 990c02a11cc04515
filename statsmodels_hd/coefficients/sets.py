"""Tests of many sets of columns (Zhong and Chen, section 7), in batches that can run in other processes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..calibration.ranks import ranks
from ..calibration.score_draws import FEWEST_UNITS
from ..calibration.step_down import most_extreme
from ..calibration.stopping import FarTail
from ..calibration.tridiagonal import upper_tails
from ..geometry.block import UnusableColumnError
from ..geometry.clusters import members_of, pair_count
from ..geometry.pool import Pool, membership
from ..geometry.sparse_columns import SparseColumns, is_sparse
from ..geometry.symmetric import tridiagonal
from ..question.design import BadColumnError, Design
from ..shared.arguments import check_rng
from ..shared.memory import batch_length, slices
from ..shared.messages import NotApplicableError, Notes, QuietNotes
from ..shared.progress import Progress
from ..shared.types import IntArray
from ..shared.workers import run
from .diagnostics import note_if_not_normal, spread_of_rows
from .draws import Scan
from .global_test import forms_of, prepared, prepared_test, scan_of
from .options import STATISTICS, Options
from .set_forms import SetForms
from .several import decorrelated
from .statistic import GramStatistic

# A batch is long enough to be worth sending to another process, and short enough for a progress bar to move.
_MOST_SETS, _MOST_SETS_SINGLY = 1000, 16
# The numbers in a batch's columns, and in its sets' recentring.
_MOST_FLOATS, _MOST_RECENTRING = 2**24, 2**25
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
    # In a competitive test, the mean correlation of its columns' scores.
    correlation: float = math.nan


class Family(NamedTuple):
    """The draws that all sets share, for the step-down."""

    draws: int
    seed: int

    @classmethod
    def of(cls, options: Options, sets: int) -> "Family":
        """Enough draws for most of them to be extreme in no set."""
        return cls(min(max(2 * sets, 4096), 2**15), int(check_rng(options.afresh().rng).integers(2**63)))

    def extremes(self, tests: Scan, calibration: str) -> dict[int, IntArray]:
        """Each test's `most_extreme` draws, under the first of its laws."""
        found: dict[int, IntArray] = {}
        for places, draws in tests.draws(calibration):
            if places[0] not in found:
                values = ranks(tests.observed[places], draws.sample(self.draws, np.random.default_rng(self.seed)))
                large = values.draws if values.members.shape[1] == 1 else -values.draws
                found = dict(zip(places.tolist(), most_extreme(np.ascontiguousarray(large.T)), strict=True)) | found
        return found


@dataclass(frozen=True, eq=False)
class Batch:
    """Sets of columns of one design, which holds only the columns that they use.

    If the design is `common` to the scan, it has been through `common_design`.
    """

    design: Design
    sets: list[IntArray]
    common: bool = True

    def run(self, options: Options, family: Family | None) -> list[Outcome]:
        try:
            known = self._together(options.afresh(), family)
        except UnusableColumnError:
            bad = self.design.block.faults()
            whole = [index for index, columns in enumerate(self.sets) if not bad[columns].any()]
            rest = _fitted_to_memory(self.design, [self.sets[index] for index in whole]) if whole else ()
            known = dict(zip(whole, (found for batch in rest for found in batch.run(options, family)), strict=True))
        return [known.get(at) or self._alone(columns, options, family) for at, columns in enumerate(self.sets)]

    def _alone(self, columns: IntArray, options: Options, family: Family | None) -> Outcome:
        notes = QuietNotes()
        design = replace(self.design.take(columns), notes=notes)
        try:
            design = design if self.common else decorrelated(prepared(design, options))
            test = prepared_test(design, options.afresh(), alone=not self.common)
        except (NotApplicableError, BadColumnError) as error:
            return Outcome(notes=(f"Not tested. {error}",))
        own, count = tuple(note for note in test.notes if note not in self.design.notes), test.n_resamples or 0
        n_tested, extremes = design.geometry(options.standardize).ncols, None
        if family is not None:
            tests = scan_of(design, forms_of(design, options, by_scores=False), options.calibration)
            extremes = family.extremes(tests, options.calibration)[0]
        return Outcome(n_tested, test.statistic, test.pvalue, own, tuple(notes.warnings), count, extremes)

    def _together(self, options: Options, family: Family | None) -> dict[int, Outcome]:
        """The tests that need only a Gram matrix. Sets that call for more care are left out."""
        design, kind = self.design, _shared_statistic(self.design, options)
        if kind is None or not self.common:
            return {}
        pool, kept = Pool.of(design.block, design.controls, self.sets, options.standardize, design.emphasis)
        members, df = membership(self.sets, len(kept)), design.controls.df
        sizes, spreads = (members @ kept).astype(int), np.zeros(len(self.sets))
        if options.draws:
            usable = np.flatnonzero(
                sizes * ~design.dependence.checks.suspect_sets(design.block, members, design.controls)
            )
            spreads[usable] = [pool.spread(index) for index in usable.tolist()]
        else:
            matrices = {index: tridiagonal(pool.gram(index)) for index in np.flatnonzero(sizes).tolist()}
            spreads[sizes > 0] = [(main @ main + 2 * (beside @ beside)) / df - 1 for main, beside in matrices.values()]
        if not len(chosen := np.flatnonzero(spreads > _LEAST_SPREAD)):
            return {}
        forms = SetForms(pool, design.null_errors.resid, spreads).take(chosen)
        ratios, units = forms.observed[:, 0], forms.kernel.divisors * (df if options.standardize else 1)
        if options.draws:
            outcomes = _drawn(design, forms, options)
        else:
            outcomes = [Outcome(pvalue=p) for p in upper_tails([matrices[at] for at in chosen.tolist()], ratios, df)]
        aligned = Scan(design, [replace(forms, by_scores=False)], [Notes() for _ in chosen])
        extremes, found = {} if family is None else family.extremes(aligned, options.calibration), {}
        for at, (index, outcome) in enumerate(zip(chosen.tolist(), outcomes, strict=True)):
            if not math.isnan(outcome.pvalue):
                columns, (intercept, slope) = (
                    self.sets[index],
                    kind.line_for(units[at], spreads[index], df, design.nobs),
                )
                lost = (design.left_out(columns[~kept[columns]]),) if sizes[index] < len(columns) else ()
                found[index] = outcome._replace(
                    n_tested=int(sizes[index]),
                    statistic=intercept + slope * ratios[at],
                    notes=lost + outcome.notes,
                    extremes=extremes.get(at),
                )
        return found


def _drawn(design: Design, forms: SetForms, options: Options) -> list[Outcome]:
    """On many rows the single test, with its normal limit, is the cheaper way to split a tail. It gets the NaNs."""
    notes, stopping = [Notes() for _ in forms.spreads], FarTail(split=design.nobs < FEWEST_UNITS)
    found = Scan(design, [forms], notes).calibrated(options.calibration, stopping, check_rng(options.rng))
    return [
        Outcome(pvalue=each.pvalue, notes=tuple(own), n_resamples=each.count)
        for each, own in zip(found, notes, strict=True)
    ]


def _shared_statistic(design: Design, options: Options) -> type[GramStatistic] | None:
    """The statistic, if the sets of a batch can be tested together."""
    kind = STATISTICS[options.method]
    staged = options.calibration == "wild" and options.n_resamples is None and not design.responses
    return (
        kind
        if issubclass(kind, GramStatistic) and not options.best_direction and (staged or options.calibration == "exact")
        else None
    )


def common_design(design: Design, options: Options) -> Design:
    """Do once what is the same for all sets. What is wrong with the controls is wrong for each, and is an error."""
    design = decorrelated(prepared(design, options))
    if options.calibration == "exact":
        note_if_not_normal(design, spread_of_rows(design))
    return design


def singly(designs: Iterable[Design]) -> Iterator[Batch]:
    """Sets that each have their own controls."""
    return (Batch(design, [np.arange(len(design.names))], common=False) for design in designs)


def batches(design: Design, sets: list[IntArray], options: Options, workers: int) -> Iterator[Batch]:
    """Consecutive sets, grouped."""
    shared = _shared_statistic(design, options)
    most = min(_MOST_SETS if shared else _MOST_SETS_SINGLY, math.ceil(len(sets) / workers))
    if shared and options.draws:  # These sets share their draws, so the number of workers must not decide the groups.
        pairs = pair_count(members_of(design.pairs.coarsest))
        most = min(_MOST_SETS, batch_length(pairs, _MOST_RECENTRING))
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
