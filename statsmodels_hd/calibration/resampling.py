"""Null residuals drawn by coins or permutations, and the p-values that follow."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..geometry.residualizer import Residualizer
from ..shared.memory import batch_length, slices
from ..shared.progress import tracked
from ..shared.types import FloatArray, IntArray, UIntArray

# Draws that equal the observed statistic up to rounding count as at least as extreme.
_TIE = 1e-10
# Draws of this many multiplications are made in single precision.
ROUGH_FROM = 5e5

Draw = Callable[[int], FloatArray]


def batch_sizes(n_resamples: int, width: int, floats: int = 2**17) -> Iterator[int]:
    """Batches of draws with about this many numbers, but enough rows for fast matrix products."""
    step = batch_length(width, floats, max(min(256, 2**23 // width), 1))
    return (batch.stop - batch.start for batch in tracked(slices(n_resamples, step), n_resamples, "draws"))


def toss(rng: np.random.Generator, size: int, units: int) -> UIntArray:
    """Rows of uniform coins. Whole words are drawn for each row, so the batch size does not alter the stream."""
    words = rng.integers(0, 2**64, (size, (units + 1) // 2), dtype=np.uint64).astype("<u8", copy=False)
    return words.view("<u4")[:, :units]


def permutations(values: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Rows that each hold the values in a random order."""
    tiled = np.tile(values, (size, 1))
    return rng.permuted(tiled, axis=1, out=tiled)


def crossed_permutations(values: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The same from far fewer shuffles, each of one set composed with each of another.

    Any two rows are independent, so a p-value from them has the usual mean and variance.
    """
    count = math.isqrt(size - 1) + 1
    orders = permutations(np.arange(len(values)), count, rng)
    return permutations(values, count, rng).take(orders, axis=1).reshape(-1, len(values))[:size]


def freedman_lane(controls: Residualizer, resid: FloatArray, cells: IntArray | None, rng: np.random.Generator) -> Draw:
    """M applied to permuted residuals. They move within cells, and rows of leverage one stay where they are."""
    labels = np.where(controls.diagonal > 0, 0 if cells is None else cells, -1)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]
    # A stream for each group, so the batch size does not alter the draws.
    streams = [np.random.default_rng(seed) for seed in rng.integers(0, 2**63, len(groups))]

    def draw(size: int) -> FloatArray:
        if len(groups[0]) == len(resid):
            return controls.remove(permutations(resid, size, streams[0]))
        permuted = np.zeros((size, len(resid)))
        for rows, stream in zip(groups, streams, strict=True):
            permuted[:, rows] = permutations(resid[rows], size, stream)
        return controls.remove(permuted)

    return draw


def normal_residuals(residualizer: Residualizer, rng: np.random.Generator) -> Draw:
    return lambda size: residualizer.remove(rng.standard_normal((size, residualizer.nobs)))


def tie_threshold(values: FloatArray | float, typical: float) -> FloatArray:
    """The least that a draw must reach to count as at least as extreme as each value."""
    return np.where(np.isfinite(values), values - _TIE * np.minimum(np.abs(values) + typical, 1e300), values)


def resampled_pvalue(observed: float, draws: FloatArray) -> float:
    """(1 + draws at least as extreme) / (1 + draws). A draw without a value counts against rejection."""
    threshold = tie_threshold(observed, float(np.nanmedian(np.abs(draws))))
    return (1 + len(draws) - int(np.sum(draws < threshold))) / (1 + len(draws))
