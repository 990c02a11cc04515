"""The tested block's least-squares coefficients, where they are identified."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..geometry.inverse import Inverse
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..question.full_fit import FullFit
from ..shared.messages import NotApplicableError, listing
from ..shared.types import FloatArray
from .options import IntervalOptions
from .robust import Corrected


@dataclass(frozen=True, eq=False)
class Coefficients:
    """b = unit * directions @ rotated, where the entries of `rotated` are independent with estimated variances g."""

    full: FullFit
    geometry: Geometry
    inverse: Inverse
    rotated: FloatArray
    unit: float

    @classmethod
    def of(cls, design: Design, options: IntervalOptions, purpose: str) -> "Coefficients":
        geometry = design.geometry()
        full = options.least_squares(design, purpose, geometry)
        _require_identified(design, geometry, purpose)
        inverse, sigma = Inverse.of(geometry, geometry.norms[geometry.kept]), np.sqrt(full.variance)
        rotated = inverse.rotated_coefficients(full.scores) / sigma
        return cls(full, geometry, inverse, rotated, float(sigma * full.scale * inverse.unit))

    @property
    def g(self) -> FloatArray:
        return self.inverse.g

    @cached_property
    def corrected(self) -> Corrected:
        """For the squared norm of `rotated`."""
        return Corrected.of_coefficients(self.full, self.inverse.rotation * np.sqrt(self.g))

    def margin(self, direction: FloatArray) -> float:
        """What the robust variance of `rotated` along a direction is multiplied by for its own noise."""
        return self.corrected.along(self.geometry.fitted(self.inverse.rotation @ (np.sqrt(self.g) * direction)))[1]

    @property
    def names(self) -> pd.Index:
        return self.full.design.names[self.geometry.kept]

    @property
    def values(self) -> FloatArray:
        return self.unit * (self.inverse.directions @ self.rotated)


def _require_identified(design: Design, geometry: Geometry, purpose: str) -> None:
    """Constant columns belong to the intercept, and an added copy of a control adds nothing. Both are left out.

    Any other aliasing leaves the coefficients undetermined.
    """
    aliased = ~geometry.kept & (not design.added)
    if aliased.any():
        dropped = design.block.take(np.flatnonzero(aliased)).unwhitened().dense()
        aliased[aliased] = np.ptp(dropped, axis=0) > 1e-12 * np.abs(dropped).max(axis=0)
    if geometry.rank < geometry.ncols:
        aliased[geometry.kept] = ~geometry.coefficients.identified
    if aliased.any():
        raise NotApplicableError(
            f"{purpose} needs identified coefficients, and these columns are aliased with each other or with the "
            f"controls: {listing(design.names[aliased], 12)}. Drop the redundant ones, or name them all in controls=. "
            "fve_ci() and error_variance_ci() work from the rank."
        )
