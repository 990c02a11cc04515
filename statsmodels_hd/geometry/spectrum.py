"""What the statistics need to know about a tested block, whichever side of it is smaller."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..shared.memory import batches
from ..shared.types import BoolArray, FloatArray, IntArray
from .block import COLUMNS, ROWS, Block, T, checked_squares
from .block_diagonal import BlockDiagonal
from .kernel import Kernel
from .rank import ALIASED, CONSTANT, column_norms, reciprocal, thin_svd
from .residualizer import Residualizer

# Below this ratio of smallest to largest eigenvalue a Gram matrix has lost too many digits, and QR takes over.
WELL_CONDITIONED = 1e-6


def surviving_norms(
    squares: FloatArray, fitted: FloatArray, controls: Residualizer, errors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each column's norm after the controls (zero if only rounding error is left), and its relative error.

    `squares` are the residual sums of squares, `fitted` the coordinates in the basis of the controls, and `errors` the
    norms of the columns' own rounding errors.
    """
    parts = fitted**2
    centred, raw = squares + parts[int(controls.has_level) :].sum(axis=0), squares + parts.sum(axis=0)
    if controls.rounding is not None:
        errors = np.hypot(errors, column_norms(controls.rounding @ fitted))
    kept = (squares > ALIASED**2 * centred) & (squares > np.maximum(CONSTANT**2 * raw, errors**2))
    norms = np.sqrt(np.where(kept, squares, 0.0))
    return norms, errors * reciprocal(norms)


def residual_columns(
    piece: FloatArray,
    where: slice,
    controls: Residualizer,
    precision: FloatArray,
    standardize: bool,
    slack: float = 0.0,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Whole columns after the controls, scaled to norm one if `standardize`, with their norms and relative errors.

    A caller that removes the controls later can allow `slack`: a column may then keep a part along them of up to that
    many times its norm. Where all columns are within it, half the passes over the data are saved.
    """
    raw = checked_squares(piece, where.start)
    within, errors = controls.absorb(piece, raw)
    errors += precision[where] * np.sqrt(raw)
    if within is not piece:
        piece, raw = within, np.einsum("ij,ij->j", within, within)
    fitted = controls.basis.T @ piece
    along = np.einsum("ij,ij->j", fitted, fitted)
    columns, squares = piece, raw - along
    if (along > slack**2 * squares).any():
        # The product is laid out like the piece, so that the subtraction walks both in order.
        by_column = piece.strides[0] < piece.strides[1]
        columns = np.dot(fitted.T, controls.basis.T).T if by_column else np.dot(controls.basis, fitted)
        np.subtract(piece, columns, out=columns)
        squares = np.einsum("ij,ij->j", columns, columns)
    norms, noise = surviving_norms(squares, fitted, controls, errors)
    if standardize or not norms.all():
        factors = reciprocal(norms) if standardize else norms > 0
        columns = np.multiply(columns, factors, out=None if columns is piece else columns)
    return columns, norms, noise


def map_columns(block: Block, controls: Residualizer, function: Callable[[FloatArray], T]) -> list[T]:
    """A function of the columns after the controls, at norm one or zero, on runs that fit the processor's cache."""
    precision = block.precision

    def of_piece(piece: FloatArray, where: slice) -> list[T]:
        found = []
        for at in batches(piece.shape[1], len(piece), 2**19):
            # A few columns of long rows are gathered once, and not in each pass over them.
            columns = np.asfortranarray(piece[:, at]) if at.stop - at.start < 16 else piece[:, at]
            run = slice(where.start + at.start, where.start + at.stop)
            found.append(function(residual_columns(columns, run, controls, precision, True)[0]))
        return found

    return block.reduce(of_piece, operator.add, COLUMNS)


def power_sums(columns: FloatArray) -> FloatArray:
    """Σx², Σx³, Σx⁴ and Σx⁶ of each column."""
    squares = np.square(columns)
    cubes = squares * columns
    return np.array([squares.sum(axis=0), cubes.sum(axis=0), *(np.einsum("ij,ij->j", x, x) for x in (squares, cubes))])


def stack_factors(upper: FloatArray, lower: FloatArray) -> FloatArray:
    """The triangular factor of two matrices stacked: one step of a QR decomposition in pieces."""
    return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))


@dataclass(frozen=True, eq=False)
class Emphasis:
    """K = XX' + d(X1)(X1)', where each column of X is multiplied by its root. A root of zero leaves it out."""

    roots: FloatArray
    directional: float = 0.0

    def take(self, columns: IntArray) -> "Emphasis":
        return Emphasis(self.roots[columns], self.directional)


class Coefficients(NamedTuple):
    """For columns of norm one. Where they are aliased, the solution is that of smallest norm."""

    # The coefficients are scores @ from_scores.
    from_scores: FloatArray
    # Orthonormal rows that span the combinations of coefficients that are identified.
    estimable: FloatArray
    identified: BoolArray
    # How far a combination of norm one may lie from that span through rounding.
    tolerance: float


