"""Two-way clusters: the errors of two rows may be correlated if they share a cluster of either factor.

The covariance of a score is V_A + V_B - V_AB, summed over the clusters of each factor and over their cells (Cameron,
Gelbach and Miller 2011). That can be too small, or negative, when the clusters are few, so it is floored at the larger
one-way estimate (MacKinnon, Nielsen and Webb 2024). Clustering on one factor alone misses the other's share entirely.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..geometry.forms import Forms
from ..geometry.pairs import Clusters, TwoFactors, two_way
from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes
from ..shared.types import BoolArray, FloatArray, IntArray
from .base import Dependence, Variances, with_noise
from .cluster_checks import TwoWayChecks
from .clustered import Clustered, with_rows_if_skewed
from .cr2 import cr2
from .independent import row_law, skewed_pvalues
from .law import Law, NullErrors, Terms
from .saddlepoint import two_sided
from .support import support_laws
from .two_point import TwoPoint
from .two_way_law import TwoWayLaw


@dataclass(frozen=True, eq=False)
class TwoWay(Dependence):
    # The factor with fewer clusters comes first.
    factors: tuple[Clustered, Clustered] = field(kw_only=True)

    kind = "two-way"

    @staticmethod
    def of(first: Clustered, second: Clustered) -> Dependence:
        """If one factor is nested in the other, the coarser says everything."""
        first, second = sorted((first, second), key=lambda each: (len(each.labels), each.codes.tobytes()))
        both = TwoWay(first.cov_type, factors=(first, second))
        return first if both._pairs.cells.codes.max() + 1 == len(second.labels) else both

    @cached_property
    def _pairs(self) -> TwoFactors:
        return TwoFactors(*(Clusters(each.codes) for each in self.factors))

    def pairs(self, nobs: int) -> TwoFactors:
        return self._pairs

    @property
    def checks(self) -> TwoWayChecks:
        return TwoWayChecks((self.factors[0].checks, self.factors[1].checks))

    @property
    def assumption(self) -> str:
        few, many = (len(each.labels) for each in self.factors)
        return (
            f"two-way clusters ({many} x {few}): independence between rows that share neither, and any errors otherwise"
        )

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return tuple(len(each.labels) for each in reversed(self.factors))

    def on_rows(self, rows: IntArray) -> Dependence:
        return self.of(*(each.on_rows(rows) for each in self.factors))

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        supported, law = support_laws(null, forms, notes), null.law(_law, self)
        return [
            with_rows_if_skewed(law, (supported.get(test) or row_law(null, forms, True)) if skew else None, notes[test])
            for test, skew in enumerate(skewed())
        ]

    def score_pvalues(self, null: NullErrors, columns: FloatArray, bias: FloatArray | float = 0.0) -> FloatArray:
        law, scores = null.law(_law, self), null.resid @ columns - bias
        drawn, wanted = law.score_variances(columns)
        weights = law.loadings @ columns * np.sqrt(wanted / drawn)
        pvalues = two_sided(weights, TwoPoint.symmetric(np.ones(law.units)), scores)
        skewed, by_row = skewed_pvalues(null, columns, scores)
        pvalues[skewed] = np.maximum(pvalues[skewed], by_row)
        return pvalues

    def score_variances(self, null: NullErrors, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        law = null.law(_law, self)
        return law.score_variances(columns)[1], with_noise(np.square(law.loadings @ columns))[1]

    def variances(
        self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """Each of the three is CR2, and the degrees of freedom are the smaller of the two factors'."""
        self.checks.require_units(residualizer, notes, "the intervals are long, and may still cover too rarely")
        first, second = (each.variances(residualizer, weights, resid, names, notes) for each in self.factors)
        cells = cr2(residualizer, self._pairs.cells.codes, weights, resid).variance
        variance = two_way(first.variance, second.variance, cells)
        return Variances(variance, np.minimum(first.df, second.df), "two-way cr2")


def _law(null: NullErrors, dependence: TwoWay) -> TwoWayLaw:
    return TwoWayLaw.of(null, dependence.pairs(len(null.raw)))
