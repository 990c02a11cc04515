"""Monte Carlo p-values: the rank of the data among its draws, (1 + draws at least as extreme) / (1 + draws)."""

from typing import NamedTuple

import numpy as np

from ..shared.types import FloatArray

# Draws that equal the observed statistic up to this relative rounding error count as at least as extreme.
_TIE = 1e-10


class Ranks(NamedTuple):
    pvalues: FloatArray
    # The members' own p-values, of shape (test, member).
    members: FloatArray
    # The draws of the reported statistic, of shape (draw, test). With several members it is their smallest p-value.
    draws: FloatArray


def tie_threshold(values: FloatArray | float, typical: FloatArray | float) -> FloatArray:
    """The least that a draw must reach to count as at least as extreme as each value."""
    return np.where(np.isfinite(values), values - _TIE * np.minimum(np.abs(values) + typical, 1e300), values)


def ranks(observed: FloatArray, draws: FloatArray) -> Ranks:
    """For statistics of shape (test, member), and their draws. A draw without a value counts against rejection."""
    if observed.shape[1] > 1:
        pvalues, members, smallest = zip(*map(_of_members, observed, draws.swapaxes(0, 1)), strict=True)
        return Ranks(np.array(pvalues), np.array(members), np.array(smallest).T)
    typical = np.median(np.nan_to_num(np.abs(draws[:63])), axis=0)
    pvalues = 1 - np.count_nonzero(draws < tie_threshold(observed, typical), axis=0) / (1 + len(draws))
    pvalues = np.rint(pvalues * (1 + len(draws))) / (1 + len(draws))
    return Ranks(pvalues[:, 0], pvalues, draws[:, :, 0])


def _of_members(observed: FloatArray, draws: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    """The p-value of the smallest of the members' p-values (Tippett's combination, calibrated on the same draws).

    The data and the draws are ranked together, so they stay exchangeable. Ties in the smallest p-value are broken
    by the second smallest.
    """
    values = np.vstack([observed, draws])
    total = len(values)
    counts = np.empty(values.shape, dtype=np.int64)
    for member, column in enumerate(values.T):
        order = np.argsort(column)
        ordered = column[order]
        counts[order, member] = total - np.searchsorted(ordered, tie_threshold(ordered, abs(ordered[total // 2])))
    smallest = np.sort(counts, axis=1)
    key = smallest[:, 0] * (total + 1) + smallest[:, 1]
    return float(np.mean(key <= key[0])), counts[0] / total, smallest[1:, 0] / total
