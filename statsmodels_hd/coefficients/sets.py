"""Tests of many sets of columns (Zhong and Chen, section 7), in batches that can run in other processes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..calibration.tridiagonal import upper_tails
from ..geometry.design import Design
from ..geometry.pool import Pool
from ..shared.extras import import_extra
from ..shared.memory import slices
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.types import IntArray
from .global_test import global_test
from .options import STATISTICS, Options
from .statistic import GramStatistic

# A batch is long enough to be worth sending to another process, and short enough for a progress bar to move.
_MOST_SETS, _MOST_SETS_SINGLY = 1000, 16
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


@dataclass(frozen=True, eq=False)
class Batch:
    """Sets of columns of one design. It holds only the columns that they use."""

    design: Design
    sets: list[IntArray]

    def run(self, options: Options) -> list[Outcome]:
        kind, known = _shared_statistic(options), {}
        if kind is not None and len(self.sets) >= _FEWEST_TOGETHER:
            known = self._together(kind, options.standardize)
        return [
            known.get(index) or _in_full(self.design.take(columns), options) for index, columns in enumerate(self.sets)
        ]

    def _together(self, kind: type[GramStatistic], standardize: bool) -> dict[int, Outcome]:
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


def _shared_statistic(options: Options) -> type[GramStatistic] | None:
    """The statistic, if the sets of a batch can be tested together."""
    kind = STATISTICS[options.method]
    return kind if issubclass(kind, GramStatistic) and options.calibration == "exact" else None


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
    most = min(_MOST_SETS if _shared_statistic(options) else _MOST_SETS_SINGLY, math.ceil(len(sets) / workers))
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
