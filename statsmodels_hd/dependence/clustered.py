"""Errors that are independent between clusters, and arbitrary within them.

Tests use the wild cluster bootstrap of `cluster_law`. The variance of an estimate is CR2, with the degrees of freedom
of Bell and McCaffrey (2002), and a pseudo-inverse where effects are nested in the clusters (Pustejovsky and Tipton
2018). The usual CR1 with normal quantiles covers too rarely when the clusters are few or uneven.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..geometry.block import COLUMNS, Block, as_piece
from ..geometry.clusters import MOST_FITTED, fitted_share
from ..geometry.effects import dummies
from ..geometry.forms import Forms
from ..geometry.rank import norm, row_products
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..geometry.units import Units
from ..shared.messages import NotApplicableError, Notes, about, listing, plural
from ..shared.types import BoolArray, FloatArray, IntArray
from .base import Dependence, Variances, heaviest_half, with_noise
from .cluster_law import ClusterLaw
from .independent import row_law, skewed_pvalues
from .law import Law, NullErrors, Terms
from .saddlepoint import two_sided
from .studentized import Studentized
from .support import support_laws
from .two_point import TwoPoint

# The rows of a small support are drawn from their own laws while each has on average at most this many of them in its
# cluster, itself included. Beyond that the cluster's law has the better size (the study `real_sparse`).
_MOST_PER_CLUSTER = 1.75
# The columns count as few, and the adaptive test has its studentized member, within these bounds. With fewer clusters
# for each column V is mostly noise, and the member only costs the others power (the study `related`).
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

    def groups(self, nobs: int) -> IntArray:
        return self.codes

    def count_units(self, rows: BoolArray) -> tuple[int, str]:
        return int(np.count_nonzero(np.bincount(self.codes[rows]))), "clusters"

    def confined(self, block: Block) -> BoolArray:
        """Those that have one value outside a single cluster."""
        clusters, block = self.codes, block.unwhitened()
        if sparse.issparse(block.data) and block.fill is None:
            entries = sparse.csr_array(block.data != 0)[slice(None) if block.rows is None else block.rows]
            if entries.sum(axis=0).max(initial=0) < len(clusters) - np.bincount(clusters).max():  # That value is zero.
                return (dummies(clusters, np.ones(len(clusters))).T @ entries != 0).sum(axis=0) <= 1
        # Of two rows from different clusters, one has that value.
        anchors = 0, int(np.argmax(clusters != clusters[0]))

        def of_piece(piece: FloatArray, _: slice) -> list[BoolArray]:
            found = np.zeros(piece.shape[1], dtype=bool)
            for anchor in anchors:
                differs = piece != piece[anchor]
                found |= ~(differs & (clusters[:, None] != clusters[differs.argmax(axis=0)])).any(axis=0)
            return [found]

        return np.concatenate(block.reduce(of_piece, operator.add, COLUMNS))

    def _are_coded_by(self, geometry: Geometry) -> bool:
        """Whether the block is a coding of effects that, with the controls, fit every cluster's mean."""
        if geometry.rank == geometry.df or geometry.ncols > geometry.rank + geometry.controls.rank:
            return False
        effects = np.random.default_rng(0).normal(size=(len(self.labels), 1))
        means = as_piece(effects[self.codes], geometry.block.whitener)[:, 0]
        left = geometry.controls.remove(means)
        return norm(left) > 1e-7 * norm(means) > norm(geometry.residuals(left))

    def check_block(self, geometry: Geometry, names: pd.Index, notes: Notes) -> None:
        confined, names = self.confined(geometry.source)[geometry.kept], names[geometry.kept]
        coded = self._are_coded_by(geometry)
        if coded and geometry.rank > 1:
            raise NotApplicableError(
                f"The tested columns hold effects that are nested in the fit's clusters "
                f"({listing(names[confined] if confined.any() else names, 3)}). The errors of a cluster may move "
                "together in any way, so its effect cannot be told from them. Keep those effects as controls. To ask "
                "whether the clusters differ at all, with rows that are independent otherwise, test them on a fit "
                "without clusters."
            )
        if coded or confined.all():
            raise NotApplicableError(
                f"Each tested column ({listing(names, 3)}) varies within a single cluster only, like the treatment of "
                "one unit or an effect that is nested in the fit's clusters. It cannot be told from that cluster's own "
                "errors, and a fit without the clusters would only hide that. Report the estimate without a p-value, "
                "or rank it among the placebo estimates that treating each other cluster in turn gives."
            )
        if confined.any():
            notes.add(
                f"The test cannot see the effects of {plural(int(confined.sum()), 'column')} that vary within a single "
                f"cluster only: {listing(names[confined])}."
            )

    def suspect_sets(self, block: Block, members: sparse.csr_array, controls: Residualizer) -> BoolArray:
        as_many = np.abs(np.diff(members.indptr) - len(self.labels) + 1) <= controls.rank + 1
        return (members @ self.confined(block) > 0) | as_many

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

    def variance_of_sums(self, parts: FloatArray) -> FloatArray:
        return row_products((dummies(self.codes, np.ones(len(parts))).T @ parts).T)

    def variances(
        self, residualizer: Residualizer, root: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        if len(self.labels) < 2:
            self.require_units(residualizer, notes, "")
        variance, df, hidden = cr2(residualizer, self.codes, root, resid)
        if hidden.any():
            variance[hidden] = df[hidden] = np.nan
            notes.add(
                about(
                    names[hidden],
                    f"A single cluster carries the coefficients of {listing(names[hidden])}, as with effects nested "
                    "in the clusters or one treated cluster. Such an effect cannot be told from that cluster's "
                    "errors, and has no standard error.",
                )
            )
        return Variances(variance, df, "cr2")

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        top = heaviest_half(np.bincount(self.codes, weights**2).astype(float))
        return f"half of its variance comes from {plural(len(top), 'cluster')} ({listing(self.labels[top])})"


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


def cr2(
    residualizer: Residualizer, clusters: IntArray, root: FloatArray, resid: FloatArray
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The variances, their degrees of freedom, and which estimates rest on errors that no residual shows."""
    units = Units(residualizer, clusters)
    by_cluster, weights = units.hollow.sums, units.basis @ root
    hidden = (units.levels == 0) @ weights**2 > MOST_FITTED * row_products(root.T)
    if residualizer.factors:  # Their effects are not in the blocks of CR2.
        hidden |= fitted_share(residualizer, clusters, residualizer.basis @ root) > MOST_FITTED
    weights *= units.roots[:, None]
    variance = row_products(by_cluster(weights * units.residuals(resid)).T)
    # G[c, d] = a_c' M a_d, for the adjusted weights a. Its entries between clusters are those of -UU'.
    diagonal = by_cluster(weights**2 * units.levels[:, None])
    squares = row_products(diagonal.T)
    for column in range(0 if units.slight else root.shape[1]):
        u = by_cluster(units.basis * weights[:, column, None])
        gram = u @ u.T if len(u) < len(root) else u.T @ u
        squares[column] += max(float(np.sum(gram**2) - np.sum(row_products(u) ** 2)), 0.0)
    return variance, diagonal.sum(axis=0) ** 2 / squares.clip(1e-300), hidden
