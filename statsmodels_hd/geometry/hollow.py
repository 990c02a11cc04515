"""The block-diagonal D for which MDM has given diagonal blocks. The blocks are the clusters, or single rows.

If they are the blocks of A, then A - MDM is hollow, and its quadratic form has mean zero whatever the errors' variances
are. That recentres the wild draws, and takes the bias out of the robust intervals. The map from D to the blocks of MDM
is symmetric, so solving it for the blocks of ee' estimates the variances themselves (Cattaneo, Jansson and Newey 2018).
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, cg

from ..shared.memory import affordable, batches
from ..shared.types import FloatArray, IntArray
from .block_diagonal import BlockDiagonal
from .residualizer import Residualizer

# Keeps D finite where the design leaves the variances unidentified, as two-row fixed effects do.
_RIDGE = 1e-3
_MOST_DIRECT = 5000
_BATCH_FLOATS = 2**22
# Up to this many pairs of columns, M∘M is solved as a diagonal matrix with an update of low rank. Without that
# a scan on thousands of rows takes 1.15 to 1.4 times as long (the benchmark `rare_variants` is at the lower end).
_MOST_PAIRS = 36
# From this many rows on it is factored in single precision, if no m is below that. D then has five digits, and without
# it an interval on 545 dummies takes a third longer (the benchmark `overview`).
_SINGLE_FROM, _SINGLE_LEVEL = 2000, 0.05


class Hollow(BlockDiagonal):
    """Rows whose m is at most `least` count as rows of leverage one. The further m is below `damping`, the less of a
    row's target is attained, since D would grow like 1 / m².
    """

    def __init__(
        self, residualizer: Residualizer, members: list[IntArray], least: float = 0.0, damping: float = 0.0
    ) -> None:
        super().__init__(members)
        self.basis, self.df = residualizer.basis, residualizer.df
        self.levels = np.where(residualizer.diagonal > least, residualizer.diagonal, 0.0)
        self.own = self.outer(self.levels[:, None], self.levels[:, None])
        self._ridge = _RIDGE * self.own + np.maximum(damping - np.sqrt(self.own), 0.0) ** 2 / 2

    @staticmethod
    def of(residualizer: Residualizer, members: list[IntArray], least: float = 0.0, damping: float = 0.0) -> "Hollow":
        return (_AbsorbedHollow if residualizer.factors else Hollow)(residualizer, members, least, damping)

    @cached_property
    def maker(self) -> FloatArray:
        """The blocks of M."""
        return self.identity - self.outer(self.basis, self.basis)

    def sandwich(self, flat: FloatArray) -> FloatArray:
        """The blocks of MDM."""
        half = self.times(flat, self.basis)
        half -= self.basis @ (self.basis.T @ half / 2)
        blocks = self.outer(half, self.basis)
        return flat - blocks - self.transposed(blocks)

    def solve(self, targets: FloatArray, tolerance: float) -> FloatArray:
        """D for each row of targets: by a factorization that is kept, or by conjugate gradients if that is cheaper."""
        (nobs, rank), active = self.basis.shape, self.own > 0
        if not rank:
            return targets
        if self._few_pairs:
            scaled, factor, inverse = self._woodbury
            plain = targets * inverse
            plain -= linalg.cho_solve(factor, scaled.T @ targets.T, check_finite=False).T @ scaled.T
            return plain
        size, steps = len(active), 8 + 300 * rank / nobs
        iterating = steps * (4 * len(targets) * nobs * rank**2 + 4e6) * np.log10(tolerance) / -6
        if size <= _MOST_DIRECT and size**3 / 3 + 100 * size**2 < iterating and affordable(3 * size**2):
            wanted = (targets * active).T.astype(self._factor[0].dtype, copy=False)
            return linalg.cho_solve(self._factor, wanted, check_finite=False).T.astype(float, copy=False)
        return self._in_batches(targets, tolerance, self.basis.size)

    def _in_batches(self, targets: FloatArray, tolerance: float, floats: int) -> FloatArray:
        parts = batches(len(targets), floats, _BATCH_FLOATS)
        return np.vstack([self._iterate(targets[part] * (self.own > 0), tolerance) for part in parts])

    def attained(self, targets: FloatArray, solution: FloatArray) -> FloatArray:
        """`sandwich` of a solution, without the work."""
        return targets * (self.own > 0) - self._ridge * solution

    @property
    def _few_pairs(self) -> bool:
        nobs, rank = self.basis.shape
        return self.singles and rank * (rank + 1) <= min(_MOST_PAIRS * 2, nobs / 2) and self.levels.min() > 0.6

    @cached_property
    def _woodbury(self) -> tuple[FloatArray, tuple[FloatArray, bool], FloatArray]:
        """M∘M is the diagonal 2m - 1 plus WW', where W has the product of each pair of columns of Q."""
        first, second = np.triu_indices(self.basis.shape[1])
        products = self.basis[:, first] * self.basis[:, second] * np.where(first == second, 1.0, np.sqrt(2))
        inverse = 1 / (2 * self.levels - 1 + self._ridge)
        scaled = products * inverse[:, None]
        return scaled, linalg.cho_factor(np.eye(len(first)) + products.T @ scaled), inverse

    @cached_property
    def _factor(self) -> tuple[FloatArray, bool]:
        (first, second), active = self.pairs, self.levels > 0
        basis = self.basis * active[:, None]
        if self.singles:
            single = len(basis) >= _SINGLE_FROM and self.levels[active].min() > _SINGLE_LEVEL
            system = (blas.ssyrk if single else blas.dsyrk)(1.0, basis.T, trans=True)
            np.square(system, out=system)
            np.fill_diagonal(system, self.own)
        else:
            maker = np.diag(active) - basis @ basis.T
            system = maker[first][:, first] * maker[second][:, second]
        system[np.diag_indices_from(system)] += np.where(self.own > 0, self._ridge, 1.0)
        return linalg.cho_factor(system, overwrite_a=True, check_finite=False)

    def _iterate(self, targets: FloatArray, tolerance: float) -> FloatArray:
        active, shape = self.own > 0, (targets.size, targets.size)
        scaling = np.divide(1.0, self.own + self._ridge, out=np.zeros_like(self.own), where=active)
        sizes = np.linalg.norm(targets, axis=1, keepdims=True).clip(1e-300)

        def product(vector: FloatArray) -> FloatArray:
            flat = vector.reshape(targets.shape) * active
            return (self.sandwich(flat) * active + self._ridge * flat).ravel()

        # A solution that stops short of the tolerance acts like one with a larger ridge.
        solution, _ = cg(
            LinearOperator(shape, product, dtype=float),
            (targets / sizes).ravel(),
            M=LinearOperator(shape, lambda vector: (vector.reshape(targets.shape) * scaling).ravel(), dtype=float),
            rtol=tolerance,
            maxiter=300,
        )
        return solution.reshape(targets.shape) * sizes

    def up_to_identity(self, targets: FloatArray) -> FloatArray:
        """D for ratios to e'e. Multiples of M change no ratio and are taken out first, away from the ridge."""
        multiples = np.outer(targets @ self.identity / self.df, self.maker)
        return self.solve(np.subtract(targets, multiples, out=multiples), 1e-6)


