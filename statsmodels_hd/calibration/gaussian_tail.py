"""The far tail of a hollow form in closed form, with normal multipliers in place of the two-point ones.

The form is then a mixture of χ², whose tail is known down to 1e-300 and never ties. It has the mean and the variance of
the wild draws, and under Rademacher multipliers their skewness too. Far out, a sum of two-point values is lighter than
the normal, or if they are skewed heavier. The saddlepoint tells by how much along a given direction.

Where it is lighter along the leading eigenvector, that one eigenvalue shrinks. The others stay normal, which leaves the
tail conservative. Where it is heavier there or along the most skewed column, the whole form is stretched. If that is by
much, this tail does not serve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..dependence.law import Law, NullErrors
from ..dependence.recentring import Recentring
from ..dependence.saddlepoint import two_sided
from ..dependence.two_point import TwoPoint
from ..geometry.forms import Forms
from ..geometry.rank import reciprocal
from ..geometry.symmetric import leading
from ..shared.types import TINY, FloatArray
from .quadratic_form import QuadraticForm

# Up to this many units, or twice the columns, the hollow matrix itself is decomposed. With more, the form keeps its
# diagonal less the mean, which is a little heavier and needs a matrix of the columns only.
_FEW_UNITS = 300
# A form that skewness stretches by more is left to `splitting`. That trades time for a p-value that the stretch makes
# up to ten times too large at 1e-6.
_MOST_STRETCH = 1.2
# The other directions share a large value, so the leading one goes less far out than it would alone. With the power
# one, a p-value near 1e-12 is up to five times too small.
_SHRINKING = 0.9


@dataclass(frozen=True, eq=False)
class GaussianTail:
    """P(form >= x) for one form of one test, which is `mixture` less `mean`. `observed` is the data's x."""

    mixture: QuadraticForm
    mean: float
    observed: float
    values: TwoPoint
    # Weights of those values. The first column is the eigenvector of the mixture's first term.
    directions: FloatArray

    def _ratios(self, x: float) -> FloatArray:
        """For each direction, the square of a sum that is as large as x takes, over that of its normal score."""
        values, needed = self.values, np.sqrt(1 + max(x, 0.0) / self.mixture.weights[0])
        directions = self.directions * reciprocal(np.sqrt(values.variance @ self.directions**2))
        ends = np.array([directions * values.own[:, None], directions * values.partner[:, None]])
        sums = np.minimum(needed, 0.8 * np.maximum(ends.max(axis=0).sum(axis=0), -ends.min(axis=0).sum(axis=0)))
        scores = special.ndtri(two_sided(directions, values, sums).clip(TINY) / 2)
        return np.where(scores < -2, sums / np.minimum(scores, -2.0), 1.0) ** 2

    @cached_property
    def _own_ratios(self) -> FloatArray:
        return self._ratios(self.observed)

    def __call__(self, x: float) -> float:
        ratios, weights = self._own_ratios if x == self.observed else self._ratios(x), self.mixture.weights.copy()
        weights[0] *= min(ratios[0], 1.0) ** _SHRINKING
        return replace(self.mixture, weights=weights).tails(self.mean + x / max(ratios.max(), 1.0), exact=False)[0]

    @classmethod
    def of(cls, forms: Forms, form: int, law: Law, recentring: Recentring, null: NullErrors) -> "GaussianTail | None":
        if (terms := law.independent_terms()) is None or forms.kernel is None or not forms.kernel.has_factor:
            return None
        (values, loadings), (factor, weights) = terms, forms.kernel.of_form(form)
        observed, linear = recentring.hollow_part(form, float(np.square(null.resid @ factor) @ weights))
        sd = np.sqrt(values.variance)
        lengths = null.controls.diagonal if loadings is None else loadings.power(2) @ null.controls.diagonal
        # The draws are scaled to norm one.
        scale = np.sqrt(values.variance @ lengths)
        factor = factor if loadings is None else loadings @ factor
        scaled = factor * (sd / scale)[:, None]
        if len(factor) <= max(_FEW_UNITS, 2 * len(weights)):
            matrix, mean = (scaled * weights) @ scaled.T, 0.0
            np.fill_diagonal(matrix, 0.0)
            eigenvalues, vectors = leading(matrix) if linear is None else np.linalg.eigh(matrix)
        else:
            basis, triangle = np.linalg.qr(scaled)
            eigenvalues, rotation = np.linalg.eigh((triangle * weights) @ triangle.T)
            vectors, mean = basis @ rotation, float(eigenvalues.sum())
        if eigenvalues[-1] <= 0:
            return None
        mixture, vectors = QuadraticForm(eigenvalues[::-1], np.ones(len(eigenvalues))), vectors[:, ::-1]
        if linear is not None:
            slopes = null.controls.remove(linear) * sd / scale**2
            along = slopes @ vectors
            mixture = replace(mixture, linear=along / 2).plus_normal(max(float(slopes @ slopes - along @ along), 0.0))
        directions = [vectors[:, 0] * reciprocal(sd), *([_most_skewed(factor, values)] if values.skewed else [])]
        tail = cls(mixture, mean, observed, values, np.column_stack(directions))
        return tail if tail._own_ratios.max() <= _MOST_STRETCH else None


def _most_skewed(columns: FloatArray, values: TwoPoint) -> FloatArray:
    squares = np.square(columns)
    third = (values.variance * (values.own + values.partner)) @ (squares * columns)
    return columns[:, np.argmax(np.abs(third) / (values.variance @ squares).clip(1e-200) ** 1.5)]
