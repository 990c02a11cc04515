"""Exact p-values of many ratios z'Kz / z'z at once, without the eigenvalues of any K.

The integral is that of `quadratic_form`. Its moment generating function is a determinant, which for the tridiagonal
form of K follows from a three-term recurrence. That costs a third of the eigenvalues, and runs over all matrices and
nodes together. One path is tried; a ratio that it does not settle is left to `quadratic_form`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..shared.memory import slices
from ..shared.types import FloatArray
from .quadratic_form import AGREEMENT

_STEP, _BEND = 0.08, 0.4
_NODES = _STEP * np.arange(71)
_NEGLIGIBLE = 1e-13
# With a larger saddle point the ratio is so near its maximum that rounding in K matters.
_LARGEST_SADDLE = 1e4
_GRID = np.linspace(0, 1, 12)
# The recurrence for this many matrices stays in the processor's cache.
_IN_CACHE = 125


class Tridiagonals:
    """Symmetric matrices by their diagonals and squared off-diagonals, padded with zeros, largest first."""

    def __init__(self, matrices: Sequence[tuple[FloatArray, FloatArray]]) -> None:
        self.sizes = np.array([len(diagonal) for diagonal, _ in matrices])
        self.diagonals, self.couplings = np.zeros((2, self.sizes[0], len(matrices), 1))
        for index, (diagonal, beside) in enumerate(matrices):
            self.diagonals[: len(diagonal), index, 0] = diagonal
            self.couplings[1 : len(diagonal), index, 0] = beside**2

    def log_determinant(self, z: np.ndarray, chosen: Any) -> np.ndarray:
        """log det(z - K), for a row of z for each chosen matrix.

        Real z must lie above the spectrum, and give NaN otherwise. For z below the real axis, each leading minor turns
        clockwise from the last by less than half a turn, so counting passes of the negative axis fixes the branch.
        """
        diagonals, couplings, sizes = self.diagonals[:, chosen], self.couplings[:, chosen], self.sizes[chosen]
        real = z.dtype.kind == "f"
        minors, logs = np.array([np.zeros_like(z), np.ones_like(z)]), np.zeros(z.shape)
        turns, below = np.zeros(z.shape, dtype=np.int32), np.zeros(z.shape, dtype=bool)
        for row, count in enumerate(np.searchsorted(-sizes, -np.arange(sizes[0])).tolist()):
            # The minor of order row + 1 overwrites that of order row - 1, in the matrices that are this large.
            new, last = minors[row % 2, :count], minors[1 - row % 2, :count]
            new *= -couplings[row, :count]
            new += (z[:count] - diagonals[row, :count]) * last
            now_below = new <= 0 if real else new.imag < 0
            turns[:count] += now_below if real else below[:count] > now_below
            below[:count] = now_below
            if row % 16 == 15:
                scale = np.abs(new.real) + np.abs(new.imag)
                minors[:, :count] *= 1 / scale
                logs[:count] += np.log(scale)
        logs = logs + _log(minors[(sizes - 1) % 2, np.arange(len(z))])
        return np.where(turns, np.nan, logs) if real else logs - 2j * np.pi * turns


def _log(z: np.ndarray) -> np.ndarray:
    """Several times as fast as the complex logarithm."""
    return np.log(z) if z.dtype.kind == "f" else 0.5 * np.log(z.real**2 + z.imag**2) + 1j * np.angle(z)


def upper_tails(matrices: Sequence[tuple[FloatArray, FloatArray]], ratios: FloatArray, df: int) -> FloatArray:
    """P(z'Kz / z'z >= ratio) for z normal on `df` dimensions that hold the range of K, or NaN where not settled.

    Each K is a diagonal and an off-diagonal, scaled to a trace of about `df`.
    """
    order = np.argsort([-len(diagonal) for diagonal, _ in matrices], kind="stable")
    stack, ratios = Tridiagonals([matrices[index] for index in order]), ratios[order, None]

    def log_integrand(s: np.ndarray, chosen: Any = slice(None)) -> np.ndarray:
        z = ratios[chosen] + 0.5 / s
        spare = df - stack.sizes[chosen, None]
        return -0.5 * (stack.log_determinant(z, chosen) + spare * _log(z) + (df + 2) * _log(2 * s)) + np.log(2)

    with np.errstate(all="ignore"):
        saddle, width = _saddles(log_integrand, len(order), 0.01 / df)
        sinh, cosh = np.sinh(_NODES), np.cosh(_NODES)
        height = log_integrand(saddle)
        path = saddle + width * (_BEND * (cosh[1:] - 1) + 1j * sinh[1:])
        logs = np.vstack([log_integrand(path[rows], rows) for rows in slices(len(path), _IN_CACHE)]) - height
        values = np.exp(logs) * (cosh - 1j * _BEND * sinh)[1:]
        fine, coarse = 0.5 + values.real.sum(axis=1), 0.5 + values.real[:, 1::2].sum(axis=1)
        tails = np.exp(height[:, 0]) * fine * _STEP * width[:, 0] / np.pi
        settled = (np.abs(fine - 2 * coarse) < AGREEMENT * fine) & (np.abs(values[:, -1]) < _NEGLIGIBLE)
        settled &= (np.abs(values).max(axis=1) < 100) & (tails > 1e-290)
    return np.where(settled, np.minimum(tails, 1.0), np.nan)[np.argsort(order)]


def _saddles(log_integrand: Any, count: int, smallest: float) -> tuple[FloatArray, FloatArray]:
    """Each hump's place and width, as columns. A grid closes in until its lowest three points form a parabola."""
    saddle, width = np.full((2, count), np.nan)
    pending, ranges = np.arange(count), np.tile(np.log([smallest, _LARGEST_SADDLE]), (count, 1))
    for _ in range(10):
        grid = ranges[:, :1] + np.diff(ranges) * _GRID
        values = np.nan_to_num(log_integrand(np.exp(grid), pending), nan=np.inf)
        around = values.argmin(axis=1).clip(1, len(_GRID) - 2)[:, None] + [-1, 0, 1]
        grid, values = (np.take_along_axis(x, around, axis=1) for x in (grid, values))
        bend = values[:, 0] - 2 * values[:, 1] + values[:, 2]
        found = (bend < 0.3) & (values.argmin(axis=1) == 1)
        saddle[pending[found]] = np.exp(grid[found, 1])
        width[pending[found]] = (np.exp(grid[:, 1]) * (grid[:, 2] - grid[:, 1]) / np.sqrt(bend))[found]
        pending, ranges = pending[~found], grid[~found][:, ::2]
        if not len(pending):
            break
    return saddle[:, None], width[:, None]
