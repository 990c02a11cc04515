"""Tested columns that are zero outside a few rows, as rare variants and the dummies of small groups are.

Those rows are the columns' support, or in genetics their carriers. Only they are drawn. The other rows would add a
little noise, which splits every tie of a discrete response in the data's favour. The constants here
trade that excess of size against holding rows fixed that do add to the score.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.forms import Forms
from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes, plural
from ..shared.types import FloatArray, IntArray
from .law import NullErrors, Terms
from .rows import RowLaw, row_terms, two_point
from .two_point import TwoPoint, with_partners_from_others

FEW_CARRIERS = "Too few rows carry the tested columns"
# A support has at most this many rows, and at most this mean leverage in the controls.
_MOST_ROWS, _MOST_LEVERAGE = 256, 0.1
# Its rows weigh this many times as much as any other row, and leave the others this share of one column's weight.
_GAP, _BACKGROUND = 10.0, 0.2
# The other rows' share of the score's variance may exceed their share of its weight by this much.
_EXCESS_NOISE = 0.04


def support_laws(null: NullErrors, forms: Forms, notes: Sequence[Notes]) -> dict[int, RowLaw | Terms]:
    """The law of each test whose columns have a small support."""
    weights, found = forms.row_weights, dict[int, RowLaw | Terms]()
    if weights is None:
        return found
    for test, rows in _supports(weights, null.controls).items():
        law = null.law(two_point, 1.0, False)
        values = law.values if law.slopes is not None else with_partners_from_others(law.values, rows, law.index)
        _note_floor(values.take(rows), notes[test])
        if not _others_are_quiet(weights[test], rows, values.variance):
            continue
        if forms.by_scores:
            found[test] = row_terms(values, rows, law.slopes is None and values.skewed)
        else:
            partner = values.own.copy()
            partner[rows] = values.partner[rows]
            found[test] = replace(law, values=TwoPoint(values.own, partner), anchored=True)
    return found


def _supports(weights: FloatArray, controls: Residualizer) -> dict[int, IntArray]:
    most, totals = min(_MOST_ROWS, weights.shape[1] // 4), weights.sum(axis=1)
    # So few rows hold nearly all the weight only if its sum of squares is this large.
    (some,) = np.nonzero(most * np.einsum("ij,ij->i", weights, weights) >= (totals - _BACKGROUND).clip(1e-9) ** 2)
    top = np.sort(np.partition(weights[some], -most - 1)[:, -most - 1 :])[:, ::-1]
    clear = (top[:, :-1] > _GAP * top[:, 1:]) & (totals[some, None] - np.cumsum(top[:, :-1], axis=1) <= _BACKGROUND)
    clear &= top[:, :-1] > 1e-9
    found = {
        int(some[at]): np.flatnonzero(weights[some[at]] >= top[at, np.flatnonzero(clear[at])[-1]])
        for at in np.flatnonzero(clear.any(axis=1))
    }
    return {at: rows for at, rows in found.items() if controls.diagonal[rows].mean() >= 1 - _MOST_LEVERAGE}


def _others_are_quiet(weights: FloatArray, rows: IntArray, variance: FloatArray) -> bool:
    inside = weights[rows] @ variance[rows]
    return bool(inside > (weights[rows].sum() / weights.sum() - _EXCESS_NOISE) * (weights @ variance))


def _note_floor(values: TwoPoint, notes: Notes) -> None:
    """If even the least likely values of these rows are too likely for a 5% test."""
    varying = values.own != values.partner
    floor = np.prod(np.minimum(values.chance, 1 - values.chance)[varying])
    if floor > 0.05:
        notes.add(
            f"{FEW_CARRIERS}: with {plural(len(varying), 'row')}, no test that allows for any shape and variance of "
            f"the errors can give a p-value below about {floor:.2g}, so a large one is no evidence. Pool rare columns, "
            "or use calibration='permutation' if all rows have the same errors."
        )
