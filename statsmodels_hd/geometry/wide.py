"""Blocks with as many columns as residual degrees of freedom or more, through the n x n Gram matrix."""

import operator
from functools import cached_property, partial

import numpy as np

from ..shared.memory import require, slices
from ..shared.types import EPS, FloatArray
from .block import COLUMNS, Block, add_each, checked_squares
from .projection import Projection
from .spectrum import WELL_CONDITIONED, Geometry, reciprocal, stack_factors, surviving_norms


def residual_columns(
    piece: FloatArray, where: slice, controls: Projection, precision: float, standardize: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Whole columns after the controls, scaled to norm one if `standardize`, with their norms and relative errors."""
    checked_squares(piece, where.start)
    fitted = controls.basis.T @ piece
    # The product is laid out like the piece, so that the subtraction walks both in order.
    by_column = piece.strides[0] < piece.strides[1]
    columns = np.dot(fitted.T, controls.basis.T).T if by_column else np.dot(controls.basis, fitted)
    np.subtract(piece, columns, out=columns)
    norms, noise = surviving_norms(np.einsum("ij,ij->j", columns, columns), fitted, controls, precision)
    if standardize:
        columns *= reciprocal(norms)
    else:
        columns[:, norms == 0] = 0.0
    return columns, norms, noise


class WideGeometry(Geometry):
    def __init__(self, block: Block, controls: Projection, standardize: bool) -> None:
        super().__init__(block, controls, standardize)
        require(
            5 * self.nobs**2 + 6 * block.shape[1],
            f"The Gram matrix of {self.nobs} rows and its spectrum",
            "Test fewer columns at a time (hd_set_test), or use a subset of the rows.",
        )
        # Pieces may be worked on in other processes, so what they run holds no reference to this object.
        self._prepare = prepare = partial(residual_columns, controls=controls, precision=block.precision)

        def gram(piece: FloatArray, where: slice) -> tuple[FloatArray, list[FloatArray], float]:
            columns, norms, noise = prepare(piece, where, standardize=standardize)
            error = noise if standardize else noise * norms
            return columns @ columns.T, [norms], float(error @ error)

        self._gram, norms, squared_error = block.reduce(gram, add_each, COLUMNS)
        self.norms = np.concatenate(norms)
        self._divisor = float(np.trace(self._gram)) / self.df or 1.0
        self._gram /= self._divisor
        self._noise = 8 * np.sqrt(squared_error / self._divisor / self.df)

    @cached_property
    def rough_eigenvalues(self) -> FloatArray:
        return np.maximum(np.linalg.eigvalsh(self._gram)[::-1][: min(self.df, self.ncols)], 0.0)

    @cached_property
    def _spectrum(self) -> tuple[FloatArray, FloatArray]:
        count = min(self.df, self.ncols)
        values, vectors = np.linalg.eigh(self._gram)
        values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
        if values[-1] < WELL_CONDITIONED * values[0]:
            values, vectors = self._spectrum_from_factor(count)
        return values, np.ascontiguousarray(vectors)

    def _spectrum_from_factor(self, count: int) -> tuple[FloatArray, FloatArray]:
        prepare = partial(self._prepare, standardize=self.standardize)
        factor = self.block.reduce(lambda piece, where: prepare(piece, where)[0].T, stack_factors, COLUMNS)
        _, singular, right = np.linalg.svd(factor, full_matrices=False)
        singular = singular[:count] / np.sqrt(self._divisor)
        rank = max(1, int(np.sum(singular > max(self.block.shape) * EPS * singular[0] + self._noise)))
        return singular[:rank] ** 2, self.controls.remove(right[:rank]).T

    @property
    def eigenvalues(self) -> FloatArray:
        return self._spectrum[0]

    @property
    def basis(self) -> FloatArray:
        return self._spectrum[1]

    @cached_property
    def loadings(self) -> FloatArray:
        prepare, basis = partial(self._prepare, standardize=True), self.basis

        def project(piece: FloatArray, where: slice) -> list[FloatArray]:
            columns, norms, _ = prepare(piece, where)
            return [basis.T @ columns[:, norms > 0]]

        return np.hstack(self.block.reduce(project, operator.add, COLUMNS))

    def gram_form(self, resid: FloatArray) -> FloatArray:
        return np.einsum("ij,ij->i", resid @ self._gram, resid)

    @cached_property
    def gram_diagonal(self) -> FloatArray:
        return np.diag(self._gram).copy()

    def largest_correlation(self, resid: FloatArray) -> FloatArray:
        """The largest absolute correlation of each residual vector, of norm one, with a single column."""
        prepare = partial(self._prepare, standardize=True)
        search = _Search(resid)
        return self.block.reduce(lambda piece, where: search(prepare(piece, where)[0]), np.maximum, COLUMNS)


class _Search:
    """The largest |x'e| over unit columns x: found in single precision, then evaluated in double.

    Every product that could be the largest, given the worst rounding error of float32, is computed again. So the
    answer is that of float64, at about half the cost. What earlier pieces reached only prunes the search.
    """

    def __init__(self, resid: FloatArray) -> None:
        self.resid = resid
        self.single = resid.astype(np.float32)
        self.reached = np.zeros(len(resid))
        self.margin = (resid.shape[1] + 2) * float(np.finfo(np.float32).eps)

    def __call__(self, columns: FloatArray) -> FloatArray:
        transposed = np.ascontiguousarray(columns.T)
        single = transposed.astype(np.float32)
        largest = np.zeros(len(self.resid))
        for batch in slices(len(self.resid), 2**20 // len(single)):
            products = self.single[batch] @ single.T
            tops = np.abs(products, out=products).max(axis=1)
            thresholds = (np.maximum(tops, self.reached[batch]) - self.margin).astype(np.float32)
            hopeful = np.flatnonzero(tops >= thresholds)
            rows, candidates = np.divmod(np.flatnonzero(products[hopeful] >= thresholds[hopeful, None]), len(single))
            if len(rows) > 4 * len(products):  # So many ties that the plain product is cheaper.
                largest[batch] = np.abs(self.resid[batch] @ columns).max(axis=1)
            else:
                rows = hopeful[rows] + batch.start
                np.maximum.at(largest, rows, np.abs(np.einsum("ij,ij->i", self.resid[rows], transposed[candidates])))
        self.reached = np.maximum(self.reached, largest)
        return largest
