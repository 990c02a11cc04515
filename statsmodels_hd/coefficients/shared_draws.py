"""The wild test of many sets at once, for statistics that increase with e'Ke / e'e.

It draws from the same law as the single test, with the residuals of a stage shared among the sets that are still open.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..calibration import score_limit, splitting
from ..calibration.resampling import toss
from ..calibration.stages import RESOLVED, stages
from ..calibration.step_down import most_extreme
from ..calibration.wild import ClusterLaw, RowLaw, lopsidedness, signs_suffice, squared_skewness
from ..geometry.design import Design
from ..geometry.pool import Pool
from ..shared.memory import batches
from ..shared.progress import Progress
from ..shared.types import BoolArray, FloatArray, IntArray
from .clusters import confined_columns
from .set_forms import AllRows, Carriers, SetForms

# Beyond this many rows the single test, with its normal limit, is the cheaper way into the far tail.
_MOST_ROWS_TO_SPLIT = 4000
# Drawing a row takes as long as this many multiplications.
_WORK_PER_ROW = 250


class Tail(NamedTuple):
    pvalue: float
    draws: int
    note: str | None


class SharedDraws:
    """For these sets of a pool, whose `dimensions` are (tr K)² / tr K²."""

    def __init__(self, design: Design, pool: Pool, sets: IntArray, dimensions: FloatArray) -> None:
        self.design, self.pool, self.sets, self.law = design, pool, sets, RowLaw.of(design)
        self.diagonals, self.sizes = pool.diagonals(sets), np.diff(pool.sums.indptr)[sets]
        self.plain = np.ones(len(sets), dtype=bool)
        if self.law.pairs.skewed and (self.law.slopes is None or design.errors.clusters is not None):
            lopsided = pool.sums[sets] @ lopsidedness(pool.shapes()) / self.sizes
            self.plain = signs_suffice(squared_skewness(design), lopsided, dimensions)

    def tails(self, rng: np.random.Generator) -> dict[int, Tail]:
        """By the set's place in the pool. A set that is missing is better left to the single test."""
        design, pool, law = self.design, self.pool, self.law
        weights = self.diagonals if pool.even else pool.diagonals(self.sets, of_unit_columns=True)
        notes: dict[int, str | None] = {}
        carried, alone = {}, np.zeros(len(self.sets), dtype=bool)
        for at, rows in score_limit.carriers(weights, design.controls).items():
            if self.sizes[at] >= pool.df:
                continue
            own = law.carried_by(rows)
            notes[at] = score_limit.few_carriers(own.pairs.take(rows))
            alone[at] = design.errors.clusters is not None
            if not alone[at] and score_limit.background_is_quiet(weights[at], rows, law.pairs.variance):
                carried[at], alone[at] = (rows, own), True
        if design.errors.clusters is not None:
            alone |= ~self.plain | self._nested(design.errors.clusters)
        families: list[tuple[IntArray, SetForms]] = list(self._all_rows(~alone))
        if carried:
            families.append((np.array(list(carried)), Carriers(pool, self.sets[list(carried)], list(carried.values()))))
        return {
            int(self.sets[at]): Tail(*found, notes.get(at))
            for places, forms in families
            for at, found in zip(places.tolist(), _staged(forms, rng), strict=True)
            if found is not None
        }

    def extremes(self, count: int, seed: int) -> dict[int, IntArray]:
        """Each set's `most_extreme` among the draws that this seed gives all tests."""
        found: dict[int, IntArray] = {}
        for places, forms in self._all_rows(np.ones(len(self.sets), dtype=bool)):
            draws = np.ascontiguousarray(forms.draws(count, np.random.default_rng(seed)).T)
            found |= dict(zip(self.sets[places].tolist(), most_extreme(draws), strict=True))
        return found

    def _all_rows(self, chosen: BoolArray) -> Iterator[tuple[IntArray, AllRows]]:
        design, clusters = self.design, self.design.errors.clusters
        laws: list[tuple[BoolArray, RowLaw | ClusterLaw]]
        if clusters is None:
            laws = [(chosen & self.plain, RowLaw.of(design, skew=False)), (chosen & ~self.plain, self.law)]
        else:
            laws = [(chosen, ClusterLaw.of(design, clusters))]
        for mask, law in laws:
            if len(places := np.flatnonzero(mask)):
                diagonals = self.diagonals if mask.all() else self.diagonals[places]
                yield places, AllRows(design, law, self.pool, self.sets[places], diagonals)

    def _nested(self, clusters: IntArray) -> BoolArray:
        """The sets that may hold effects of the clusters, which the single test looks into."""
        confined = np.pad(confined_columns(self.design), (0, self.pool.sums.shape[1] - len(self.design.names)))
        as_many = np.abs(self.sizes - clusters.max()) <= self.design.controls.rank + 1
        return (self.pool.sums[self.sets] @ confined > 0) | as_many


def _staged(forms: SetForms, rng: np.random.Generator) -> list[tuple[float, int] | None]:
    """Each set's p-value, and the draws that it took."""
    extreme, done = np.zeros((2, len(forms.thresholds)), dtype=int)
    pending, part, nothing = np.arange(len(done)), forms, np.empty((0, 0))
    bar = Progress(len(done), "sets")
    for count, enough in stages(_WORK_PER_ROW * forms.coins).items():
        # Short batches stay in the processor's cache.
        for batch in batches(count - done[pending[0]], part.width, min(2**19, 1024 * part.width), 48):
            draws = part(toss(rng, batch.stop - batch.start, part.coins), nothing)
            extreme[pending] += np.count_nonzero(draws >= part.thresholds, axis=0)
            bar.advance(0)
        done[pending] = count
        pending = pending[extreme[pending] < enough]
        if not len(pending):
            break
        part = forms.take(pending)
    tails: list[tuple[float, int] | None] = list(zip(((1 + extreme) / (1 + done)).tolist(), done.tolist(), strict=True))
    for index in np.flatnonzero(extreme < RESOLVED):
        bar.advance(0)
        sampler, threshold = forms.alone(int(index))
        if sampler.coins > _MOST_ROWS_TO_SPLIT:
            tails[index] = None
        else:
            pvalue, spent = splitting.far_tail(sampler, threshold, rng, 0)
            tails[index] = pvalue, int(done[index]) + spent
    return tails
