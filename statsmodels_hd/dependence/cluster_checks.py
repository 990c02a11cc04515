"""The diagnostics of clusters: too few of them, and tested effects that cannot be told from a cluster's errors."""

import operator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..geometry.block import COLUMNS, Block, as_piece
from ..geometry.effects import dummies
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.messages import NotApplicableError, Notes, listing, plural
from ..shared.types import BoolArray, FloatArray, IntArray
from .checks import Checks, heaviest_half


@dataclass(frozen=True, eq=False)
class ClusterChecks(Checks):
    codes: IntArray
    labels: pd.Index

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
        if geometry.ncols + geometry.controls.rank < len(self.labels):
            return False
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

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        top = heaviest_half(np.bincount(self.codes, weights**2).astype(float))
        return f"half of its variance comes from {plural(len(top), 'cluster')} ({listing(self.labels[top])})"


@dataclass(frozen=True, eq=False)
class TwoWayChecks(Checks):
    # The factor with fewer clusters comes first.
    factors: tuple[ClusterChecks, ClusterChecks]

    def count_units(self, rows: BoolArray) -> tuple[int, str]:
        return self.factors[0].count_units(rows)[0], "clusters of one factor"

    def confined(self, block: Block) -> BoolArray:
        return self.factors[0].confined(block) | self.factors[1].confined(block)

    def check_block(self, geometry: Geometry, names: pd.Index, notes: Notes) -> None:
        for each in self.factors:
            each.check_block(geometry, names, notes)

    def suspect_sets(self, block: Block, members: sparse.csr_array, controls: Residualizer) -> BoolArray:
        return np.any([each.suspect_sets(block, members, controls) for each in self.factors], axis=0)

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        coarsest = max(self.factors, key=lambda each: float(np.sum(np.bincount(each.codes, weights**2) ** 2)))
        return coarsest.why_few_df(weights, residualizer, row_labels)
