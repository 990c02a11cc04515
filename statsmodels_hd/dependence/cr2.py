"""The cluster-robust variance of a linear estimate v'y, with its degrees of freedom (Bell and McCaffrey 2002).

With M[c] the block of the residual maker for cluster c, the adjusted weights are a[c] = M[c]^(-1/2) v[c], and the
variance is Σ (a[c]'e[c])². Its degrees of freedom are tr(G)² / ‖G‖², for G[c, d] = a[c]' M[c, d] a[d]. The root is a
pseudo-inverse where effects are nested in the clusters (Pustejovsky and Tipton 2018).
"""

from typing import NamedTuple

import numpy as np

from ..geometry.clusters import MOST_FITTED, members_of
from ..geometry.effects import dummies
from ..geometry.rank import row_products
from ..geometry.residualizer import Residualizer
from ..geometry.units import Units
from ..shared.types import BoolArray, FloatArray, IntArray


class CR2(NamedTuple):
    # A row for each response.
    variance: FloatArray
    df: FloatArray
    # The estimates that rest on errors which no residual shows.
    hidden: BoolArray


def cr2(residualizer: Residualizer, clusters: IntArray, weights: FloatArray, resid: FloatArray) -> CR2:
    """`weights` has a column for each estimate, and `resid` a row for each response."""
    units = Units(residualizer, clusters)
    # In these coordinates M[c] is diagonal, and along all other directions it is one.
    rotated = units.rotated(weights)
    adjusted = weights + units.unrotated(rotated * (units.roots[:, None] - 1))

    # G has this diagonal, with the clusters in the order of `units`.
    order = np.concatenate([clusters[rows[:, 0]] for rows in members_of(clusters)])
    squares = (dummies(clusters, np.ones(len(clusters))).T @ weights**2)[order]
    unseen = units.hollow.sums(rotated**2 * (units.levels == 0)[:, None])
    diagonal = (squares - unseen).clip(0)
    # Between clusters it is -UU', where U sums a times the basis within each.
    frobenius = row_products(diagonal.T)
    if not units.slight:
        for at, column in enumerate(rotated.T * units.roots):
            u = units.hollow.sums(units.basis * column[:, None])
            gram = u @ u.T if len(u) < u.shape[1] else u.T @ u
            frobenius[at] += max(float(np.sum(gram**2) - np.sum(row_products(u) ** 2)), 0.0)
    df = diagonal.sum(axis=0) ** 2 / frobenius.clip(1e-300)

    hidden = unseen.sum(axis=0) > MOST_FITTED * squares.sum(axis=0)
    hidden |= units.share_in_effects(weights) > MOST_FITTED
    return CR2(_squared_totals(clusters, units.restored(resid.T), adjusted), df, hidden)


def _squared_totals(clusters: IntArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """Σ (f[c]'s[c])² for each column f of the first and s of the second. The loop is over the fewer."""
    if first.shape[1] > second.shape[1]:
        return _squared_totals(clusters, second, first).T
    return np.array([row_products((dummies(clusters, column).T @ second).T) for column in first.T])