class Geometry(ABC):
    """The tested block X after the controls are removed, through K = XX' = U diag(γ) U'.

    K is held divided by `unit`, so that its eigenvalues on the residual space average one. The papers' formulas are
    written for it, and no power of the data's scale can overflow. Vectors of residuals are the rows of a matrix.

    Attributes
    ----------
    norms : ndarray
        Each column's norm after the controls, and zero for a column that is left out.
    """

    norms: FloatArray
    # The largest relative rounding error of a column that is kept.
    noise: float

    def __init__(
        self, block: Block, controls: Residualizer, standardize: bool, emphasis: Emphasis | None = None
    ) -> None:
        self.block, self.controls, self.standardize, self.emphasis = block, controls, standardize, emphasis
        # Whether K counts all columns alike.
        self.even = standardize and emphasis is None
        self.nobs, self.df = controls.nobs, controls.df
        # The block as it was given. `block` may have had absorbed effects removed.
        self.source = block
        # What the methods of one summary have worked out from this decomposition, for the others to use.
        self.memo: dict[Hashable, Any] = {}

    @cached_property
    def kept(self) -> BoolArray:
        return self.norms > 0

    @cached_property
    def ncols(self) -> int:
        return int(self.kept.sum())

    @cached_property
    def lengths(self) -> FloatArray:
        """The norms of the kept columns as the statistics see them."""
        lengths = np.full(self.ncols, np.sqrt(self.df)) if self.standardize else self.norms[self.kept]
        return lengths if self.emphasis is None else lengths * self.emphasis.roots[self.kept]

    @property
    @abstractmethod
    def unit(self) -> float:
        """tr(K) over the residual degrees of freedom."""

    @property
    @abstractmethod
    def rough_eigenvalues(self) -> FloatArray:
        """At most `df` eigenvalues with small absolute error. They are cheaper, but do not tell the rank."""

    @property
    @abstractmethod
    def eigenvalues(self) -> FloatArray:
        """The eigenvalues on the numerical rank, largest first."""

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    @property
    @abstractmethod
    def basis(self) -> FloatArray:
        """U, of shape (nobs, rank)."""

    @property
    @abstractmethod
    def loadings(self) -> FloatArray:
        """The kept columns, scaled to norm one, in the coordinates of U."""

    @cached_property
    def coefficients(self) -> "Coefficients":
        """Least squares on the kept columns."""
        left, singular, right = thin_svd(self.loadings)
        # An error in the columns turns their null space by about its size over the smallest singular value.
        tolerance = min(1e-6 + 4 * self.noise / singular[-1], 0.01) if self.rank < self.ncols else 1.0
        identified = 1 - np.einsum("ij,ij->j", right, right) <= tolerance**2
        return Coefficients((left / singular) @ right, right, identified, tolerance)

    @property
    def by_columns(self) -> bool:
        """Whether correlations with single columns are best taken from the block, and not from the scores."""
        return False

    @property
    def eigenvalue_norm(self) -> float:
        return float(np.linalg.norm(self.eigenvalues))

    def scores(self, resid: FloatArray) -> FloatArray:
        """U'e."""
        return resid @ self.basis

    def residuals(self, resid: FloatArray) -> FloatArray:
        """What the block leaves of one vector of null residuals."""
        return resid - self.fitted(self.scores(resid))

    def kernel(self, weights: FloatArray, rotation: FloatArray | None = None) -> Kernel:
        """The forms with the factor U, or U @ rotation."""
        return _SpectralKernel(self, weights, rotation)

    def fitted(self, scores: FloatArray) -> FloatArray:
        """Uz for one vector z."""
        return np.concatenate(self.reduce_basis(lambda rows, _: [rows @ scores], operator.add))

    def reduce_basis(self, function: Callable[[FloatArray, slice], T], combine: Callable[[T, T], T]) -> T:
        """Like `Block.reduce`, over the rows of U."""
        return Block(self.basis).reduce(function, combine, ROWS)

    def gram_form(self, resid: FloatArray) -> FloatArray:
        """e'Ke."""
        return self.scores(resid) ** 2 @ self.eigenvalues

    @cached_property
    def gram_diagonal(self) -> FloatArray:
        return self.diagonals(self.eigenvalues)

    def diagonals(self, weights: FloatArray, rotation: FloatArray | None = None) -> FloatArray:
        """The diagonal of each form of `kernel`, in a column."""

        def of_rows(rows: FloatArray, _: slice) -> list[FloatArray]:
            return [np.square(rows if rotation is None else rows @ rotation) @ weights]

        return np.concatenate(self.reduce_basis(of_rows, operator.add))

    @cached_property
    def full_model(self) -> Residualizer:
        """The projection away from the controls and the block together."""
        return self.controls.with_basis(self.joint_basis)

    @cached_property
    def joint_basis(self) -> FloatArray:
        """[Q, U]."""
        return np.hstack([self.controls.basis, self.basis])


@dataclass(frozen=True, eq=False)
class _SpectralKernel(Kernel):
    geometry: Geometry
    weights: FloatArray
    rotation: FloatArray | None

    @cached_property
    def factor(self) -> FloatArray:
        return self.geometry.basis if self.rotation is None else self.geometry.basis @ self.rotation

    def __call__(self, resid: FloatArray) -> FloatArray:
        return self.of_scores(self.geometry.scores(resid))

    def of_scores(self, scores: FloatArray) -> FloatArray:
        return super().of_scores(scores if self.rotation is None else scores @ self.rotation)

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        """Single rows need no stored basis."""
        return self.geometry.diagonals(self.weights, self.rotation).T if layout.singles else super().blocks(layout)
