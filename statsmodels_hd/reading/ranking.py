"""The `order` of a sequential test, and the design of each of its steps."""

from collections.abc import Callable, Hashable
from numbers import Integral

import numpy as np
import pandas as pd

from ..question.design import Design
from ..shared.messages import listing
from ..shared.types import IntArray, Selection
from .columns import Columns, as_list
from .request import Request


def read_ranking(
    request: Request, order: Selection, controls: Selection
) -> tuple[list[Hashable], Callable[[int], Design]]:
    """The label of each item, and the design once a number of them have joined the controls."""
    candidates = request.candidates
    labels, ranked = _ranking(candidates, order)
    everything = np.concatenate(ranked)
    if request.added:
        pending, kept = np.flatnonzero(~request.stand_ins), request.split(controls=controls)[1]
    else:
        kept = request.split_at(everything)[1] if controls is None else request.split(controls=controls)[1]
        pending = np.flatnonzero(~kept & ~request.stand_ins)
        if kept[everything].any():
            both = listing(candidates.names[everything[kept[everything]]])
            raise ValueError(f"order ranks {both}, and controls keeps it from the start. Name it in one of them.")

    def design_after(count: int) -> Design:
        moved = np.concatenate([everything[:0], *ranked[:count]])
        tested = candidates.take(pending[~np.isin(pending, moved)])
        return request.design(tested, kept, also_kept=candidates.take(moved) if count else None)

    return labels, design_after


def _ranking(columns: Columns, order: Selection) -> tuple[list[Hashable], list[IntArray]]:
    if isinstance(order, set | frozenset):
        raise TypeError("order must be a list: a set has no order.")
    items = as_list(order)
    if not items:
        raise ValueError("order is empty. List the regressors, the most important first.")
    ranked = [columns.find([item], "order") for item in items]
    everything = pd.Index(np.concatenate(ranked))
    if not everything.is_unique:
        repeated = listing(columns.names[everything[everything.duplicated()]])
        raise ValueError(f"order names {repeated} more than once. Rank each regressor once.")
    labels = [
        columns.names[at[0]] if isinstance(item, Integral) else item for item, at in zip(items, ranked, strict=True)
    ]
    return [label.item() if isinstance(label, np.generic) else label for label in labels], ranked
