"""The covariance of least-squares coefficients, G = (X'X)⁻¹, in its own eigenbasis."""

from dataclasses import dataclass

import numpy as np

from ..shared.types import FloatArray
from .spectrum import Geometry


@dataclass(frozen=True, eq=False)
class Inverse:
    """G = unit² V diag(g) V' with max(g) = 1, and the coefficients b = unit V diag(sqrt g) P'z of scores z.

    The large eigenvalues of G matter most. They come from the inverse itself, where they are accurate whatever the
    units of the columns, and not from the small eigenvalues of X'X.
    """

    g: FloatArray
    directions: FloatArray
    rotation: FloatArray
    unit: float

    @classmethod
    def of(cls, geometry: Geometry, lengths: FloatArray) -> "Inverse":
        """For a block of full column rank, whose columns have these norms."""
        directions, singular, right = np.linalg.svd(np.linalg.inv(geometry.loadings) / lengths[:, None])
        return cls((singular / singular[0]) ** 2, directions, right.T, float(singular[0]))

    def rotated_coefficients(self, scores: FloatArray) -> FloatArray:
        """V'b / unit."""
        return (scores @ self.rotation) * np.sqrt(self.g)
