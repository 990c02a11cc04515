"""The one route from draws to p-values, and the rules for how many draws are enough.

A single test is a scan of one set. Draws come in stages, and a test retires once enough of them are as extreme as its
data (Besag and Clifford 1991). The level stays exact: to be at most α, the p-value must be so at the first stage that
can stop with one that small.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..shared.memory import require
from ..shared.progress import Progress, report_finished
from ..shared.types import TINY, FloatArray
from . import splitting
from .draws import Draws
from .ranks import ranks


class Stage(NamedTuple):
    """The draws made by its end. A test retires with at least `enough` extreme ones, or with none if `clear`."""

    end: int
    enough: int
    clear: bool = False


# The first three stop above 0.25, 0.12 and 0.1. With 200, a p-value has a Monte Carlo error of at most 7% of itself.
_STAGES = [Stage(199, 50), Stage(999, 120), Stage(1999, 200), Stage(4999, 200), Stage(9999, 0)]
MOST = _STAGES[-1].end
# Draws of more multiplications end sooner. That trades p-values below 1 / 2000 for a fifth of the time that a strong
# signal takes (the benchmark `wide`).
COSTLY = 2e6
_COSTLY_STAGES = [*_STAGES[:2], Stage(1999, 200, clear=True), Stage(4999, 0)]
# With fewer extreme draws than this in the end, a p-value has an error of a third of itself.
_RESOLVED = 10
# A tail in closed form is scaled to agree with the draws at the one of this rank, whose chance is known to 14%. If it
# is below that p-value from the start, it stands as it is, and the draws are spared.
_ANCHOR, _BEYOND_DRAWS = 50, 1e-7


@dataclass(frozen=True, eq=False)
class Calibrated:
    """One test's p-value, its members' own, the number of draws behind them, and those of the reported statistic."""

    pvalue: float
    members: FloatArray
    count: int
    draws: FloatArray

    @property
    def resolved(self) -> bool:
        return self.pvalue * (self.count + 1) > _RESOLVED + 0.5


class Sequential:
    """As many draws as each p-value needs."""

    def stages(self, work: float) -> list[Stage]:
        return _COSTLY_STAGES if work > COSTLY else _STAGES

    def beyond(
        self, found: Calibrated, observed: FloatArray, values: FloatArray, draws: Draws, rng: np.random.Generator
    ) -> Calibrated:
        """What to make of one test whose last stage has left few `values` as extreme as the data."""
        return found

    def shortcut(self, found: Calibrated, draws: Draws) -> Calibrated | None:
        """The result of one test that no draw of the first stage was as extreme as, if more draws would be in vain."""
        return None


@dataclass(frozen=True)
class Fixed(Sequential):
    count: int

    def stages(self, work: float) -> list[Stage]:
        require(25 * self.count, f"Keeping {self.count} draws", "Lower n_resamples.")
        return [Stage(self.count, 0)]


@dataclass(frozen=True)
class FarTail(Sequential):
    """A p-value that outlasts the draws is followed into the tail: in closed form, or if need be by `splitting`."""

    split: bool = True

    def shortcut(self, found: Calibrated, draws: Draws) -> Calibrated | None:
        tails = (draws.tail(member) for member in np.flatnonzero(found.members * (found.count + 1) < 1.5).tolist())
        smallest = min((tail(tail.observed) for tail in tails if tail is not None), default=1.0) * len(found.members)
        return replace(found, pvalue=max(smallest, TINY)) if smallest < _BEYOND_DRAWS else None

    def beyond(
        self, found: Calibrated, observed: FloatArray, values: FloatArray, draws: Draws, rng: np.random.Generator
    ) -> Calibrated:
        members, count = found.members.copy(), found.count
        for member in np.flatnonzero(members * (found.count + 1) <= _RESOLVED + 0.5).tolist():
            if (tail := draws.tail(member)) is not None:
                anchor = np.partition(values[:, member], -_ANCHOR)[-_ANCHOR] - observed[member] + tail.observed
                members[member] = max(tail(tail.observed) * _ANCHOR / len(values) / max(tail(anchor), TINY), TINY)
            elif not self.split:
                return replace(found, pvalue=np.nan)
            else:
                members[member], spent = splitting.far_tail(draws, float(observed[member]), rng, member)
                count += spent
        # With several members this is Bonferroni's bound, which so far out is within a factor of five.
        pvalue = members.min() * len(members)
        pvalue = min(pvalue, (1 + _RESOLVED) / (found.count + 1)) if len(members) > 1 else pvalue
        return replace(found, pvalue=float(pvalue), members=members, count=count)


def stopping_rule(n_resamples: int | None) -> Sequential:
    return Sequential() if n_resamples is None else Fixed(n_resamples)


def calibrate(observed: FloatArray, draws: Draws, stopping: Sequential, rng: np.random.Generator) -> list[Calibrated]:
    """The p-value of each test, whose statistics are a row of `observed`."""
    stages, pending, found = stopping.stages(draws.work), np.arange(len(observed)), {}
    kept: list[FloatArray] = []
    done, bar, cleared = 0, Progress(stages[-1].end * len(pending), "draws"), 0
    for end, enough, clear in stages:
        with bar.covering():
            kept.append(draws.sample(end - done, rng))
        values = np.concatenate(kept) if done else kept[0]
        ranked = ranks(observed[pending], draws.adjusted(values))
        extreme = np.rint(ranked.pvalues * (end + 1)).astype(int) - 1
        settled = (extreme >= enough) | (clear & (extreme == 0))
        bar.advance((end - done) * len(pending))
        for at in np.flatnonzero(settled | ((extreme == 0) & (done == 0))).tolist():
            pvalue = float(ranked.pvalues[at]) + (_stopped_early(extreme[at], end, cleared) if cleared else 0.0)
            result, test = Calibrated(pvalue, ranked.members[at], end, ranked.draws[:, at]), int(pending[at])
            if not settled[at]:
                if (early := stopping.shortcut(result, draws.take(np.array([at])))) is None:
                    continue
                result, settled[at] = early, True
            elif not result.resolved:
                result = stopping.beyond(result, observed[test], values[:, at], draws.take(np.array([at])), rng)
            found[test] = result
            bar.advance(stages[-1].end - end)
            report_finished()
        if settled.all():
            break
        if settled.any():
            pending, values, draws = pending[~settled], values[:, ~settled], draws.take(np.flatnonzero(~settled))
        kept, done, cleared = [values], end, end if clear else cleared
    bar.finish()
    return [found[test] for test in range(len(observed))]


def calibrate_one(value: float, draws: Draws, n_resamples: int | None, rng: np.random.Generator) -> Calibrated:
    """The same for a single statistic."""
    return calibrate(np.array([[value]]), draws, stopping_rule(n_resamples), rng)[0]


def _stopped_early(extreme: int, count: int, cleared: int) -> float:
    """The chance of no extreme draw among the first `cleared`, and more than this many in all.

    Such a run is reported as more extreme than this one, so its chance belongs to this p-value.
    """
    later = np.arange(extreme + 1)
    return float(np.prod((count - cleared - later).clip(0) / (count - later).clip(1))) / (cleared + 1)
