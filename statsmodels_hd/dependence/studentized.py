"""The cluster-robust score statistic s'V⁻¹s, with s the sum of the clusters' scores and V that of their squares.

The other members of the adaptive test weigh the columns as if the errors were independent. Under persistent errors a
cluster's scores lie mostly along a few directions, and a signal in the others shows only after studentizing. V is
estimated anew in each draw, as in the studentized wild cluster bootstrap (Djogbenou, MacKinnon and Nielsen 2019).
"""

import operator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.clusters import members_of
from ..geometry.effects import dummies
from ..geometry.sample import Observed, Sample, ScoreSample
from ..geometry.spectrum import Geometry
from ..shared.memory import batches
from ..shared.types import FloatArray, IntArray


class Studentized:
    def __init__(self, geometry: Geometry, clusters: IntArray, resid: FloatArray) -> None:
        self.geometry, self.clusters, self.resid = geometry, clusters, resid

    def __call__(self, sample: Sample) -> FloatArray:
        if isinstance(sample, ScoreSample):
            covariances = sample.products(self._observed)
        else:
            covariances = self._observed if isinstance(sample, Observed) else self._covariances(sample.resid)
        # A column that few clusters hold leaves V singular.
        ridges = 1e-10 * np.einsum("dii->d", covariances).clip(1e-200)[:, None, None] * np.eye(self.geometry.rank)
        scores = sample.scores[:, :, None]
        return np.sum(scores * np.linalg.solve(covariances + ridges, scores), axis=(1, 2))

    @cached_property
    def _observed(self) -> FloatArray:
        sums = sparse.csc_array(dummies(self.clusters, self.resid).T)
        scores = self.geometry.reduce_basis(lambda rows, where: sums[:, where] @ rows, operator.add)
        return (scores.T @ scores)[None]

    @cached_property
    def _by_size(self) -> list[tuple[IntArray, FloatArray]]:
        return [(rows, self.geometry.basis[rows]) for rows in members_of(self.clusters)]

    def _covariances(self, resid: FloatArray) -> FloatArray:
        found = []
        for batch in batches(len(resid), (self.clusters.max() + 1) * self.geometry.rank, 2**20, 16):
            scores = np.concatenate([resid[batch][:, rows].swapaxes(0, 1) @ basis for rows, basis in self._by_size])
            found.append(scores.transpose(1, 2, 0) @ scores.swapaxes(0, 1))
        return np.concatenate(found)
