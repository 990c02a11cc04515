"""A block that holds the dummies of large factors, known only by its projection P = M₀ - M₁.

M₀ removes the controls, and M₁ the block too. That is all that the F statistic and the variance explained need, and
it costs two fits where the block's spectrum costs np².
"""

from dataclasses import dataclass

import numpy as np

from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray
from .block import Block
from .block_diagonal import BlockDiagonal
from .kernel import Kernel
from .rank import row_products
from .residualizer import Residualizer
from .spectrum import Geometry


class Projection(Geometry):
    """K is a multiple of P. Any basis of its range is then an eigenbasis, and the scores are those in one whose first
    vector lies along Pe.
    """

    def __init__(self, block: Block, controls: Residualizer, whole: Residualizer) -> None:
        super().__init__(block, controls, True)
        self.full_model, self.norms, self.noise = whole, np.ones(block.shape[1]), 0.0

    @property
    def eigenvalues(self) -> FloatArray:
        rank = self.full_model.rank - self.controls.rank
        if rank < 1:
            raise NotApplicableError(
                "The tested effects add nothing to the controls, in which they are nested. Absorb fewer factors."
            )
        return np.full(rank, self.df / rank)

    rough_eigenvalues = eigenvalues
    unit = 1.0

    @property
    def basis(self) -> FloatArray:
        raise NotImplementedError("A projection has no basis of its own.")

    loadings = basis

    def scores(self, resid: FloatArray) -> FloatArray:
        scores, fitted = np.zeros((*resid.shape[:-1], self.rank)), resid - self.residuals(resid)
        scores[..., 0] = np.linalg.norm(fitted, axis=-1)
        return scores

    def residuals(self, resid: FloatArray) -> FloatArray:
        return self.full_model.remove(resid)

    def kernel(self, weights: FloatArray, rotation: FloatArray | None = None) -> Kernel:
        return _ProjectionKernel(self, weights[:1])


@dataclass(frozen=True, eq=False)
class _ProjectionKernel(Kernel):
    geometry: Projection
    weights: FloatArray

    has_factor = False

    @property
    def factor(self) -> FloatArray:
        return self.geometry.basis

    def __call__(self, resid: FloatArray) -> FloatArray:
        return row_products(resid - self.geometry.residuals(resid))[:, None] * self.weights

    def times(self, form: int, columns: FloatArray) -> FloatArray:
        return self.weights[0, form] * (columns - self.geometry.residuals(columns.T).T)

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        return self.weights.T * (self.geometry.controls.blocks(layout) - self.geometry.full_model.blocks(layout))
