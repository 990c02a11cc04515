"""Residual vectors, observed or drawn, as seen from the tested block."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..shared.types import FloatArray
from .search import ColumnSearch
from .spectrum import Geometry
from .wide import WideGeometry


def normalized(resid: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rows scaled in place to norm one, and their norms.

    They come in units of the observed norm, and one that is rounding error in those units becomes zero.
    """
    norms = np.sqrt(np.einsum("ij,ij->i", resid, resid))
    norms[norms < 1e-10] = np.inf
    return np.divide(resid, norms[:, None], out=resid), norms


class Sample:
    """A batch of null residual vectors e of norm one, one a row. Every view of it is computed once.

    `gain` multiplies each vector's correlations with single columns.
    """

    def __init__(self, geometry: Geometry, resid: FloatArray, gain: FloatArray | float = 1.0) -> None:
        self.geometry, self.resid, self.gain = geometry, resid, gain

    @cached_property
    def scores(self) -> FloatArray:
        """z = U'e."""
        return self.geometry.scores(self.resid)

    @cached_property
    def squares(self) -> FloatArray:
        return self.scores**2

    @cached_property
    def rest(self) -> FloatArray:
        """The sum of squares that the block leaves unexplained."""
        return np.maximum(1 - self.squares.sum(axis=1), 0.0)

    @cached_property
    def gram_form(self) -> FloatArray:
        """e'Ke."""
        if isinstance(self.geometry, WideGeometry):
            return self.geometry.gram_form(self.resid)
        return self.squares @ self.geometry.eigenvalues


class DrawnScores(NamedTuple):
    """Draws that exist only as scores, relative to a residual vector of norm one."""

    scores: FloatArray
    gain: FloatArray | float
    # Takes the sum over the units of their scores' outer products from that of the data to that of each draw.
    products: Callable[[FloatArray], FloatArray]


class ScoreSample(Sample):
    def __init__(self, geometry: Geometry, drawn: DrawnScores) -> None:
        self.geometry, (self.scores, self.gain, self.products) = geometry, drawn


class Observed(Sample):
    """The one observed residual vector, where an almost perfect fit must keep its digits."""

    def __init__(self, geometry: Geometry, resid: FloatArray) -> None:
        super().__init__(geometry, resid[None])

    @cached_property
    def correlations(self) -> FloatArray:
        """Each column's partial correlation, and zero if it was left out."""
        geometry = self.geometry
        found = np.zeros(len(geometry.norms))
        if geometry.by_columns:
            found[:] = ColumnSearch.of(geometry).correlations(self.resid[0])
        else:
            found[geometry.kept] = self.scores[0] @ geometry.loadings
        return found

    @cached_property
    def full_resid(self) -> FloatArray:
        """The residuals of the model with the block, relative to null residuals of norm one."""
        resid = self.geometry.residuals(self.resid[0])
        if resid @ resid < 1e-4:
            resid = self.geometry.controls.remove(self.geometry.residuals(resid))
        return resid

    @cached_property
    def rest(self) -> FloatArray:
        return np.array([self.full_resid @ self.full_resid])
