"""Wild draws taken directly as scores, at a cost free of n.

The score of a draw is a sum of one vector for each row or cluster. Those that matter are drawn one by one, so that an
outlier or a rare dummy is treated exactly. On tall data the many others enter by their normal limit. Where a few rows
carry all the tested columns, the others are held fixed.
"""

import operator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..geometry.block import add_each
from ..geometry.residualizer import Residualizer
from ..geometry.tall import TallGeometry
from ..shared.memory import require
from ..shared.messages import plural
from ..shared.types import FloatArray, IntArray, UIntArray
from .pairs import Pairs
from .wild import ClusterLaw, RowLaw

EXACT_UNITS = 256
FEW_CARRIERS = "Too few rows carry the tested columns"
_FEWEST_UNITS = 4000
# The limit overstates the variance of a quadratic form by about 3 * dimension / units.
_UNITS_PER_DIMENSION = 50
# The excess kurtosis that the normal part may hide: in all, and for each column.
_KURTOSIS, _KURTOSIS_PER_COLUMN = 0.05, 0.005
# Carriers weigh this many times as much as any other row, and leave the others this share of one column.
_GAP, _BACKGROUND = 10.0, 0.2
_CARRIER_LEVERAGE, _EXCESS_NOISE = 0.1, 0.04


@dataclass(frozen=True, eq=False)
class Scores:
    """Σ terms' pairs(coins) @ vectors + normals @ root + fixed, for errors whose other rows have `rest` as squares."""

    terms: list[tuple[Pairs, FloatArray]]
    root: FloatArray
    fixed: FloatArray | float
    rest: float
    # Which coin each unit takes, if some share one.
    coin_of: IntArray | None = None
    # How many times the variance of the residuals the draws have.
    stretch: float = 1.0

    @property
    def coins(self) -> int:
        return len(self.terms[0][1]) if self.coin_of is None else int(self.coin_of.max()) + 1

    def __call__(self, coins: UIntArray, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The scores, and the values that the first term drew."""
        values = [pairs(coins if self.coin_of is None else coins[:, self.coin_of]) for pairs, _ in self.terms]
        scores = sum(drawn @ vectors for drawn, (_, vectors) in zip(values, self.terms, strict=True))
        return scores + self.fixed + normals @ self.root, values[0]


def carriers(weights: FloatArray, controls: Residualizer) -> dict[int, IntArray]:
    """The few rows that carry a block, for those blocks that have such.

    `weights` has a row for each block, which sums the squares of its unit-norm columns.
    """
    most, totals = min(EXACT_UNITS, weights.shape[1] // 4), weights.sum(axis=1)
    # So few rows hold nearly all the weight only if its sum of squares is this large.
    (some,) = np.nonzero(most * np.einsum("ij,ij->i", weights, weights) >= (totals - _BACKGROUND).clip(1e-9) ** 2)
    top = np.sort(np.partition(weights[some], -most - 1)[:, -most - 1 :])[:, ::-1]
    clear = (top[:, :-1] > _GAP * top[:, 1:]) & (totals[some, None] - np.cumsum(top[:, :-1], axis=1) <= _BACKGROUND)
    clear &= top[:, :-1] > 1e-9
    found = {
        int(some[at]): np.flatnonzero(weights[some[at]] >= top[at, np.flatnonzero(clear[at])[-1]])
        for at in np.flatnonzero(clear.any(axis=1))
    }
    return {at: rows for at, rows in found.items() if controls.diagonal[rows].mean() >= 1 - _CARRIER_LEVERAGE}


def background_is_quiet(weights: FloatArray, rows: IntArray, variance: FloatArray) -> bool:
    """Whether the other rows have hardly more of the score's variance than of its weight, and so may be held fixed."""
    carried = weights[rows] @ variance[rows]
    return bool(carried > (weights[rows].sum() / weights.sum() - _EXCESS_NOISE) * (weights @ variance))


def few_carriers(pairs: Pairs) -> str | None:
    """A note if even the least likely values of these rows are too likely for a 5% test."""
    gap = np.abs(pairs.own - pairs.other)
    floor = np.prod(np.minimum(np.abs(pairs.own), np.abs(pairs.other))[gap > 0] / gap[gap > 0])
    if floor <= 0.05:
        return None
    return (
        f"{FEW_CARRIERS}: with {plural(len(gap), 'row')}, no test that allows for any shape and "
        f"variance of the errors can give a p-value below about {floor:.2g}, so a large one is no evidence. Pool rare "
        "columns, or use calibration='permutation' if all rows have the same errors."
    )


def carrier_scores(law: RowLaw, rows: IntArray, vectors: FloatArray, resid: FloatArray, scores: FloatArray) -> Scores:
    """The scores when only these rows, with these vectors, are drawn. `scores` are those of the residuals.

    The other rows would add a little noise, which splits every tie of a discrete response in the data's favour. They
    are held fixed instead. Their part of the score mirrors the carriers' own, since residuals are orthogonal to the
    controls: kept whole it makes the test liberal, dropped it makes it conservative, and at half the two cancel.
    """
    own = resid[rows]
    fixed = (scores - own @ vectors) / 2
    return Scores(
        [(law.pairs.take(rows), vectors)], np.empty((0, len(scores))), fixed, max(1 - float(own @ own), 1e-30)
    )


def applies(geometry: TallGeometry, units: int) -> bool:
    """Whether there are so many rows or clusters that the normal limit may be as good as drawing each of them."""
    return units >= _FEWEST_UNITS and min(units, geometry.df) >= _UNITS_PER_DIMENSION * geometry.rank


def matrix_root(covariance: FloatArray) -> FloatArray:
    """The symmetric root, which unlike other factors does not depend on how LAPACK picks eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _influential(kurtoses: FloatArray, ncols: int) -> IntArray | None:
    """The units without which the rest is near normal, or None if that takes most of them."""
    rounded = kurtoses.astype(np.float32)  # Ties must not hang on rounding error.
    allowed = _KURTOSIS + _KURTOSIS_PER_COLUMN * ncols
    count = EXACT_UNITS
    while kurtoses.sum() - np.partition(kurtoses, -count)[-count:].sum() > allowed:
        count *= 2
        if 2 * count > len(kurtoses):
            return None
    candidates = np.flatnonzero(rounded >= np.partition(rounded, -count)[-count])
    return np.sort(candidates[np.argsort(-rounded[candidates], kind="stable")[:count]])


def _fourth_powers(vectors: FloatArray, standardizing: FloatArray) -> FloatArray:
    squares = np.square(vectors @ standardizing)
    return np.einsum("ij,ij->i", squares, squares)


def _standardizing(geometry: TallGeometry, covariance: FloatArray) -> FloatArray:
    """What takes a score to the columns' scores, each with variance one."""
    variances = np.einsum("ij,ij->j", geometry.loadings, covariance @ geometry.loadings)
    return geometry.loadings / np.sqrt(np.maximum(variances, 1e-100))


def _reach(pairs: Pairs) -> FloatArray:
    """A bound on the fourth moment, which is the same whichever value of its pair a unit has."""
    return pairs.variance * np.maximum(pairs.own**2, pairs.other**2)


def _root(covariance: FloatArray, observed: FloatArray) -> FloatArray:
    # The signs of eigenvectors are arbitrary. Those of the observed scores fix them, so that reordering the columns
    # leaves every draw as it was.
    return np.copysign(1.0, observed)[:, None] * matrix_root(covariance)


def basis_rows(geometry: TallGeometry, rows: IntArray) -> FloatArray:
    """U[rows] for ascending rows, whether or not U is stored."""

    def pick(piece: FloatArray, where: slice) -> list[FloatArray]:
        return [piece[rows[(rows >= where.start) & (rows < where.stop)] - where.start]]

    return np.vstack(geometry.reduce_basis(pick, operator.add))


def row_limit(geometry: TallGeometry, law: RowLaw, observed: FloatArray) -> Scores | None:
    """The normal part has the residuals' own squares as variances, which holds for any pattern of variance and skew."""
    pairs = law.pairs
    spread = np.abs(pairs.own) if law.slopes is None else np.sqrt(pairs.variance)

    def products(rows: FloatArray, where: slice) -> tuple[FloatArray, FloatArray]:
        vectors = rows * spread[where, None]
        gram = vectors.T @ vectors
        if law.slopes is not None or not pairs.skewed:
            return gram, gram
        return gram, (rows * pairs.variance[where, None]).T @ rows

    covariance, paired = geometry.reduce_basis(products, add_each)
    standardizing = _standardizing(geometry, paired)
    powers = geometry.reduce_basis(lambda rows, _: [_fourth_powers(rows, standardizing)], operator.add)
    exact = _influential(_reach(pairs) * np.concatenate(powers), geometry.ncols)
    if exact is None:
        return None
    vectors = basis_rows(geometry, exact)
    taken = vectors * spread[exact, None]
    rest = max(1 - float(np.sum(pairs.own[exact] ** 2)), float(np.sum(np.delete(spread, exact) ** 2)) / 2)
    stretch = float(pairs.variance.sum() / (spread @ spread))
    root = _root(covariance - taken.T @ taken, observed) * np.sqrt(stretch)
    return Scores([(pairs.take(exact), vectors)], root, 0.0, rest, stretch=stretch)


def cluster_limit(geometry: TallGeometry, law: ClusterLaw, observed: FloatArray) -> Scores | None:
    require(5 * law.units * geometry.rank, f"The scores of {law.units} clusters", "Test fewer columns at a time.")
    places = (law.clusters, np.arange(len(law.clusters)))
    sums = [sparse.csc_matrix((part, places)) for part in (law.level, law.within)]
    level, within = geometry.reduce_basis(lambda rows, at: tuple(part[:, at] @ rows for part in sums), add_each)
    paired = (level * law.totals.variance[:, None]).T @ level + within.T @ within
    standardizing = _standardizing(geometry, paired)
    kurtoses = _reach(law.totals) * _fourth_powers(level, standardizing) + _fourth_powers(within, standardizing)
    exact = _influential(kurtoses, geometry.ncols)
    if exact is None:
        return None
    others = np.delete(level * law.totals.own[:, None] + within, exact, axis=0)
    terms = list(zip(law.parts(exact), (level[exact], within[exact]), strict=True))
    return Scores(terms, _root(others.T @ others, observed), 0.0, 1.0)
