"""Many overlapping sets of one block's columns, from which the controls are removed only once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from ..shared.memory import slices
from ..shared.types import BoolArray, FloatArray, IntArray
from .block import UnusableColumnError
from .design import Design
from .projection import norm
from .wide import residual_columns

# LAPACK's block size for the reduction, which it takes from the workspace. Its default suits only large matrices.
_PANEL = 8


@dataclass(frozen=True, eq=False)
class SetGram:
    """A set's Gram matrix K in tridiagonal form, and e'Ke / e'e. Both are over `unit`, as in a Geometry."""

    diagonal: FloatArray
    beside: FloatArray
    ratio: float
    unit: float
    spread: float


class Pool:
    """The block's residual columns, one a row, and their products with the null residuals."""

    def __init__(self, design: Design, standardize: bool) -> None:
        block, controls = design.block, design.controls
        self.df, self.standardize = controls.df, standardize
        self.columns = np.empty(block.shape[::-1])
        self.kept: BoolArray = np.empty(block.shape[1], dtype=bool)
        self.resid = design.null_resid / norm(design.null_resid)
        for where in slices(block.shape[1], 2**16 // block.shape[0]):
            piece = block.take(np.arange(where.start, where.stop)).dense()
            try:
                columns, norms, _ = residual_columns(piece, where, controls, block.precision, standardize)
            except UnusableColumnError as error:
                raise design.unusable(error.column) from None
            self.columns[where], self.kept[where] = columns.T, norms > 0
        self.squares = np.einsum("ij,j->i", self.columns, self.resid) ** 2

    def ratio(self, members: IntArray) -> tuple[float, float, float]:
        """The `ratio`, `unit` and `spread` of `gram`, for less work."""
        columns = self.columns[members]
        gram = columns @ columns.T if len(members) < self.df else columns.T @ columns
        divisor = float(np.trace(gram)) / self.df
        unit, gram = divisor * self.df if self.standardize else divisor, gram.ravel() / divisor
        return float(self.squares[members].sum()) / divisor, unit, float(gram @ gram) / self.df - 1

    def gram(self, members: IntArray) -> SetGram:
        """For a set whose columns are all kept. It works on the smaller side."""
        columns = self.columns.take(members, axis=0).T
        gram = blas.dsyrk(1.0, columns, trans=len(members) < len(columns), lower=True)
        _, diagonal, beside, _, _ = lapack.dsytrd(gram, lower=True, lwork=_PANEL * len(gram), overwrite_a=True)
        divisor = float(diagonal.sum()) / self.df
        diagonal, beside = diagonal / divisor, beside[: len(gram) - 1] / divisor
        return SetGram(
            diagonal,
            beside,
            ratio=float(self.squares[members].sum()) / divisor,
            unit=divisor * self.df if self.standardize else divisor,
            spread=float(diagonal @ diagonal + 2 * (beside @ beside)) / self.df - 1,
        )
