"""The rows on which the effects stay identified when any one level of the first factor is left out."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..shared.types import BoolArray, IntArray
from .effects import connected_sets


def leave_out_rows(factors: Sequence[IntArray]) -> IntArray:
    """Kline, Saggio and Sølvsten's pruning, of the first factor against each of the others in turn."""
    rows = np.arange(len(factors[0]))
    while True:
        before = len(rows)
        for other in factors[1:]:
            if len(rows):
                rows = rows[_kept(*(np.unique(codes[rows], return_inverse=True)[1] for codes in (factors[0], other)))]
        if len(rows) == before:
            rows = rows[np.bincount(factors[0][rows])[factors[0][rows]] > 1]
            if len(rows) == before:
                return rows


def _kept(workers: IntArray, firms: IntArray) -> BoolArray:
    """The connected set with most firms, less the workers whose removal would disconnect it."""
    sets = connected_sets(workers, firms)
    first_rows = np.unique(firms, return_index=True)[1]
    largest = sets == np.lexsort((np.bincount(sets), np.bincount(sets[first_rows])))[-1]
    offset = workers.max() + 1
    count = offset + firms.max() + 1
    links = sparse.csr_array((np.ones(largest.sum()), (workers[largest], firms[largest] + offset)), (count, count))
    return largest & ~_cut_vertices(sparse.csr_array(links + links.T), firms[largest][0] + offset)[workers]


def _cut_vertices(graph: sparse.csr_array, start: int) -> BoolArray:
    """A vertex is one if no edge leads from below one of its children to above it. `start` is not judged."""
    order, parents = csgraph.depth_first_order(graph, start)
    visited = np.zeros(graph.shape[0], dtype=int)
    visited[order] = np.arange(len(order))
    edges, highest = graph.tocoo(), visited.copy()
    np.minimum.at(highest, edges.row, visited[edges.col])
    reach, children = highest.tolist(), order[:0:-1]
    for child, parent in zip(children.tolist(), parents[children].tolist(), strict=True):
        reach[parent] = min(reach[parent], reach[child])
    cut = np.zeros(graph.shape[0], dtype=bool)
    cut[parents[children][np.array(reach)[children] >= visited[parents[children]]]] = True
    return cut
