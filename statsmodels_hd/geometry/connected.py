"""The largest set of rows on which leave-out estimates of the effects exist (Kline, Saggio and Sølvsten 2020).

In such a set all effects can be compared, no row has leverage one, and no one level of the largest factor, a worker,
holds the others together. Each rule splits a set into parts, and every valid subset lies within one of them. So the
most promising part is split again until one stays whole. Choosing the largest part first and pruning only that can end
with next to nothing, as when it is a chain of firms that single movers link.
"""

import heapq
from collections.abc import Hashable, Mapping
from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..shared.types import IntArray
from .effects import Effects, connected_sets


def nested_pair(factors: Mapping[Hashable, IntArray]) -> str:
    """What to do about a factor that is nested in another, or nothing if none is."""
    for inner, outer in permutations(sorted(factors, key=str), 2):
        fine, coarse = factors[inner], factors[outer]
        found = np.empty(fine.max() + 1, dtype=int)
        found[fine] = coarse
        if coarse.any() and (found[fine] == coarse).all():
            return (
                f"{inner} is nested in {outer}: none of its levels meets two of the other's, so no choice of rows "
                f"tells their effects apart. Leave {outer} out of the factors and of the model. The effects of {inner} "
                f"then include those of {outer}."
            )
    return ""


def leave_out_rows(factors: Mapping[Hashable, IntArray], refuse: bool = True) -> IntArray:
    """For codes that follow the sorted labels, which decide between sets of one size."""
    codes = [factors[name] for name in sorted(factors, key=lambda name: (-factors[name].max(initial=0), str(name)))]
    nested = nested_pair(factors) if len(codes[0]) else ""
    rows = np.empty(0, dtype=int) if nested else _largest(codes)
    if refuse and not len(rows):
        cause = nested or "Too few rows link the levels of the factors. Use fewer factors, or merge their small levels."
        raise ValueError(f"No rows are left. {cause}")
    return rows


def _largest(codes: list[IntArray]) -> IntArray:
    pending: list[tuple[tuple[int, ...], int, IntArray]] = []
    rows: IntArray = np.arange(len(codes[0]))
    parts: IntArray = np.zeros(len(rows), dtype=int)
    while True:
        order = np.flatnonzero(parts >= 0)[np.argsort(parts[parts >= 0], kind="stable")]
        starts = np.flatnonzero(np.diff(parts[order], prepend=-1))
        for part in np.split(rows[order], starts[1:]) if len(order) else ():
            levels = sum(len(np.unique(each[part])) for each in codes[1:])
            first = [int(each[part].min()) for each in codes[::-1]]
            heapq.heappush(pending, ((-levels, -len(part), *first), int(part[0]), part))
        if not pending:
            return rows[:0]
        rows = heapq.heappop(pending)[-1]
        parts = _split([np.unique(each[rows], return_inverse=True)[1] for each in codes])
        if parts.min() == parts.max() >= 0:
            return rows


def _split(codes: list[IntArray]) -> IntArray:
    """A label for each row's part, by the first rule that changes anything, and -1 for a row that no valid set has."""
    workers, *others = codes
    if (alone := np.any([np.bincount(each)[each] == 1 for each in codes], axis=0)).any():
        return -1 * alone
    for firms in others:
        copies = _worker_copies(workers, firms)
        parts = np.where(np.bincount(copies)[copies] > 1, connected_sets(copies, firms), -1)
        if np.ptp(parts) or parts[0] < 0:
            return parts
    if len(codes) < 3:
        return np.zeros(len(workers), dtype=int)
    effects = Effects(codes, np.ones(len(workers)))
    if (fitted := effects.diagonal == 0).any():
        return -1 * fitted
    # Two levels can be compared if every null vector of the design has the same value at both.
    null, parts = effects.null_probe()[1][:, 0], np.zeros(len(workers), dtype=int)
    for each, span in zip(codes, effects.spans, strict=False):
        order = np.argsort(null[span])
        classes = np.cumsum(np.diff(null[span][order], prepend=-np.inf) > 1e-6)[np.argsort(order)]
        parts = np.unique(parts * (classes.max() + 1) + classes[each], return_inverse=True)[1]
    return parts


def _worker_copies(workers: IntArray, firms: IntArray) -> IntArray:
    """New codes, in which a worker has a copy for each biconnected component of the graph that it is in.

    Hopcroft and Tarjan's search: the edge to a vertex starts a component if no edge leads from below it to above its
    parent. An extra vertex, joined to one firm of each connected set, lets one search cover them all.
    """
    offset = workers.max() + 1
    start = offset + firms.max() + 1
    roots = firms[np.unique(connected_sets(workers, firms), return_index=True)[1]]
    ends = np.append(workers, np.full(len(roots), start)), np.append(firms, roots) + offset
    links = sparse.csr_array((np.ones(len(ends[0])), ends), (start + 1, start + 1))
    graph = sparse.csr_array(links + links.T)
    order, parents = csgraph.depth_first_order(graph, start)
    visited = np.argsort(order)
    edges, highest = graph.tocoo(), visited.copy()
    np.minimum.at(highest, edges.row, visited[edges.col])
    reach, tree = highest.tolist(), list(zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True))
    for child, parent in reversed(tree):
        reach[parent] = min(reach[parent], reach[child])
    component, time = list(range(start + 1)), visited.tolist()
    for child, parent in tree:
        if reach[child] < time[parent]:
            component[child] = component[parent]
    # An edge is in the component of the edge that reached its later end.
    later = np.where(visited[workers] > visited[firms + offset], workers, firms + offset)
    return np.unique(workers * (start + 1) + np.array(component)[later], return_inverse=True)[1]
