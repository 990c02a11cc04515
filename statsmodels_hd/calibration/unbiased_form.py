"""A squared length y'Ay less an estimate e'De of its bias that holds for any variances.

D is the solution of `Hollow` for the diagonal of A, so the error is the hollow form of C = A - MDM, with the variance
2 tr(CSCS) for errors of covariance S.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry.clusters import members_of, pair_count
from ..geometry.residualizer import Residualizer
from ..geometry.units import Units
from ..shared.memory import batches
from ..shared.types import FloatArray, IntArray

# The probes of a variance meet about this many directions of A in all, which leaves it an error of 1%.
_DIRECTIONS, _FEWEST_PROBES, _MOST_PROBES = 20_000, 16, 256


class Spread(NamedTuple):
    """A covariance S of the errors from `Units.covariance`. A `FactorForm` adds L'SL, and that of its scores, F'SF."""

    errors: FloatArray
    products: FloatArray = np.empty((0, 0))
    scores: FloatArray = np.empty((0, 0))


class UnbiasedForm(ABC):
    """`target` has the diagonal blocks of A, and `squares` is tr A²."""

    def __init__(self, units: Units, target: FloatArray, squares: float) -> None:
        self.units, self.target, self.squares, hollow = units, target, squares, units.hollow
        self.mean = float(target @ hollow.identity)
        solution = units.solve(target[None])[0]
        # A multiple of e'e stands in for what the design does not identify.
        self._rest = (self.mean - float(solution @ units.maker)) / units.df
        self.d = solution + self._rest * hollow.identity
        self.attained = target if self._blockwise else hollow.attained(target, solution) + self._rest * hollow.maker

    @property
    def _blockwise(self) -> bool:
        return self.units.blockwise

    def bias(self, covariance: FloatArray) -> float:
        """e'De."""
        return float(self.target @ covariance)

    @cached_property
    def noise(self) -> float:
        """The variance of e'De beyond that of σ̂² tr A, under equal variances of one: the price of robustness."""
        squares = float(self.d @ self.attained) + (self.units.nobs - len(self.units.basis)) * self._rest**2
        return 2 * max(squares - self.mean**2 / self.units.df, 0.0)

    @cached_property
    def equal_variance(self) -> float:
        """2 tr C²."""
        return 2 * self.squares + 2 * self.mean**2 / self.units.df + self.noise

    @property
    def unidentified(self) -> float:
        """The bias if the variances that the design cannot tell are off by one."""
        return float(np.abs(self.target - self.attained) @ self.units.hollow.identity)

    def possible_bias(self, deviations: FloatArray) -> float:
        """The bias if the errors had these standard deviations where D falls short, apart from leverage one."""
        sizes = (deviations * (self.units.levels > 0))[:, None]
        return float(np.maximum(self.target - self.attained, 0.0) @ self.units.hollow.outer(sizes, sizes))

    def spread(self, covariance: FloatArray) -> Spread:
        """What `variances` needs of a covariance."""
        return Spread(covariance)

    def times(self, columns: FloatArray) -> FloatArray:
        """C times each column."""
        units = self.units
        resid = units.residualizer.remove(columns.T).T
        weighted = units.hollow.times(self.d - self._rest * units.hollow.identity, units.rotated(resid))
        weighted = units.unrotated(weighted)
        return self._plain(columns, resid) - units.residualizer.remove((weighted + self._rest * resid).T).T

    @abstractmethod
    def _plain(self, columns: FloatArray, resid: FloatArray) -> FloatArray:
        """A times some columns, whose residuals are given."""

    @abstractmethod
    def variances(self, spread: Spread) -> FloatArray:
        """Each unit's part of 2 tr(CSCS). No unit is paired with itself, so the errors' kurtosis plays no part."""


