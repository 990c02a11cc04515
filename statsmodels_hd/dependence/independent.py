"""Independent errors, of any shape and variance.

Tests use the wild bootstrap of `rows`. The variance of an estimate v'y is d'e², where (M∘M)d = v²: the Hadamard
estimate of Cattaneo, Jansson and Newey (2018). It is unbiased for any variances, where HC1 is too small and HC3 too
large once the controls are many.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..geometry.clusters import MOST_FITTED
from ..geometry.forms import Forms, skewness_gains
from ..geometry.rank import row_products
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import power_sums
from ..geometry.units import Units
from ..shared.memory import batches
from ..shared.messages import Notes, about, listing
from ..shared.types import BoolArray, FloatArray
from .base import Dependence, Variances, with_noise
from .checks import Checks
from .independence_checks import IndependenceChecks
from .law import Law, NullErrors, Terms
from .rows import rademacher, skewness_matters, two_point
from .saddlepoint import two_sided
from .support import support_laws

# Beyond this much arithmetic and this many rows, the degrees of freedom take M∘M by its diagonal.
_MOST_WORK, _ALWAYS_SOLVED = 2e10, 5000


@dataclass(frozen=True, eq=False)
class Independent(Dependence):
    # How to declare dependence in this kind of fit. Empty if the order of the rows can say nothing of it.
    declare: str = ""

    kind = "independent"
    dependent = False

    @property
    def assumption(self) -> str:
        return "independent errors of any shape, whose variances may differ"

    @property
    def checks(self) -> Checks:
        return Checks() if self.dependent else IndependenceChecks(self.declare)

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        supported = support_laws(null, forms, notes)
        known = null.marginals.known  # A binary response has its own law either way.
        return [(supported.get(at) or row_law(null, forms, known or skewed()[at]),) for at in range(len(notes))]

    def score_pvalues(self, null: NullErrors, columns: FloatArray, bias: FloatArray | float = 0.0) -> FloatArray:
        signs, scores = null.law(rademacher, 0.5), null.resid @ columns - bias
        pvalues = two_sided(columns, signs.values, scores)
        if not null.marginals.known:
            skewed, by_row = skewed_pvalues(null, columns, scores)
            pvalues[skewed] = by_row
        return pvalues

    def score_variances(self, null: NullErrors, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        return with_noise(np.square(columns), null.law(_row_variances))

    def variances(
        self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """At least a quarter of HC2."""
        units = Units(residualizer, np.arange(len(weights)))
        fixed = units.levels == 0
        hidden = row_products(weights[fixed].T)
        note_leverage_one(names[hidden > MOST_FITTED * row_products(weights.T)], notes)
        # Each row's variance. What the design does not identify is taken to be the response's mean.
        means = row_products(resid)[:, None] / units.df
        hadamard = means + units.solve(resid**2 - means * units.maker)
        hc2 = (resid * units.roots) ** 2 + means * fixed

        work = weights.size * units.basis.shape[1] ** 2
        by_diagonal = units.slight or (units.nobs > _ALWAYS_SOLVED and work > _MOST_WORK)
        variance, df = np.empty((2, len(resid), len(names)))
        for part in batches(len(names), units.nobs, 2**20, 1 if by_diagonal else len(names)):
            squares = np.square(weights.T[part], order="C")
            variance[:, part] = np.maximum(hadamard @ squares.T, hc2 @ squares.T / 4)
            df[:, part] = _hadamard_df(units, squares, hidden[part], by_diagonal)
        return Variances(variance, df, "hadamard")


@dataclass(frozen=True, eq=False)
class Unmodelled(Independent):
    """A covariance that no method honours. Naming a calibration gives that of independent errors, and a warning."""

    kind = "other"
    dependent = True


def _hadamard_df(units: Units, squares: FloatArray, hidden: FloatArray, by_diagonal: bool) -> FloatArray:
    """Satterthwaite's, tr(N)² / ‖N‖² for N = MDM. `hidden` is the part of each Σv² in rows of leverage one.

    Negative weights in d make the estimate noisy without the χ²'s mass near zero, which the floor cuts off anyway. So
    below four degrees of freedom they get back up to half of the shortfall.
    """
    total = squares.sum(axis=1)
    if by_diagonal:
        frobenius = np.einsum("ij,ij,j->i", squares, squares, units.roots**4)
        frobenius += hidden * (2 * total - hidden) / units.df
        negative = np.zeros(len(total))
    else:
        d = units.solve(squares)
        frobenius = row_products(d, units.hollow.attained(squares, d))
        frobenius += (total**2 - (d @ units.levels) ** 2) / units.df
        negative = np.minimum(-np.minimum(d, 0) @ units.levels / total, 1)
    df = np.maximum(total**2 / frobenius, 1)
    return np.minimum(df + negative * np.maximum(4 - df, 0) / 2, units.df)


def _row_variances(null: NullErrors) -> FloatArray:
    """Under the two-point law, whose draws can move an outlier to other rows. The law itself is not kept."""
    return two_point(NullErrors(null.raw, null.controls, null.marginals), 0.5).values.variance


def row_law(null: NullErrors, forms: Forms, skewed: bool) -> Law:
    # The largest of many correlations is decided by where the few largest errors fall.
    return null.law(two_point, 1.0, forms.reads_columns) if skewed else null.law(rademacher, 1.0)


def skewed_pvalues(null: NullErrors, columns: FloatArray, scores: FloatArray) -> tuple[BoolArray, FloatArray]:
    """The columns that the errors' skewness matters to, and their p-values under the rows' two-point laws."""
    skewed = skewness_matters(null, lambda: skewness_gains(power_sums(columns)), 0.5) & np.ones(columns.shape[1], bool)
    return skewed, two_sided(columns[:, skewed], null.law(two_point, 0.5, False).values, scores[skewed])


def note_leverage_one(names: pd.Index, notes: Notes) -> None:
    if len(names):
        notes.add(
            about(
                names,
                f"Rows of leverage one determine the coefficients of {listing(names)}. No residual shows their "
                "variance, and it is assumed to be the average of the other rows'.",
            )
        )
