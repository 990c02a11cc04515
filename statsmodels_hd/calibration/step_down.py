"""Westfall and Young's step-down adjustment, from draws that all the hypotheses share."""

import math
from collections.abc import Sequence

import numpy as np

from ..shared.types import FloatArray, IntArray, UIntArray
from .draws import Draws

# How many of its most extreme draws a test of a family reports.
KEPT_DRAWS = 256


class MaxT(Draws):
    """Counts the draws in which the largest statistic, of a hypothesis and of all weaker ones, reaches its own.

    `draws` have a member for each of the strongest hypotheses, in order, and a last one for the largest of the others.
    Those others are all compared with that, which errs on the safe side.
    """

    def __init__(self, draws: Draws, thresholds: FloatArray, leaders: int) -> None:
        self.draws, self.thresholds, self.count = draws, thresholds, 0
        self.n_uniforms, self.n_normals, self.work = draws.n_uniforms, draws.n_normals, draws.work
        self.width, self.batch_floats = max(draws.width, leaders), draws.batch_floats
        self.alone, self.with_weaker = np.zeros((2, leaders), dtype=int)
        self._others: list[FloatArray] = []

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        """Count a batch, and return the largest statistic of each draw."""
        draws = self.draws(uniforms, normals)[:, 0]
        thresholds = self.thresholds[: len(self.alone)]
        self.count += len(draws)
        self.alone += np.count_nonzero(draws[:, :-1] >= thresholds, axis=0)
        self._others.append(draws[:, -1].copy())
        weaker = np.maximum.accumulate(draws[:, ::-1], axis=1)[:, :0:-1]
        self.with_weaker += np.count_nonzero(weaker >= thresholds, axis=0)
        return weaker[:, :1, None].copy()

    @property
    def pvalues(self) -> FloatArray:
        others = self.count - np.searchsorted(np.sort(np.concatenate(self._others)), self.thresholds[len(self.alone) :])
        return np.maximum.accumulate(1 + np.append(self.with_weaker, others)) / (1 + self.count)


def most_extreme(draws: FloatArray) -> IntArray:
    """The positions of the largest draws along the last axis, the largest first."""
    kept = min(KEPT_DRAWS, max(draws.shape[-1] // 8, 1))
    top = np.argpartition(-draws, kept - 1, axis=-1)[..., :kept]
    return np.take_along_axis(top, np.argsort(-np.take_along_axis(draws, top, -1), axis=-1), -1)


def min_p(pvalues: FloatArray, extremes: Sequence[IntArray], count: int) -> FloatArray:
    """The step-down of the smallest p-value, given each test's `most_extreme` among `count` shared draws.

    The draws tell how many independent tests a test and all weaker ones amount to, and Šidák's formula does the rest.
    So p-values far below 1 / count keep their size, and none is adjusted more than by Holm's method.
    """
    order, kept = np.argsort(-pvalues, kind="stable"), len(extremes[0])
    # Each draw's best rank in any of the tests so far, and how many draws have each.
    best, tally = np.full(count, kept), np.zeros(kept + 1, dtype=int)
    adjusted = np.empty(len(order))
    for tests, index in enumerate(order.tolist(), 1):
        better = np.flatnonzero(best[extremes[index]] > np.arange(kept))
        tally -= np.bincount(best[extremes[index][better]], minlength=kept + 1)
        tally[better] += 1
        best[extremes[index][better]] = better
        pvalue = float(pvalues[index])
        effective = _independent_tests(np.cumsum(tally[:kept]) / count, count, tests, pvalue)
        adjusted[index] = pvalue if effective == 1 or pvalue == 1 else -math.expm1(effective * math.log1p(-pvalue))
    adjusted[order[::-1]] = np.maximum.accumulate(adjusted[order[::-1]])
    return adjusted


def _independent_tests(reached: FloatArray, count: int, tests: int, pvalue: float) -> float:
    """`reached[r]` is the share of draws in which some test has a p-value of (r + 1) / count or less."""

    def at(rank: int) -> float:
        return math.log1p(-reached[rank - 1]) / math.log1p(-rank / count) if reached[rank - 1] < 0.98 else math.inf

    # A small family needs several ranks for a steady figure, and a large one reaches all draws with few.
    rank = min(max(round(pvalue * count), min(max(256 // tests, 1), 16)), len(reached))
    found = at(rank)
    if pvalue * count < rank <= len(reached) // 4 and found < (coarser := at(4 * rank)) * 4 < math.inf:
        # Extremes coincide less the further out they are, so the trend is carried on to the p-value.
        found *= max(found / coarser, 1.0) ** math.log(rank / count / max(pvalue, 1e-300), 4)
    return 1.0 if found < 1 + 1e-9 else min(found, tests)
