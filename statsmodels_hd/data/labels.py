"""The labels of factors and clusters as whole numbers, whatever their type and the order of the rows."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..shared.types import IntArray


class Factor(NamedTuple):
    """Each row's place among the levels, or -1 for a gap. The levels are sorted."""

    codes: IntArray
    levels: pd.Index

    @classmethod
    def of(cls, labels: pd.Series) -> "Factor":
        codes, levels = pd.factorize(labels)
        try:
            order = levels.argsort()
        except TypeError:  # Labels of several types.
            order = np.argsort([repr(level) for level in levels])
        return cls(np.append(np.argsort(order), -1)[codes], pd.Index(levels[order]))

    def take(self, rows: IntArray) -> "Factor":
        """On some of the rows, without the levels that they lack."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        return Factor((np.cumsum(used) - 1)[codes], self.levels[used])


def combinations(frame: pd.DataFrame) -> pd.Series:
    """One label a row for its values in all the columns, which is missing if any is."""
    if frame.shape[1] == 1:
        return frame.iloc[:, 0]
    factors = [Factor.of(frame.iloc[:, at]) for at in range(frame.shape[1])]
    complete, codes = frame.notna().all(axis=1).to_numpy(), np.zeros(len(frame), dtype=int)
    for factor in factors:
        codes = np.unique(codes * (len(factor.levels) + 1) + factor.codes, return_inverse=True)[1]
    _, first, inverse = np.unique(codes[complete], return_index=True, return_inverse=True)
    levels = zip(*(factor.levels[factor.codes[complete][first]].tolist() for factor in factors), strict=True)
    codes[complete], codes[~complete] = inverse, -1
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(levels), tupleize_cols=False)), frame.index)


def largest_first(factors: dict[Hashable, Factor]) -> list[Hashable]:
    """The names, in an order that does not depend on the one in which they were given."""
    return sorted(factors, key=lambda name: (-len(factors[name].levels), str(name)))
