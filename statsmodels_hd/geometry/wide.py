"""Blocks with as many columns as residual degrees of freedom or more, through the n x n Gram matrix."""

import operator
from functools import cached_property, partial

import numpy as np

from ..shared.memory import require, slices
from ..shared.types import EPS, FloatArray, IntArray
from .block import COLUMNS, Block, add_each, checked_squares
from .projection import Projection
from .spectrum import WELL_CONDITIONED, Geometry, reciprocal, stack_factors, surviving_norms

# Removing the controls from the Gram matrix, and not from the columns, costs up to three digits at this slack.
_GRAM_SLACK = 30.0
_IN_CACHE = 2**15


def residual_columns(
    piece: FloatArray, where: slice, controls: Projection, precision: float, standardize: bool, slack: float = 0.0
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Whole columns after the controls, scaled to norm one if `standardize`, with their norms and relative errors.

    A caller that removes the controls later can allow `slack`: a column may then keep a part along them of up to that
    many times its norm. Where all columns are within it, half the passes over the data are saved.
    """
    piece = controls.absorb(piece, where.start)
    raw = checked_squares(piece, where.start)
    fitted = controls.basis.T @ piece
    along = np.einsum("ij,ij->j", fitted, fitted)
    columns, squares = piece, raw - along
    if (along > slack**2 * squares).any():
        # The product is laid out like the piece, so that the subtraction walks both in order.
        by_column = piece.strides[0] < piece.strides[1]
        columns = np.dot(fitted.T, controls.basis.T).T if by_column else np.dot(controls.basis, fitted)
        np.subtract(piece, columns, out=columns)
        squares = np.einsum("ij,ij->j", columns, columns)
    norms, noise = surviving_norms(squares, fitted, controls, precision)
    if standardize or not norms.all():
        factors = reciprocal(norms) if standardize else norms > 0
        columns = np.multiply(columns, factors, out=None if columns is piece else columns)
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
            columns, norms, noise = prepare(piece, where, standardize=standardize, slack=_GRAM_SLACK)
            error = noise if standardize else noise * norms
            return columns @ columns.T, [norms], float(error @ error)

        products, norms, squared_error = block.reduce(gram, add_each, COLUMNS)
        self._gram = controls.sandwich(products)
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
        prepare = partial(self._prepare, standardize=False, slack=1.0)
        search = _Search(resid)
        return self.block.reduce(lambda piece, where: search(*prepare(piece, where)[:2]), np.maximum, COLUMNS)


class _Search:
    """The largest |x'e| over unit columns x: found in single precision, then evaluated in double.

    Every product that could be the largest, given the worst rounding error of float32, is computed again. So the
    answer is that of float64, at about half the cost. What earlier pieces reached only prunes the search.
    """

    def __init__(self, resid: FloatArray) -> None:
        self.resid = resid
        self.single = resid.astype(np.float32)
        self.reached = np.zeros(len(resid))
        # Twice the worst error of a product, for columns of norm up to sqrt 2.
        self.margin = 1.5 * (resid.shape[1] + 2) * float(np.finfo(np.float32).eps)

    def __call__(self, columns: FloatArray, norms: FloatArray) -> FloatArray:
        factors = reciprocal(norms)
        if len(self.resid) == 1:
            return self._in_double(self.resid, columns, factors)
        transposed = np.ascontiguousarray(columns.T)
        single = np.multiply(transposed, factors[:, None], out=np.empty(transposed.shape, dtype=np.float32))
        largest = np.zeros(len(self.resid))
        for batch in slices(len(self.resid), 2**22 // len(single)):
            products = self.single[batch] @ single.T
            rows, candidates = self._candidates(products, self.reached[batch])
            if len(rows) > 4 * len(products):  # So many ties that the plain product is cheaper.
                largest[batch] = self._in_double(self.resid[batch], columns, factors)
                continue
            for pairs in slices(len(rows), _IN_CACHE // len(columns)):
                vectors, chosen = rows[pairs] + batch.start, candidates[pairs]
                exact = np.einsum("ij,ij->i", self.resid[vectors], transposed[chosen]) * factors[chosen]
                np.maximum.at(largest, vectors, np.abs(exact))
        self.reached = np.maximum(self.reached, largest)
        return largest

    @staticmethod
    def _in_double(resid: FloatArray, columns: FloatArray, factors: FloatArray) -> FloatArray:
        return np.abs((resid @ columns) * factors).max(axis=1)

    def _candidates(self, products: FloatArray, reached: FloatArray) -> tuple[IntArray, IntArray]:
        """The row and the column of each product that may be the largest of its row."""
        found = []
        for part in slices(len(products), 4 * _IN_CACHE // products.shape[1]):
            sizes = np.abs(products[part], out=products[part])
            tops = sizes.max(axis=1)
            thresholds = (np.maximum(tops, reached[part]) - self.margin).astype(np.float32)
            hopeful = np.flatnonzero(tops >= thresholds)
            rows, columns = np.divmod(np.flatnonzero(sizes[hopeful] >= thresholds[hopeful, None]), sizes.shape[1])
            found.append([hopeful[rows] + part.start, columns])
        return tuple(np.hstack(found))
