"""Uniform 32-bit integers, of which the random draws are functions."""

import numpy as np

from .types import IntArray, UIntArray


def uniforms(rng: np.random.Generator, count: int, units: int) -> UIntArray:
    """A row for each draw. Whole words are drawn for each row, so the batch size does not alter the stream."""
    words = rng.integers(0, 2**64, (count, (units + 1) // 2), dtype=np.uint64)
    return words.astype("<u8", copy=False).view("<u4")[:, :units]


def permutations(numbers: UIntArray) -> IntArray:
    """The order of each row of uniforms. Sorting them with their positions attached is faster than `argsort`."""
    keys = numbers.astype(np.uint64) << np.uint64(32)
    keys |= np.arange(numbers.shape[1], dtype=np.uint64)
    keys.sort(axis=1)
    keys &= np.uint64(2**32 - 1)
    return keys.view(np.int64)
