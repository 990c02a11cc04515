"""The wild bootstrap of independent rows (Wu 1986; Liu 1988), with multipliers that follow the errors' skewness.

A row's error is estimated by u = e / m, its error of prediction from the other rows, so that an outlier cannot hide
behind its leverage. Rademacher multipliers draw u or -u. They assume symmetric errors, which is harmless while many
rows share the score, and fatal when a few do: eight healthy carriers of a variant have eight small negative residuals,
which no pattern of signs beats. There each row draws from the two-point law of `two_point`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..geometry.forms import Forms
from ..geometry.kernel import Kernel
from ..geometry.tall import TallGeometry
from ..shared.types import BoolArray, FloatArray, IntArray, UIntArray
from .law import Law, NullErrors, Terms, UnitScores
from .recentring import BlockRecentring, Recentring
from .two_point import TwoPoint, estimated_law

# Signs serve while they miss less than this of the statistic's skewness. They are then the more powerful, because they
# leave an outlier in its own row.
_MILD_SKEWNESS = 0.1


@dataclass(frozen=True, eq=False)
class RowLaw(Law):
    values: TwoPoint
    # m, if the values are e / m and so too large by its root. Otherwise one.
    levels: FloatArray | float = 1.0
    # For a response with two values, the part of a squared residual that is evidence is this slope times the residual.
    slopes: FloatArray | None = None
    # What the shape of the errors is taken to change with.
    index: FloatArray | None = None
    offsets: UIntArray | None = None
    anchored: bool = False

    @property
    def units(self) -> int:
        return len(self.values.own)

    def __call__(self, uniforms: UIntArray) -> FloatArray:
        return self.values(uniforms if self.offsets is None else uniforms + self.offsets)

    def recentring(self, kernel: Kernel, null: NullErrors) -> Recentring:
        return BlockRecentring(kernel, null.controls, null.resid, np.arange(self.units), self.slopes)

    def gain(self, forms: Forms) -> Callable[[FloatArray], FloatArray | float]:
        """Skewed draws repeat an outlier in other rows, which the data do not. Their own norms would hide that."""
        if self.slopes is not None or not self.values.skewed:
            return super().gain(forms)
        own = np.sqrt(forms.controls.diagonal @ self.values.own**2)
        return lambda norms: np.nan_to_num(norms, posinf=0.0) / own

    def independent_terms(self) -> tuple[TwoPoint, None] | None:
        return None if self.anchored else (self.values, None)

    def unit_scores(self, geometry: TallGeometry) -> UnitScores:
        """The residuals' own squares serve as variances, which holds for any pattern of variance and skewness."""
        values = self.values.times(np.sqrt(self.levels))
        spread = np.abs(values.own) if self.slopes is None else np.sqrt(values.variance)
        fourth = values.variance * np.maximum(values.own**2, values.partner**2)
        return UnitScores(geometry.reduce_basis, spread, fourth, float(values.variance.sum() / (spread @ spread)))

    def terms(self, units: IntArray) -> Terms:
        return row_terms(self.values.times(np.sqrt(self.levels)), units, self.slopes is None)


def row_terms(values: TwoPoint, rows: IntArray, hollow: bool) -> Terms:
    each = np.arange(len(rows))
    loadings = sparse.csr_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (len(rows), len(values.own)))
    return Terms(values.take(rows), loadings, each, hollow)


def rademacher(null: NullErrors, power: float = 1.0) -> RowLaw:
    """The residuals over m^power change sign. The law of a response with two values is known, and is used instead."""
    return RowLaw(**null.marginals.row_values(null.raw, null.controls, power)._asdict())


def two_point(null: NullErrors, power: float = 1.0, extremes: bool = False) -> RowLaw:
    """The same, with the skewness that the residuals show. See `estimated_law` for `extremes`."""
    signs = null.law(rademacher, power)
    if null.marginals.known:
        return signs
    index = null.marginals.shape_index(null.controls, signs.values.own)
    return replace(signs, values=estimated_law(signs.values.own, index, extremes), index=index)


def skewness_matters(null: NullErrors, gains: Callable[[], FloatArray], power: float = 1.0) -> BoolArray:
    """For which tests signs would miss too much. Their `Forms.skewness_gains` are computed only if they are needed."""
    if not null.law(two_point, power, False).values.skewed:
        return np.zeros(1, dtype=bool)
    return null.squared_skewness * gains() >= _MILD_SKEWNESS
