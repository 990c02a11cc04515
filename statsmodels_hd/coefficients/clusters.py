"""What the clusters of a fit allow a test to see."""

import operator

import numpy as np

from ..calibration.wild import FEW_UNITS
from ..geometry.block import COLUMNS, as_piece
from ..geometry.design import Design
from ..geometry.rank import norm
from ..geometry.spectrum import Geometry
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import BoolArray, FloatArray, IntArray


def independent_units(design: Design) -> int:
    """The number of coins that matter in a wild draw, with a warning if they are few."""
    clusters = design.errors.clusters
    informative = design.controls.diagonal > 0
    units = int(informative.sum()) if clusters is None else len(np.unique(clusters[informative]))
    what = "rows" if clusters is None else "clusters"
    if units < 2:
        raise NotApplicableError(f"The wild calibration needs several {what}, and the fit has one. Check its groups.")
    if units < FEW_UNITS:
        design.notes.warn(f"With only {units} {what}, the wild test has little power and its size is not assured.")
    return units


def confined_columns(design: Design) -> BoolArray:
    """Which columns have one value outside a single cluster."""
    clusters = design.errors.clusters
    if clusters is None:
        return np.zeros(len(design.names), dtype=bool)
    # Of two rows from different clusters, one has that value.
    anchors = 0, int(np.argmax(clusters != clusters[0]))

    def confined(piece: FloatArray, _: slice) -> list[BoolArray]:
        found = np.zeros(piece.shape[1], dtype=bool)
        for anchor in anchors:
            differs = piece != piece[anchor]
            found |= ~(differs & (clusters[:, None] != clusters[differs.argmax(axis=0)])).any(axis=0)
        return [found]

    return np.concatenate(design.block.unwhitened().reduce(confined, operator.add, COLUMNS))


def _codes_the_clusters(design: Design, geometry: Geometry, clusters: IntArray) -> bool:
    """Whether the block is a coding of effects that, with the controls, fit every cluster's mean."""
    if geometry.rank == geometry.df or geometry.ncols > geometry.rank + design.controls.rank:
        return False
    means = as_piece(np.random.default_rng(0).normal(size=(clusters.max() + 1, 1))[clusters], design.block.whitener)
    left = design.controls.remove(means[:, 0])
    tolerance = 1e-7 * norm(means)
    return norm(left) > tolerance > norm(left - geometry.fitted(geometry.scores(left)))


def refuse_nested_effects(design: Design, geometry: Geometry) -> None:
    clusters = design.errors.clusters
    if clusters is None or not clusters.any():
        return
    confined = confined_columns(design)[geometry.kept]
    names = design.names[geometry.kept]
    if _codes_the_clusters(design, geometry, clusters) and geometry.rank > 1:
        raise NotApplicableError(
            f"The tested columns hold effects that are nested in the fit's clusters "
            f"({listing(names[confined] if confined.any() else names, 3)}). The errors of a cluster may move together "
            "in any way, so its effect cannot be told from them. Keep those effects as controls. To ask whether the "
            "clusters differ at all, with rows that are independent otherwise, test them on a fit without clusters."
        )
    if confined.all() or _codes_the_clusters(design, geometry, clusters):
        raise NotApplicableError(
            f"Each tested column ({listing(names, 3)}) varies within a single cluster only, like the treatment of one "
            "unit or an effect that is nested in the fit's clusters. It cannot be told from that cluster's own errors, "
            "and a fit without the clusters would only hide that. Report the estimate without a p-value, or rank it "
            "among the placebo estimates that treating each other cluster in turn gives."
        )
    if confined.any():
        design.notes.add(
            f"The test cannot see the effects of {plural(int(confined.sum()), 'column')} that vary within a single "
            f"cluster only: {listing(names[confined])}."
        )
