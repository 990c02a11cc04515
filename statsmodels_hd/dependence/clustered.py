"""Errors that are independent between clusters, and arbitrary within them.

Tests use the wild cluster bootstrap of `cluster_law`. The variance of an estimate is CR2, with the degrees of freedom
of Bell and McCaffrey (2002), and a pseudo-inverse where effects are nested in the clusters (Pustejovsky and Tipton
2018). The usual CR1 with normal quantiles covers too rarely when the clusters are few or uneven.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..geometry.forms import Forms
from ..geometry.pairs import Clusters
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.messages import Notes, about, listing
from ..shared.types import BoolArray, FloatArray, IntArray
from .base import Dependence, Variances, with_noise
from .cluster_checks import ClusterChecks
from .cluster_law import ClusterLaw
from .cr2 import cr2
from .independent import row_law, skewed_pvalues
from .law import Law, NullErrors, Terms
from .saddlepoint import two_sided
from .studentized import Studentized
from .support import support_laws
from .two_point import TwoPoint

# The rows of a small support are drawn from their own laws while each has on average at most this many of them in its
# cluster, itself included. Beyond that the cluster's law has the better size.
_MOST_PER_CLUSTER = 1.75
# The columns count as few, and the adaptive test has its studentized member, within these bounds. With fewer clusters
# for each column V is mostly noise, and the member only costs the others power.
_CLUSTERS_PER_COLUMN, _MOST_COLUMNS = 2, 30


@dataclass(frozen=True, eq=False)
class Clustered(Dependence):
    # Each row's cluster, from zero up, and the clusters' own labels.
    codes: IntArray = field(kw_only=True)
    labels: pd.Index = field(kw_only=True)

    kind = "clustered"

    @property
    def assumption(self) -> str:
        return f"independence between the {len(self.labels)} clusters, with any errors within them"

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return (len(self.labels),)

    def on_rows(self, rows: IntArray) -> "Clustered":
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, codes=codes, labels=self.labels[used])

    @property
    def checks(self) -> ClusterChecks:
        return ClusterChecks(self.codes, self.labels)

    def pairs(self, nobs: int) -> Clusters:
        return Clusters(self.codes)

    def law(self, null: NullErrors, power: float) -> ClusterLaw:
        return null.law(_cluster_law, self, power)

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        supported, found = support_laws(null, forms, notes), list[tuple[Law | Terms, ...]]()
        for test, skew in enumerate(skewed()):
            if isinstance(own := supported.get(test), Terms):
                shared = np.unique(self.codes[own.loadings.indices], return_inverse=True)[1]
                if np.bincount(shared)[shared].mean() <= _MOST_PER_CLUSTER:
                    found.append((replace(own, unit_of=shared),))
                    continue
            by_row = (own or row_law(null, forms, True)) if skew else None
            found.append(with_rows_if_skewed(self.law(null, 1.0), by_row, notes[test]))
        return found

    def studentized(self, geometry: Geometry, resid: FloatArray) -> Studentized | None:
        few = geometry.block.shape[1] * _CLUSTERS_PER_COLUMN <= len(self.labels) and geometry.rank < geometry.df
        return Studentized(geometry, self.codes, resid) if few and geometry.block.shape[1] <= _MOST_COLUMNS else None

    def score_pvalues(self, null: NullErrors, columns: FloatArray, bias: FloatArray | float = 0.0) -> FloatArray:
        law, scores = self.law(null, 0.5), null.resid @ columns - bias
        pvalues = two_sided(law.own @ columns, TwoPoint.symmetric(np.ones(law.units)), scores)
        if law.totals.skewed:
            pvalues = np.maximum(pvalues, two_sided(law.loadings @ columns, law.values, scores))
        skewed, by_row = skewed_pvalues(null, columns, scores)
        pvalues[skewed] = np.maximum(pvalues[skewed], by_row)
        return pvalues

    def score_variances(self, null: NullErrors, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        return with_noise(np.square(self.law(null, 0.5).own @ columns))

    def variances(
        self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        if len(self.labels) < 2:
            self.checks.require_units(residualizer, notes, "")
        variance, df, hidden = cr2(residualizer, self.codes, weights, resid)
        if hidden.any():
            variance[:, hidden] = df[hidden] = np.nan
            notes.add(
                about(
                    names[hidden],
                    f"A single cluster carries the coefficients of {listing(names[hidden])}, as with effects nested "
                    "in the clusters or one treated cluster. Such an effect cannot be told from that cluster's "
                    "errors, and has no standard error.",
                )
            )
        return Variances(variance, np.broadcast_to(df, variance.shape), "cr2")


def with_rows_if_skewed(law: Law, by_row: Law | Terms | None, notes: Notes) -> tuple[Law | Terms, ...]:
    """Draws of whole clusters cannot give single rows their skewness. Where that matters, both must reject."""
    if by_row is None:
        return (law,)
    notes.add(
        "Few rows with skewed errors carry the tested columns, so the p-value is the larger of those from drawing "
        "clusters and from drawing rows."
    )
    return law, by_row


def _cluster_law(null: NullErrors, dependence: Clustered, power: float) -> ClusterLaw:
    return ClusterLaw.of(null, dependence.codes, power)