class FactorForm(UnbiasedForm):
    """A = FF', with F = Q @ root. `root` has a row for each of the last columns of Q."""

    def __init__(self, units: Units, root: FloatArray) -> None:
        self.root = np.pad(root, ((units.basis.shape[1] - len(root), 0), (0, 0)))
        self.weights = self.root @ self.root.T
        super().__init__(units, units.hollow.forms(units.basis, self.weights), float(np.sum(self.weights**2)))

    @cached_property
    def _sides(self) -> FloatArray:
        """L in C = LJL' - D, which is [Q, DQ].

        It serves only the variance. On a large design in which little cancels, single precision moves that in its
        fifth digit, and halves the time (the benchmark `overview`).
        """
        units = self.units
        if self._blockwise:
            return units.basis
        rough = units.costly and units.hollow.singles and np.abs(self.d).max() < 100 * np.abs(self.target).max()
        return np.hstack([units.basis, units.hollow.times(self.d, units.basis)], dtype=np.float32 if rough else float)

    def _plain(self, columns: FloatArray, resid: FloatArray) -> FloatArray:
        basis = self.units.residualizer.basis
        return basis @ (self.weights @ (basis.T @ columns))

    def spread(self, covariance: FloatArray) -> Spread:
        products, rank = self.units.hollow.gram(covariance, self._sides), len(self.root)
        return Spread(covariance, products, self.root.T @ products[:rank, :rank] @ self.root)

    def variances(self, spread: Spread) -> FloatArray:
        hollow, s, rank = self.units.hollow, spread.errors, len(self.root)
        if self._blockwise:
            middle, own = self.root @ spread.scores @ self.root.T, hollow.traces(self.target, s, self.target, s)
        else:
            corner = self.weights - self._sides[:, :rank].T @ self._sides[:, rank:]
            core = np.block([[corner, np.eye(rank)], [np.eye(rank), np.zeros((rank, rank))]])
            core = core.astype(self._sides.dtype)
            middle = core @ spread.products.astype(core.dtype) @ core
            own = hollow.traces(self.d, s, self.d + 2 * (self.target - self.attained), s)
        return 2 * (hollow.traces(hollow.forms(self._sides, middle), s) - own)


class ProjectionForm(UnbiasedForm):
    """A = M₀ - M, where M absorbs effects and so has no basis. Without `controls`, M₀ is I."""

    _blockwise = False

    def __init__(self, units: Units, controls: Residualizer | None, y: FloatArray) -> None:
        self.controls = controls
        # The probes go to the rows in the order of their values, whatever order those came in.
        self._places = np.argsort(np.lexsort([units.residualizer.remove(y).astype(np.float32), y]))
        target = (units.hollow.identity if controls is None else controls.blocks(units.hollow)) - units.maker
        super().__init__(units, target, float(target @ units.hollow.identity))

    def possible_bias(self, deviations: FloatArray) -> float:
        """Effects that are nested in clusters have leverage one too, and only damped rows are left."""
        return super().possible_bias(deviations * (self.units.levels < self.units.damping))

    def _plain(self, columns: FloatArray, resid: FloatArray) -> FloatArray:
        return (columns if self.controls is None else self.controls.remove(columns.T).T) - resid

    def variances(self, spread: Spread) -> FloatArray:
        """The blocks of CSC are the mean of (Cz)(CSz)' over random signs z (Bekas, Kokiopoulou and Saad 2007)."""
        hollow, s, rng, parts = self.units.hollow, spread.errors, np.random.default_rng(0), []
        count = int(np.clip(_DIRECTIONS / self.mean, _FEWEST_PROBES, _MOST_PROBES))
        for batch in batches(count, len(self._places), 2**21):
            signs = np.sign(rng.random((batch.stop - batch.start, len(self._places))) - 0.5).T[self._places]
            products = hollow.times(s, self.times(signs)) * self.times(hollow.times(s, signs))
            parts.append(hollow.sums(products).sum(axis=1))
        return 2 * np.sum(parts, axis=0) / count


def projection_units(whole: Residualizer, groups: IntArray, damping: float = 0.0, exact: bool = False) -> Units:
    """Those for a projection that may involve absorbed effects. Few effects in large clusters get a basis."""
    in_full = bool(whole.factors) and pair_count(members_of(groups)) <= whole.nobs * whole.rank
    return Units(whole if in_full else whole.dense(), groups, damping, in_full, exact)


def projection_form(units: Units, controls: Residualizer | None, y: FloatArray) -> UnbiasedForm:
    """Of the sum of squares that a model fits beyond some controls, or in all."""
    whole = units.residualizer
    if whole.factors:
        return ProjectionForm(units, controls, y)
    return FactorForm(units, np.eye(whole.rank) if controls is None else controls.remove(whole.basis.T) @ whole.basis)
