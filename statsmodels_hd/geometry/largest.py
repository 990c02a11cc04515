"""The largest correlation of residual vectors with a single column, after each column has been given a scale."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..shared.memory import batches
from ..shared.types import FloatArray, IntArray
from .sample import Observed, Sample, ScoreSample
from .search import ColumnSearch
from .spectrum import Geometry, residual_columns


@dataclass(frozen=True, eq=False)
class Largest:
    """`scales` has an entry for each column. The `leaders` are reported one by one, and not among the rest."""

    geometry: Geometry
    scales: FloatArray
    leaders: IntArray = field(default_factory=lambda: np.empty(0, dtype=int))

    def times(self, gains: FloatArray) -> "Largest":
        return replace(self, scales=self.scales * gains)

    def of_data(self, observed: Observed) -> FloatArray:
        """Every column's scaled correlation, without its sign."""
        return np.abs(observed.correlations) * self.scales

    def __call__(self, sample: Sample) -> FloatArray:
        """For each residual vector, the leaders' squared scaled correlations, and last the largest of the others'."""
        if isinstance(sample, Observed):
            sizes = self.of_data(sample)
            return np.append(sizes[self.leaders], (sizes * (self._others > 0)).max())[None] ** 2
        by_rows = self.geometry.by_columns and not isinstance(sample, ScoreSample)
        values = self._of_rows(sample.resid) if by_rows else self._of_scores(sample.scores)
        values *= np.reshape(sample.gain, (-1, 1))
        return np.square(values, out=values)

    @cached_property
    def _others(self) -> FloatArray:
        """The scales, with zeros for the leaders and for the columns that were left out."""
        scales = self.scales * self.geometry.kept
        scales[self.leaders] = 0.0
        return scales

    @cached_property
    def _loadings(self) -> tuple[FloatArray, FloatArray]:
        loadings = np.zeros((self.geometry.rank, len(self.scales)))
        loadings[:, self.geometry.kept] = self.geometry.loadings
        loadings *= self.scales
        return loadings[:, self.leaders], loadings[:, self._others > 0]

    def _of_scores(self, scores: FloatArray) -> FloatArray:
        leaders, others = self._loadings
        parts = batches(len(scores), others.shape[1], 2**20)
        rest = np.concatenate([np.abs(scores[batch] @ others).max(axis=1, initial=0.0) for batch in parts])
        return np.column_stack([scores @ leaders, rest])

    @cached_property
    def _columns(self) -> tuple[FloatArray, ColumnSearch]:
        geometry = self.geometry
        piece, precision = geometry.source.take(self.leaders).dense(), geometry.source.precision[self.leaders]
        leaders = residual_columns(piece, slice(0, None), geometry.controls, precision, standardize=True)[0]
        return leaders * self.scales[self.leaders], ColumnSearch.of(geometry).scaled(
            self._others / (self._others.max() or 1.0)
        )

    def _of_rows(self, resid: FloatArray) -> FloatArray:
        leaders, search = self._columns
        rest = self._others.max() * search(resid) if self._others.any() else np.zeros(len(resid))
        return np.column_stack([resid @ leaders, rest])
