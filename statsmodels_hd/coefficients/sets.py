"""Tests of many sets of columns (Zhong and Chen, section 7), in batches that can run in other processes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..geometry.design import Design
from ..geometry.pool import Pool
from ..shared.extras import import_extra
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.types import IntArray
from .global_test import analytic_test, global_test
from .options import STATISTICS, Options
from .statistic import GramStatistic

# A batch is long enough to be worth sending to another process, and short enough for a progress bar to move.
_MOST_SETS, _MOST_SETS_WITH_DRAWS = 250, 8
_MOST_FLOATS = 2**23


class Outcome(NamedTuple):
    """One set's row. The figures are NaN if it was not tested, and then a note says why."""

    n_tested: int = 0
    statistic: float = math.nan
    pvalue: float = math.nan
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Batch:
    """Sets of columns of one design. It holds only the columns that they use."""

    design: Design
    sets: list[IntArray]

    def run(self, options: Options) -> list[Outcome]:
        design = self.design
        # These tests need only a set's eigenvalues, so the controls are removed once for the whole batch.
        quick = issubclass(STATISTICS[options.method], GramStatistic) and not options.draws and design.family is None
        pool = Pool(design, options.standardize) if quick and len(self.sets) > 1 else None
        outcomes = []
        for columns in self.sets:
            outcome = None if pool is None else _from_pool(pool, columns, options)
            outcomes.append(outcome or _in_full(design.take(columns), options))
        return outcomes


def _from_pool(pool: Pool, columns: IntArray, options: Options) -> Outcome | None:
    """The outcome, or None for a set that needs the full treatment, with its notes."""
    observed = pool.observed(columns)
    if observed is None:
        return None
    notes = QuietNotes()
    try:
        statistic = STATISTICS[options.method](pool.design, observed.geometry, options.calibration)
        value, pvalue, _ = analytic_test(statistic, observed, notes)
    except NotApplicableError:
        return None
    return Outcome(len(columns), value, pvalue, tuple(notes))


def _in_full(design: Design, options: Options) -> Outcome:
    common, notes = design.notes, QuietNotes()
    design = replace(design, notes=notes)
    try:
        test = global_test(design, options.afresh())
    except NotApplicableError as error:
        return Outcome(notes=(f"Not tested. {error}",))
    own = tuple(note for note in test.notes if note not in common)
    return Outcome(design.geometry(options.standardize).ncols, test.statistic, test.pvalue, own, tuple(notes.warnings))


def batches(design: Design, sets: list[IntArray], options: Options, workers: int) -> Iterator[Batch]:
    """Consecutive sets, grouped."""
    most = min(_MOST_SETS_WITH_DRAWS if options.draws else _MOST_SETS, math.ceil(len(sets) / workers))
    start, floats = 0, 0
    for stop, columns in enumerate(sets, 1):
        floats += len(columns) * design.nobs
        following = len(sets[stop]) * design.nobs if stop < len(sets) else math.inf
        if stop - start == most or floats + following > _MOST_FLOATS:
            used = np.unique(np.concatenate(sets[start:stop]))
            part = design.take(used)
            local: list[IntArray] = [np.searchsorted(used, members) for members in sets[start:stop]]
            yield Batch(replace(part, block=part.block.in_memory()), local)
            start, floats = stop, 0


def _joblib() -> Any:
    return import_extra("joblib", "parallel", "n_jobs other than 1")


def count_workers(n_jobs: int) -> int:
    return 1 if n_jobs == 1 else _joblib().effective_n_jobs(n_jobs)


def run(work: Iterable[Batch], options: Options, n_jobs: int) -> Iterator[list[Outcome]]:
    """Each batch's outcomes, in order."""
    if n_jobs == 1:
        return (batch.run(options) for batch in work)
    joblib = _joblib()
    return joblib.Parallel(n_jobs, return_as="generator")(joblib.delayed(batch.run)(options) for batch in work)
