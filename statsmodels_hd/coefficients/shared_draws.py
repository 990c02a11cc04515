"""The wild test of many sets at once, for statistics that increase with e'Ke / e'e.

It draws from the same law as the single test, with the residuals of a stage shared among the sets that are still open.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..calibration import score_limit, splitting
from ..calibration.recentring import hollowing_diagonals, uninformative_squares
from ..calibration.resampling import batch_sizes, tie_threshold, toss
from ..calibration.sampler import Sampler
from ..calibration.serial import FittedLags
from ..calibration.stages import ENOUGH, RESOLVED, STAGES
from ..calibration.wild import RowLaw, lopsidedness, signs_suffice, squared_skewness
from ..geometry.design import Design
from ..geometry.pool import Pool
from ..geometry.sample import normalized
from ..shared.types import FloatArray, IntArray, UIntArray

# Beyond this many rows the single test, with its normal limit, is the cheaper way into the far tail.
_MOST_ROWS_TO_SPLIT = 4000


class Tail(NamedTuple):
    pvalue: float
    draws: int
    note: str | None


class _Forms(Sampler):
    """Each set's hollow ratio, for draws of every row. `columns` has one a row, and `sums` adds them up by set."""

    def __init__(
        self, design: Design, law: RowLaw, columns: FloatArray, sums: sparse.csr_array, diagonals: FloatArray
    ) -> None:
        self.controls, self.law = design.controls, law
        self.columns, self.sums, self.diagonals = columns, sums, diagonals
        self.coins, self.width = design.nobs, max(design.nobs, len(columns))
        self.lags = (
            FittedLags.of(design, law, lambda resid: self.of(*normalized(resid))) if design.errors.lags else None
        )

    def take(self, sets: IntArray) -> "_Forms":
        part, sums = copy.copy(self), self.sums[sets]
        used = np.unique(sums.indices)
        part.columns, part.sums, part.diagonals = self.columns[used], sums[:, used], self.diagonals[sets]
        part.width = max(self.coins, len(used))
        part.lags = self.lags and replace(self.lags, slopes=self.lags.slopes[:, sets])
        return part

    def of(self, resid: FloatArray, norms: FloatArray | None = None) -> FloatArray:
        forms = self.sums @ np.square(self.columns @ resid.T)
        return forms.T - uninformative_squares(resid, self.law.slopes, norms) @ self.diagonals.T

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        resid, norms = normalized(self.controls.remove(self.law(coins)))
        return self.of(resid, norms) if self.lags is None else self.of(resid, norms) - self.lags(resid)


class _Carried(Sampler):
    """One set's hollow ratio, for draws of the few rows that carry it."""

    def __init__(self, law: RowLaw, rows: IntArray, columns: FloatArray, resid: FloatArray) -> None:
        vectors = columns[:, rows].T
        self.scores = score_limit.carrier_scores(law, rows, vectors, resid, columns @ resid)
        self.diagonal = np.einsum("ij,ij->i", vectors, vectors) * (law.slopes is None and law.pairs.skewed)
        self.coins, self.width = len(rows), sum(vectors.shape)

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        scores, values = self.scores(coins, normals)
        squares = np.square(values, out=values)
        return (np.einsum("ij,ij->i", scores, scores) - squares @ self.diagonal) / (self.scores.rest + squares.sum(1))


def wild_tails(
    design: Design, pool: Pool, sets: list[IntArray], dimensions: list[float], rng: np.random.Generator
) -> list[Tail | None]:
    """`dimensions` are the sets' (tr K)² / tr K². None stands for a set that is better left to the single test."""
    law, resid = RowLaw.of(design), pool.resid
    pointers = np.cumsum([0, *map(len, sets)])
    sums = sparse.csr_array((np.ones(pointers[-1]), np.concatenate(sets), pointers), (len(sets), len(pool.columns)))
    squares, variance = np.square(pool.columns), law.pairs.variance
    diagonals = sums @ squares
    weights = diagonals if pool.standardize else sums @ (squares / squares.sum(axis=1, keepdims=True).clip(1e-300))
    tails: list[Tail | None] = [None] * len(sets)
    notes: list[str | None] = [None] * len(sets)
    for index, members in enumerate(sets):
        rows = score_limit.carriers(weights[index], design.controls) if len(members) < pool.df else None
        if rows is None:
            continue
        carried = law.carried_by(rows)
        notes[index] = score_limit.few_carriers(carried.pairs.take(rows))
        if score_limit.background_is_quiet(weights[index], rows, variance):
            tails[index] = _alone(_Carried(carried, rows, pool.columns[members], resid), rng, notes[index])
    skew, lopsided = squared_skewness(design), np.zeros(len(sets))
    if law.pairs.skewed and law.slopes is None:
        lopsided = sums @ lopsidedness(pool.columns.T / np.sqrt(squares.sum(axis=1).clip(1e-300))) / np.diff(pointers)
    plain = np.array([signs_suffice(skew, *figures) for figures in zip(lopsided, dimensions, strict=True)])
    for chosen, each in ((plain, RowLaw.of(design, skew=False)), (~plain, law)):
        dense = np.flatnonzero(chosen & [tail is None for tail in tails])
        if len(dense):
            forms = _Forms(
                design, each, pool.columns, sums[dense], hollowing_diagonals(design.controls, diagonals[dense])
            )
            for index, found in zip(dense.tolist(), _together(forms, resid, rng), strict=True):
                tails[index] = found and Tail(*found, notes[index])
    return tails


def _alone(sampler: _Carried, rng: np.random.Generator, note: str | None) -> Tail:
    observed = float(sampler(np.zeros((1, sampler.coins), dtype=np.uint32), np.zeros((1, 0)))[0])
    threshold, extreme, done = tie_threshold(observed, float(sampler.diagonal.sum()) / 1e3), 0, 0
    for count in STAGES:
        extreme, done = extreme + int(np.sum(sampler.draws(count - done, rng) >= threshold)), count
        if extreme >= ENOUGH:
            break
    if extreme >= RESOLVED:
        return Tail((1 + extreme) / (1 + done), done, note)
    pvalue, spent = splitting.far_tail(sampler, observed, rng)
    return Tail(pvalue, done + spent, note)


def _together(forms: _Forms, resid: FloatArray, rng: np.random.Generator) -> list[tuple[float, int] | None]:
    observed = forms.of(resid[None])[0]
    thresholds = tie_threshold(observed, 0.0) - 1e-10 * np.abs(forms.diagonals).max(axis=1)
    extreme, done = np.zeros((2, len(observed)), dtype=int)
    for count in STAGES:
        pending = np.flatnonzero(extreme < ENOUGH)
        if not len(pending):
            break
        part = forms.take(pending)
        for size in batch_sizes(count - done[pending[0]], part.width):
            extreme[pending] += np.sum(part(toss(rng, size, part.coins), resid[:0]) >= thresholds[pending], axis=0)
        done[pending] = count
    tails: list[tuple[float, int] | None] = list(zip(((1 + extreme) / (1 + done)).tolist(), done.tolist(), strict=True))
    for index in np.flatnonzero(extreme < RESOLVED):
        if forms.coins > _MOST_ROWS_TO_SPLIT:
            tails[index] = None
        else:
            pvalue, spent = splitting.far_tail(forms.take(np.array([index])), observed[index], rng, 0)
            tails[index] = pvalue, int(done[index]) + spent
    return tails
