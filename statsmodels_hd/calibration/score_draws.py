"""Wild draws taken directly as scores, at a cost free of n.

The score of a draw is a sum of one vector for each row or cluster. A few of those are drawn one by one, so that an
outlier or a rare dummy is treated exactly. The others enter by their normal limit if they are many, or are held fixed
if the tested columns are zero there.
"""

import operator
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..dependence.law import Law, Terms
from ..geometry.forms import Forms
from ..geometry.rank import matrix_root, row_products
from ..geometry.sample import DrawnScores
from ..geometry.spectrum import Geometry
from ..shared.types import FloatArray, IntArray, UIntArray
from .draws import Draws
from .gaussian_tail import GaussianTail
from .wild import offset_to_tie

EXACT_UNITS = 256
# With fewer units, drawing each of them is as fast as setting up the limit.
FEWEST_UNITS = 4000
# The limit overstates the variance of a quadratic form by about 3 * dimension / units.
_UNITS_PER_DIMENSION = 50
# The excess kurtosis that the normal part may hide: in all, and for each column.
_KURTOSIS, _KURTOSIS_PER_COLUMN = 0.05, 0.005


class ScoreDraws(Draws):
    """values(uniforms) @ vectors + normals @ root + fixed, for errors whose other rows have the squares `rest`.

    The draws have `stretch` times the variance of the residuals.
    """

    def __init__(
        self,
        forms: Forms,
        terms: Terms,
        vectors: FloatArray,
        root: FloatArray,
        rest: float,
        fixed: FloatArray | float = 0.0,
        stretch: float = 1.0,
    ) -> None:
        self.forms, self.terms, self.vectors, self.root, self.fixed = forms, terms, vectors, root, fixed
        self.n_uniforms, self.n_normals = int(terms.unit_of.max()) + 1, len(root)
        self.width, self.work = sum(vectors.shape), (len(vectors) + 2 * vectors.shape[1]) * vectors.shape[1]
        self.lengths, own = terms.loadings.power(2).sum(axis=1), terms.values.own**2
        self.rest, self.stretch, self.own_squares = rest * stretch, stretch, rest + own @ self.lengths
        self.diagonal = forms.kernel.of_scores(vectors) if forms.kernel is not None and terms.hollow else None
        self.centre = 0.0 if self.diagonal is None else own @ self.diagonal / self.own_squares
        self.offset: FloatArray | float = 0.0
        # The draws that these stand for, if they are a limit.
        self.in_full: Callable[[], Draws] | None = None

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        values = self.terms.values(uniforms[:, self.terms.unit_of])
        scores = values @ self.vectors + normals @ self.root + self.fixed
        squares = np.square(values)
        totals = (self.rest + squares @ self.lengths)[:, None]
        shifts = None if self.diagonal is None else self.centre - squares @ self.diagonal / totals
        gain = np.sqrt(totals[:, 0] / self.own_squares) if self.stretch > 1 + 1e-9 else 1.0  # As in `RowLaw.gain`.

        def products(observed: FloatArray) -> FloatArray:
            others = observed - self._products(self.terms.values.own[None])
            return (self.stretch * others + self._products(values)) / totals[:, :, None]

        return self.forms.of_scores(DrawnScores(scores / np.sqrt(totals), gain, products), shifts) + self.offset

    def _products(self, values: FloatArray) -> FloatArray:
        """For each draw, the sum over the drawn units of their scores' outer products."""
        same = sparse.csr_array((np.ones(len(self.vectors)), (np.arange(len(self.vectors)), self.terms.unit_of)))
        (first, second), rank = (same @ same.T).nonzero(), self.vectors.shape[1]
        pairs = self.vectors[first, :, None] * self.vectors[second, None, :]
        return ((values[:, first] * values[:, second]) @ pairs.reshape(len(first), -1)).reshape(-1, rank, rank)

    def tail(self, member: int) -> GaussianTail | None:
        return None if self.in_full is None else self.in_full().tail(member)


def support_draws(forms: Forms, terms: Terms) -> ScoreDraws:
    """Only the rows of `terms` are drawn.

    The other rows' part of the score mirrors that of these, since residuals are orthogonal to the controls. Kept whole
    it makes the test liberal, dropped it makes it conservative, and at half the two cancel.
    """
    vectors, own = forms.project(terms.loadings), terms.loadings @ forms.resid
    fixed, rest = (forms.scores - own @ vectors) / 2, max(1 - float(own @ own), 1e-30)
    draws = ScoreDraws(forms, terms, vectors, np.empty((0, len(fixed))), rest, fixed)
    draws.offset = offset_to_tie(draws, forms.observed)
    return draws


def limit_applies(units: int, geometry: Geometry) -> bool:
    """A block that is read by its columns counts as of full rank."""
    return units >= FEWEST_UNITS and min(units, geometry.df) >= _UNITS_PER_DIMENSION * (
        geometry.ncols if geometry.by_columns else geometry.rank
    )


def limit_draws(forms: Forms, law: Law) -> ScoreDraws | None:
    """All but the most influential units enter by their normal limit, if that is as good as drawing each of them."""
    geometry = forms.tall
    if geometry is None or not forms.by_scores or not limit_applies(law.units, geometry):
        return None
    if not (units := law.unit_scores(geometry)):
        return None

    def gram(vectors: FloatArray, where: slice) -> FloatArray:
        vectors = vectors * units.spread[where, None]
        return vectors.T @ vectors

    covariance = units.reduce(gram, operator.add)
    variances = units.stretch * np.einsum("ij,ij->j", geometry.loadings, covariance @ geometry.loadings)
    # This takes a score to the columns' scores, each with variance one.
    standardizing = geometry.loadings / np.sqrt(np.maximum(variances, 1e-100))
    powers = units.reduce(lambda vectors, _: [row_products(np.square(vectors @ standardizing))], operator.add)
    if (exact := _influential(units.fourth * np.concatenate(powers), geometry.ncols)) is None:
        return None

    def of_exact(vectors: FloatArray, where: slice) -> FloatArray:
        inside = exact[(exact >= where.start) & (exact < where.stop)]
        vectors = vectors[inside - where.start] * units.spread[inside, None]
        return vectors.T @ vectors

    # The signs of eigenvectors are arbitrary. Those of the observed scores fix them, so that reordering the columns
    # leaves every draw as it was.
    root = np.copysign(1.0, forms.scores)[:, None] * matrix_root(covariance - units.reduce(of_exact, operator.add))
    terms = law.terms(exact)
    rest = max(1 - float(terms.values.own**2 @ terms.loadings.power(2).sum(axis=1)), 0.5 * (1 - len(exact) / law.units))
    return ScoreDraws(
        forms, terms, forms.project(terms.loadings), root * np.sqrt(units.stretch), rest, 0.0, units.stretch
    )


def _influential(kurtoses: FloatArray, ncols: int) -> IntArray | None:
    """The units without which the rest is near normal, or None if that takes most of them."""
    rounded = kurtoses.astype(np.float32)  # Ties must not hang on rounding error.
    allowed, count = _KURTOSIS + _KURTOSIS_PER_COLUMN * ncols, EXACT_UNITS
    while 2 * count <= len(kurtoses) and kurtoses.sum() - np.partition(kurtoses, -count)[-count:].sum() > allowed:
        count *= 2
    if 2 * count > len(kurtoses):
        return None
    candidates = np.flatnonzero(rounded >= np.partition(rounded, -count)[-count])
    return np.sort(candidates[np.argsort(-rounded[candidates], kind="stable")[:count]])
