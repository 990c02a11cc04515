"""Independent errors, of any shape and variance.

Tests use the wild bootstrap of `rows`. The variance of an estimate v'y is d'e², where (M∘M)d = v²: the Hadamard
estimate of Cattaneo, Jansson and Newey (2018). It is unbiased for any variances, where HC1 is too small and HC3 too
large once the controls are many.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..geometry.block import COLUMNS, Block, as_piece
from ..geometry.clusters import MOST_FITTED
from ..geometry.forms import Forms, skewness_gains
from ..geometry.rank import norm, row_products
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import power_sums
from ..geometry.units import Units
from ..shared.messages import Notes, about, listing, plural
from ..shared.types import BoolArray, FloatArray
from .base import Dependence, Variances, heaviest_half, with_noise
from .law import Law, NullErrors, Terms
from .relatives import note_relatives
from .rows import rademacher, skewness_matters, two_point
from .saddlepoint import two_sided
from .support import support_laws

# Autocorrelation is reported from this many standard errors and this size on. See the study `dependence`.
_CLEAR_Z, _CLEAR_CORRELATION = 3.0, 0.1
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

    def check_columns(self, tested: Block, controls: Residualizer, notes: Notes) -> None:
        if not self.dependent:
            note_relatives(tested, controls, notes)

    def check_residuals(
        self, resid: FloatArray, residualizer: Residualizer, tested: Block | None, notes: Notes
    ) -> None:
        correlation = _clear_autocorrelation(resid, residualizer) if self.declare else None
        if correlation is not None and tested is not None and tested.shape[1]:
            # Where the rows are sorted by a tested column, its signal looks like autocorrelation.
            correlation = _clear_autocorrelation(_without_trends(resid, tested, residualizer), residualizer)
        if correlation is not None:
            harm = "the interval may be far too short" if tested is None else "the p-value may be far too small"
            notes.add(
                f"The {'null ' * (tested is not None)}residuals are autocorrelated ({correlation:.2f} between "
                f"neighbouring rows), and the method assumes independent errors, so {harm}. {self.declare} If the rows "
                "were only sorted, there is no harm."
            )

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        supported = support_laws(null, forms, notes)
        known = null.marginals.steps is not None  # A binary response has its own law either way.
        return [(supported.get(at) or row_law(null, forms, known or skewed()[at]),) for at in range(len(notes))]

    def score_pvalues(self, null: NullErrors, columns: FloatArray, bias: FloatArray | float = 0.0) -> FloatArray:
        signs, scores = null.law(rademacher, 0.5), null.resid @ columns - bias
        pvalues = two_sided(columns, signs.values, scores)
        if signs.slopes is None:
            skewed, by_row = skewed_pvalues(null, columns, scores)
            pvalues[skewed] = by_row
        return pvalues

    def score_variances(self, null: NullErrors, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        return with_noise(np.square(columns), null.law(rademacher, 0.5).values.variance)

    def variances(
        self, residualizer: Residualizer, root: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """At least a quarter of HC2. The degrees of freedom are Satterthwaite's, tr(N)² / ‖N‖² for N = MDM.

        Negative weights in d make the estimate noisy without the χ²'s mass near zero, which the floor cuts off anyway.
        So below four degrees of freedom they get back up to half of the shortfall (the study `real_coefficients`).
        """
        units = Units(residualizer, self.groups(len(resid)))
        targets, total, mean = root.T @ units.basis.T, row_products(root.T), float(resid @ resid) / units.df
        targets *= targets
        levels, hidden = units.levels, targets @ (units.levels == 0)
        note_leverage_one(names[hidden > MOST_FITTED * total], notes)
        hc2 = targets @ (resid * units.roots) ** 2 + hidden * mean
        variance = np.maximum(targets @ units.covariance(resid), hc2 / 4)
        if units.slight or (units.nobs > _ALWAYS_SOLVED and targets.size * len(root) ** 2 > _MOST_WORK):
            squares = np.einsum("ij,ij,j->i", targets, targets, units.roots**4)
            squares, negative = squares + hidden * (2 * total - hidden) / units.df, np.zeros(len(total))
        else:
            d = units.solve(targets)
            solved, negative = d @ levels, np.minimum(-np.minimum(d, 0) @ levels / total, 1)
            squares = row_products(d, units.hollow.attained(targets, d)) + (total**2 - solved**2) / units.df
        df = np.maximum(total**2 / squares, 1)
        return Variances(variance, np.minimum(df + negative * np.maximum(4 - df, 0) / 2, units.df), "hadamard")

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        top = heaviest_half(weights**2)
        rows, leverage = f"{plural(len(top), 'row')} ({listing(row_labels[top])})", 1 - residualizer.diagonal[top].min()
        return f"half of its variance comes from {rows}, of leverage up to {leverage:.2f}"


@dataclass(frozen=True, eq=False)
class Unmodelled(Independent):
    """A covariance that no method honours. Naming a calibration gives that of independent errors, and a warning."""

    kind = "other"
    dependent = True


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


def _clear_autocorrelation(resid: FloatArray, controls: Residualizer) -> float | None:
    """The correlation of neighbouring residuals, less what removing the controls causes, if it is clear."""
    resid = resid / (norm(resid) or 1.0)
    squares = controls.leveled(resid) ** 2
    coupling = -controls.entries(np.arange(1, len(resid)), np.arange(len(resid) - 1))
    products = resid[1:] * resid[:-1] + coupling * (squares[1:] + squares[:-1]) / 2
    # The first variance allows for unequal variances; the second guards it where a few values dominate.
    correlation, variance = float(products.sum()), max(float(products @ products), 1 / controls.df)
    return correlation if correlation**2 > _CLEAR_Z**2 * variance and abs(correlation) > _CLEAR_CORRELATION else None


def _without_trends(resid: FloatArray, block: Block, controls: Residualizer) -> FloatArray:
    """Less the columns that rise or fall with the rows. Sparse columns whose entries come in runs leave nothing."""
    if sparse.issparse(block.data):
        entries = sparse.csr_array(block.data != 0)[slice(None) if block.rows is None else block.rows]
        return resid * (3 * (entries[1:] * entries[:-1]).sum() < entries.sum())

    def monotone(piece: FloatArray, _: slice) -> list[FloatArray]:
        steps = np.diff(piece, axis=0)
        return [piece[:, ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & np.isfinite(piece).all(axis=0)]]

    trends = as_piece(np.hstack(block.unwhitened().reduce(monotone, operator.add, COLUMNS)), block.whitener)
    return Residualizer.from_columns(controls.remove(trends.T).T).remove(resid)
