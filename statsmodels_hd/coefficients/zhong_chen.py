"""The U-statistic test of Zhong and Chen (2011), for simple and factorial designs.

In a cell of n rows, let K be the Gram matrix of the centred rows, d its diagonal and D its trace. Their sums over
four distinct rows are sums over the matrix with a zero diagonal and the entries

    K[i, j] + (d[i] + d[j]) / (n - 2) - D / ((n - 1)(n - 2)),

and that matrix has to be formed only for the exact calibration.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..calibration.nulls import NormalNull, Null, RatioNull
from ..geometry.kernel import FactorKernel, Kernel
from ..geometry.sample import Observed, Sample
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..shared.memory import require
from ..shared.messages import NotApplicableError, listing
from ..shared.types import FloatArray, IntArray
from .statistic import Statistic, require_spread


@dataclass(frozen=True, eq=False)
class _Cell:
    rows: IntArray
    # Centred rows whose inner products are K.
    factor: FloatArray

    @cached_property
    def diagonal(self) -> FloatArray:
        return np.einsum("ij,ij->i", self.factor, self.factor)

    @cached_property
    def correction(self) -> FloatArray:
        """What eq. 2.6 takes off the diagonal of K, for centred residuals."""
        n, d = len(self.rows), self.diagonal
        return n / (n - 2) * d - d.sum() / ((n - 1) * (n - 2))

    @property
    def divisor(self) -> int:
        return len(self.rows) * (len(self.rows) - 3)

    def u_statistic(self, resid: FloatArray) -> FloatArray:
        """Eq. 2.6 for each row of `resid`."""
        centred = resid[:, self.rows] - resid[:, self.rows].mean(axis=1, keepdims=True)
        return (np.sum((centred @ self.factor) ** 2, axis=1) - centred**2 @ self.correction) / self.divisor

    def trace(self) -> float:
        """The unbiased estimate of tr(Σ²) in section 4."""
        n = len(self.rows)
        gram = self.factor.T @ self.factor if n > self.factor.shape[1] else self.factor @ self.factor.T
        return float(np.sum(gram**2) - self.diagonal @ self.correction) / self.divisor

    def matrix(self) -> FloatArray:
        """The matrix of `u_statistic` as a quadratic form."""
        n, d = len(self.rows), self.diagonal
        matrix = self.factor @ self.factor.T + np.add.outer(d, d) / (n - 2) - d.sum() / ((n - 1) * (n - 2))
        np.fill_diagonal(matrix, 0.0)
        return matrix / self.divisor


def _codes(design: Design) -> IntArray:
    return np.zeros(design.nobs, dtype=int) if design.cells is None else design.cells.codes


class ZhongChen(Statistic):
    """T (eq. 2.6, or 5.5 with cells) over its estimated null standard deviation (eq. 4.5, or section 5).

    The paper averages the cells' error variances. The other calibrations pool them, which is the same for cells of
    equal size and makes the statistic a ratio over e'e.
    """

    title = "Zhong-Chen test"
    symbol = "Z"
    needs_rows = True

    @classmethod
    def obstacle(cls, design: Design, geometry: Geometry) -> str | None:
        sizes = np.bincount(_codes(design))
        if sizes.min() >= 4:
            return None
        if design.cells is None:
            return f"it needs at least 4 rows, and there are {design.nobs}"
        small = [f"{design.cells.labels[code]!r} has {sizes[code]}" for code in np.flatnonzero(sizes < 4)]
        return f"it needs at least 4 rows in every cell, and cell {listing(small)}; merge or drop the small cells"

    @cached_property
    def cells(self) -> list[_Cell]:
        codes = _codes(self.design)
        members = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        factor = self.geometry.basis * np.sqrt(self.geometry.eigenvalues)
        return [_Cell(rows, factor[rows] - factor[rows].mean(axis=0)) for rows in members]

    @cached_property
    def null_sd(self) -> float:
        """The standard deviation of T, over σ²."""
        sizes = np.array([len(cell.rows) for cell in self.cells], dtype=float)
        traces = np.array([cell.trace() for cell in self.cells])
        require_spread(float(traces.mean()) * self.geometry.nobs)
        pairs = sizes**2 if len(sizes) == 1 else sizes * (sizes - 1)
        return math.sqrt(2 * np.sum(traces / pairs)) / len(sizes)

    def u_statistic(self, sample: Sample) -> FloatArray:
        return np.mean([cell.u_statistic(sample.resid) for cell in self.cells], axis=0)

    def __call__(self, sample: Sample) -> FloatArray:
        variance: FloatArray | float = 1 / self.geometry.df
        if self.calibration == "asymptotic":
            variance = np.mean([sample.resid[:, cell.rows].var(axis=1, ddof=1) for cell in self.cells], axis=0)
        return self.u_statistic(sample) / (variance * self.null_sd)

    def kernel(self) -> Kernel:
        n, rank, count = self.geometry.nobs, self.geometry.rank, len(self.cells)
        require(4 * n * rank * count, f"The wild Zhong-Chen test with {count} cells", "Use calibration='permutation'.")
        factor, diagonal = np.zeros((count, rank, n)), np.zeros((n, 1))
        for part, cell in zip(factor, self.cells, strict=True):
            part[:, cell.rows] = cell.factor.T / math.sqrt(cell.divisor)
            diagonal[cell.rows, 0] = -cell.correction / cell.divisor
        scale = self.geometry.df / count / self.null_sd
        projected = self.geometry.controls.remove(factor.reshape(-1, n)).T
        return FactorKernel(projected, np.full((count * rank, 1), scale), scale * diagonal)

    def asymptotic(self, observed: Observed) -> Null:
        # The controls must leave whatever has a mean of zero in each cell.
        probe, codes = np.random.default_rng(0).normal(size=self.design.nobs), _codes(self.design)
        probe -= (np.bincount(codes, probe) / np.bincount(codes))[codes]
        if np.abs(self.geometry.controls.remove(probe) - probe).max() > 1e-9:
            raise NotApplicableError(
                "method='zhong-chen' with calibration='asymptotic' covers no controls other than an intercept or "
                "cells, and no weights; with others it rejects far too often. Use calibration='wild', 'permutation' "
                "or 'exact', or method='lan-wang-tsai'."
            )
        return NormalNull()

    def exact(self, observed: Observed) -> tuple[Null, float]:
        n, controls = self.geometry.nobs, self.geometry.controls
        require(4 * n**2, f"The exact Zhong-Chen test on {n} rows", "Use calibration='wild' or another method.")
        matrix = np.zeros((n, n))
        for cell in self.cells:
            matrix[np.ix_(cell.rows, cell.rows)] = cell.matrix()
        values = np.linalg.eigvalsh(controls.sandwich(matrix))
        # Each direction of the controls has added a zero.
        values = values[np.argsort(np.abs(values))[controls.rank :]] * (controls.df / len(self.cells) / self.null_sd)
        null = RatioNull(values, np.ones_like(values), np.ones_like(values))
        return null, null.sf(float(self(observed)[0]))

    def details(self, observed: Observed) -> dict[str, float]:
        resid = self.design.null_resid
        return {"u_statistic": float(self.u_statistic(observed)[0]) * self.geometry.unit * float(resid @ resid)}
