"""The working model of spatial errors: a field on the sites, and independent errors within each.

A unit is the rows of one site, or of one site and period. With u its direction of norm one and n its rows, the field's
value there is u'ε / √n. The direction is constant, so that this is the unit's mean error, unless another is given.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..geometry.effects import dummies
from ..geometry.field import Conditioning, Field
from ..geometry.rank import row_products
from ..shared.types import FloatArray, IntArray

# Residuals show no field if it has less than this share of their squares, as beside an effect for each site.
_ABSORBED = 1e-12


@dataclass(frozen=True, eq=False)
class FieldUnits:
    """`points` has a row for each unit, and `codes` the unit of each row of the data. `scale` is a long distance."""

    points: FloatArray
    codes: IntArray
    scale: float

    @cached_property
    def sizes(self) -> FloatArray:
        return np.bincount(self.codes).astype(float)

    @cached_property
    def _conditioning(self) -> Conditioning:
        return Conditioning(self.points)

    def share_between(self, columns: FloatArray) -> FloatArray:
        """How much of each column's squared norm lies in its means over the units."""
        means = dummies(self.codes, self.sizes[self.codes] ** -0.5).T @ columns
        return row_products(means.T) / row_products(columns.T)

    def model(self, resid: FloatArray, direction: FloatArray | None = None) -> "WorkingField":
        direction = np.ones(len(resid)) if direction is None else direction
        direction = np.where(np.bincount(self.codes, direction**2)[self.codes] > 0, direction, 1.0)
        axes = dummies(self.codes, direction / np.sqrt(np.bincount(self.codes, direction**2))[self.codes])
        along = axes.T @ resid
        left, spare = resid - axes @ along, len(resid) - len(along)
        within = float(left @ left) / max(spare, 1)
        values = along / np.sqrt(self.sizes)
        if len(values) < 3 or np.ptp(values) ** 2 * len(resid) <= _ABSORBED * (resid @ resid):
            flat = sparse.diags_array(np.sqrt(self.sizes / np.mean(resid**2)), format="csr")
            return WorkingField(self, axes, Field(0.0, flat), float(np.mean(resid**2)))

        # A unit of few rows has the larger nugget.
        of_rows = within / self.sizes
        noise = of_rows + max(float(values.var() - of_rows.mean()), 0.0)
        field = self._conditioning.fitted(values, noise / noise.mean(), self.scale)
        return WorkingField(self, axes, field, within if within > _ABSORBED * values.var() else float(values.var()))


@dataclass(frozen=True, eq=False)
class WorkingField:
    """Ω = U N^(1/2) C N^(1/2) U' + within (I - UU'), for the directions U and the field's covariance C."""

    units: FieldUnits
    axes: sparse.csr_array
    field: Field
    within: float

    def variances(self, weights: FloatArray) -> FloatArray:
        """v'Ωv for each column v."""
        along = self.axes.T @ weights
        elsewhere = (row_products(weights.T) - row_products(along.T)).clip(0)
        return self.field.variances(np.sqrt(self.units.sizes)[:, None] * along) + self.within * elsewhere

    def of_shocks(self, shocks: FloatArray) -> FloatArray:
        """Errors of covariance Ω, from columns of uncorrelated shocks with an entry for each row."""
        along = self.axes.T @ shocks
        values = np.sqrt(self.units.sizes)[:, None] * self.field.of_shocks(along)
        return np.sqrt(self.within) * shocks + self.axes @ (values - np.sqrt(self.within) * along)

    @property
    def whitener(self) -> LinearOperator:
        """The inverse of `of_shocks`."""
        nobs, count = self.axes.shape
        precision = self.within**-0.5
        on_units = self.field.root @ sparse.diags_array(self.units.sizes**-0.5) - precision * sparse.eye_array(count)
        low_rank = aslinearoperator(self.axes) @ aslinearoperator(on_units @ self.axes.T)
        return aslinearoperator(precision * sparse.eye_array(nobs, format="csr")) + low_rank
