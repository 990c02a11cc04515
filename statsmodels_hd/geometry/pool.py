"""Many overlapping sets of one block's columns, from which the controls are removed only once."""

from functools import cached_property

import numpy as np

from ..shared.types import FloatArray, IntArray
from .block import UnusableColumnError
from .design import Design
from .projection import norm
from .sample import Observed
from .spectrum import Geometry
from .wide import residual_columns


class Pool:
    """The block's residual columns, one a row, and their products with the null residuals."""

    def __init__(self, design: Design, standardize: bool) -> None:
        self.design, self.standardize, block = design, standardize, design.block
        try:
            columns, self.norms, _ = residual_columns(
                block.dense(), slice(0, None), design.controls, block.precision, standardize
            )
        except UnusableColumnError as error:
            raise design.unusable(error.column) from None
        self.columns = np.ascontiguousarray(columns.T)
        self.resid = design.null_resid / norm(design.null_resid)
        self.products = self.columns @ self.resid

    def observed(self, members: IntArray) -> Observed | None:
        """The residuals as one set sees them, or None if the controls leave nothing of one of its columns."""
        if not len(members) or not self.norms[members].all():
            return None
        geometry = _SetGeometry(self, members)
        observed = Observed(geometry, self.resid)
        observed.gram_form = np.array([np.sum(self.products[members] ** 2) / geometry.divisor])
        return observed


class _SetGeometry(Geometry):
    """A set's eigenvalues, from the smaller Gram matrix. The rest is rarely needed, and left to its full geometry."""

    def __init__(self, pool: Pool, members: IntArray) -> None:
        super().__init__(pool.design.block, pool.design.controls, pool.standardize)
        self.pool, self.members, self.norms = pool, members, pool.norms[members]
        columns = pool.columns[members]
        self._gram = columns @ columns.T if len(members) < self.nobs else columns.T @ columns
        self.divisor = float(np.trace(self._gram)) / self.df

    @cached_property
    def rough_eigenvalues(self) -> FloatArray:
        return np.maximum(np.linalg.eigvalsh(self._gram)[::-1][: self.df], 0.0) / self.divisor

    @cached_property
    def _full(self) -> Geometry:
        return self.pool.design.take(self.members).decompose(self.standardize)

    @property
    def eigenvalues(self) -> FloatArray:
        return self._full.eigenvalues

    @property
    def basis(self) -> FloatArray:
        return self._full.basis

    @property
    def loadings(self) -> FloatArray:
        return self._full.loadings
