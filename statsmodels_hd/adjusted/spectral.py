"""Vectors in the eigenbasis of the further controls' Gram matrix K, whose eigenvalues g average one.

If a vector's coefficients on those controls favour no direction, its coordinates have variances proportional to
1 - ρ + ρg, where ρ is the share that the controls explain.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.rank import norm
from ..geometry.reml import most_likely, restricted_deviance
from ..geometry.spectrum import Geometry
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray

# ρ only sets weights. Nearer to one, the few directions in which nearly equal rows differ would get all the weight.
_HIGHEST = 0.99


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """Each array has an entry for each eigenvector, and a last one for all that the controls do not span."""

    geometry: Geometry
    values: FloatArray
    dimensions: FloatArray

    @classmethod
    def of(cls, geometry: Geometry, tested: FloatArray) -> "Eigenbasis":
        """`tested` has columns of norm one. What the controls do not span counts only if they vary there."""
        rest = geometry.df - geometry.rank
        if rest and max(norm(geometry.residuals(column)) for column in tested.T) < 1e-7:
            if geometry.ncols < geometry.df:
                raise NotApplicableError("The columns of adjust explain what is tested fully. Leave some of them out.")
            rest = 0  # Some rows were entered twice.
        found = cls(geometry, np.append(geometry.eigenvalues, 0.0), np.append(np.ones(geometry.rank), rest))
        if np.ptp(found.values[found.dimensions > 0]) < 1e-6:
            raise NotApplicableError(
                "The columns of adjust span all directions equally, as a dummy for each row does, so the data cannot "
                "separate anything from them. Use fewer."
            )
        return found

    def variances(self, share: float) -> FloatArray:
        return 1 - share + share * self.values

    def products(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The parts of the product of two vectors."""
        along = self.geometry.scores(first) * self.geometry.scores(second)
        return np.append(along, (first @ second - along.sum()) * (self.dimensions[-1] > 0))

    def times(self, weights: FloatArray, vector: FloatArray) -> FloatArray:
        """U diag(weights) U' times a vector of residuals."""
        return weights[-1] * vector + self.geometry.fitted((weights[:-1] - weights[-1]) * self.geometry.scores(vector))

    def share(self, squares: FloatArray) -> float:
        """ρ by REML, from the parts of a vector's squared norm."""
        return self._share(np.sqrt(squares.clip(0))[:, None], np.arange(len(squares)))

    def share_given(self, y: FloatArray, d: FloatArray) -> float:
        """ρ of y, beside a fixed effect of d."""
        rank = self.geometry.rank
        scores = self.geometry.scores(np.array([d, y])).T
        rest = np.linalg.qr(np.column_stack([self.geometry.residuals(d), self.geometry.residuals(y)]), mode="r")
        coordinates = np.vstack([scores, rest * (self.dimensions[-1] > 0)])
        return self._share(coordinates, np.append(np.arange(rank), [rank, rank]))

    def _share(self, coordinates: FloatArray, along: np.ndarray) -> float:
        df = self.dimensions.sum() - (coordinates.shape[1] - 1)

        def deviance(share: float) -> float:
            variances = self.variances(share)
            log_determinant = float(self.dimensions @ np.log(variances))
            return restricted_deviance(log_determinant, coordinates / np.sqrt(variances[along, None]), df)

        return most_likely(deviance, highest=_HIGHEST).value

    def unconfounded(self, variances: FloatArray) -> FloatArray:
        """The weights w = (1 - cg) / v with Σwg = 0. Of all with that sum, they give the score the least variance."""
        precisions = self.dimensions / variances
        c = (precisions @ self.values) / (precisions @ self.values**2)
        return (1 - c * self.values) / variances * (self.dimensions > 0)