class _AbsorbedHollow(Hollow):
    """For M = S(I - GG' - QQ')S, as in `AbsorbedResidualizer`. What that misses of a row's sum joins its diagonal."""

    def __init__(self, residualizer: Any, members: list[IntArray], least: float, damping: float) -> None:
        super().__init__(residualizer, members, least, damping)
        self.basis, self.dummies = residualizer.basis[:, 1:], residualizer.factors[0]
        (first, second), groups, weights = self.pairs, self.dummies.indices, self.dummies.data
        self._scales = residualizer.scales[first] * residualizer.scales[second]
        # The blocks of GDG' come from the entries of G'DG, one for each pair of levels that meet in a block.
        self._weights = weights[first] * weights[second]
        self._links = np.unique(groups[first].astype(np.int64) * len(weights) + groups[second], return_inverse=True)[1]
        self._effects = self._weights * (groups[first] == groups[second])
        self._missed: FloatArray | float = 0.0
        missed = np.sqrt((self.levels - self.diagonal(self.sandwich(self.identity[None])[0])).clip(0))
        self._missed = missed[first] * missed[second]

    @cached_property
    def maker(self) -> FloatArray:
        return (self.identity - self._effects - self.outer(self.basis, self.basis)) * self._scales

    def sandwich(self, flat: FloatArray) -> FloatArray:
        return np.array([self._sandwich(each * self._scales) * self._scales + self._missed * each for each in flat])

    def _sandwich(self, flat: FloatArray) -> FloatArray:
        half = self.times(flat, self.basis)
        half -= self.dummies @ (self.dummies.T @ half) + self.basis @ (self.basis.T @ half / 2)
        blocks = self.outer(half, self.basis) + self.product(self._effects, flat)
        both = np.bincount(self._links, flat * self._weights)[self._links] * self._weights
        return flat - blocks - self.transposed(blocks) + both

    def solve(self, targets: FloatArray, tolerance: float) -> FloatArray:
        return self._in_batches(targets, tolerance, len(self.own))
