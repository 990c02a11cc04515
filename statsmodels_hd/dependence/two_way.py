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
from scipy import sparse

from ..geometry.block import Block
from ..geometry.effects import dummies
from ..geometry.forms import Forms
from ..geometry.rank import row_products
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.messages import Notes
from ..shared.types import BoolArray, FloatArray, IntArray
from .base import Dependence, Variances, with_noise
from .clustered import Clustered, cr2, with_rows_if_skewed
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
        return first if both.cells.max() + 1 == len(second.labels) else both

    @cached_property
    def cells(self) -> IntArray:
        first, second = self.factors
        return np.unique(first.codes.astype(np.int64) * len(second.labels) + second.codes, return_inverse=True)[1]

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

    def groups(self, nobs: int) -> IntArray:
        """Those of the coarser factor. No partition makes the rows independent, so what needs one does not apply."""
        return self.factors[0].codes

    def holds(self, groups: IntArray) -> bool:
        return any(each.holds(groups) for each in self.factors)

    def count_units(self, rows: BoolArray) -> tuple[int, str]:
        return self.factors[0].count_units(rows)[0], "clusters of one factor"

    def confined(self, block: Block) -> BoolArray:
        return self.factors[0].confined(block) | self.factors[1].confined(block)

    def check_block(self, geometry: Geometry, names: pd.Index, notes: Notes) -> None:
        for each in self.factors:
            each.check_block(geometry, names, notes)

    def suspect_sets(self, block: Block, members: sparse.csr_array, controls: Residualizer) -> BoolArray:
        return np.any([each.suspect_sets(block, members, controls) for each in self.factors], axis=0)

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

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        first, second = (each.variance_of_sums(parts) for each in self.factors)
        cells = row_products((dummies(self.cells, np.ones(len(parts))).T @ parts).T)
        return np.maximum(first + second - cells, np.maximum(first, second))

    def variances(
        self, residualizer: Residualizer, root: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """Each of the three is CR2, and the degrees of freedom are the smaller of the two factors'."""
        self.require_units(residualizer, notes, "the intervals are long, and may still cover too rarely")
        first, second = (each.variances(residualizer, root, resid, names, notes) for each in self.factors)
        both = first.variance + second.variance - cr2(residualizer, self.cells, root, resid)[0]
        floor = np.maximum(first.variance, second.variance)
        return Variances(np.maximum(both, floor), np.minimum(first.df, second.df), "two-way cr2")

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        coarsest = max(self.factors, key=lambda each: float(np.sum(np.bincount(each.codes, weights**2) ** 2)))
        return coarsest.why_few_df(weights, residualizer, row_labels)


def _law(null: NullErrors, dependence: TwoWay) -> TwoWayLaw:
    return TwoWayLaw.of(null, (dependence.factors[0].codes, dependence.factors[1].codes, dependence.cells))
