"""One statistic on one block, as the `Forms` of a scan of one set."""

import copy
import operator
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.forms import Forms, skewness_gains
from ..geometry.kernel import Kernel
from ..geometry.rank import reciprocal, row_products
from ..geometry.residualizer import Residualizer
from ..geometry.sample import DrawnScores, Observed, Sample, ScoreSample
from ..geometry.sparse_columns import SparseColumns, sparse_power_sums
from ..geometry.spectrum import map_columns, power_sums
from ..geometry.tall import TallGeometry
from ..geometry.wide import WideGeometry
from ..shared.types import FloatArray
from .statistic import Statistic


class StatisticForms(Forms):
    def __init__(self, statistic: Statistic, sample: Observed, by_scores: bool = True) -> None:
        self.statistic, self.sample, self.geometry = statistic, sample, statistic.geometry
        self.controls, self.resid, self.work = self.geometry.controls, sample.resid[0], statistic.work
        self.reads_columns, self.by_scores = statistic.reads_columns, by_scores and not statistic.needs_rows
        self.tall = self.geometry if isinstance(self.geometry, TallGeometry) else None
        # Where every batch has to read the block again, the batches are large.
        if self.reads_columns if isinstance(self.geometry, WideGeometry) else not self.geometry.block.cheap_to_copy:
            self.batch_floats = 2**24

    @cached_property
    def kernel(self) -> Kernel | None:  # type: ignore[override]
        return self.statistic.kernel()

    @property
    def plain_members(self) -> int:  # type: ignore[override]
        return self.kernel.weights.shape[1] if self.statistic.plain and self.kernel is not None else 0

    @cached_property
    def observed(self) -> FloatArray:
        return self._of(self.sample, None)[0]

    def _of(self, sample: Sample, shifts: FloatArray | None) -> FloatArray:
        values = self.statistic(sample) if shifts is None else self.statistic.shifted(sample, shifts)
        return values.reshape(len(values), 1, -1)

    def __call__(
        self, resid: FloatArray, shifts: FloatArray | None = None, gain: FloatArray | float = 1.0
    ) -> FloatArray:
        return self._of(Sample(self.geometry, resid, gain), shifts)

    def of_scores(self, drawn: DrawnScores, shifts: FloatArray | None) -> FloatArray:
        return self._of(ScoreSample(self.geometry, drawn), shifts)

    @property
    def scores(self) -> FloatArray:
        return self.sample.scores[0]

    def project(self, vectors: sparse.csr_array) -> FloatArray:
        by_column = vectors.tocsc()
        return self.geometry.reduce_basis(lambda rows, where: by_column[:, where] @ rows, operator.add)

    def map_columns(self, function: Callable[[FloatArray], FloatArray]) -> list[FloatArray]:
        return map_columns(self.geometry.source, self.controls, function)

    def with_column_gains(self, gains: FloatArray) -> "StatisticForms":
        scaled = copy.copy(self)
        scaled.observed, scaled.statistic = self.observed, copy.copy(self.statistic)
        scaled.statistic.largest = self.statistic.largest.times(gains)
        return scaled

    @property
    def row_weights(self) -> FloatArray | None:
        if (geometry := self.tall) is None:
            return None
        if geometry.by_columns:
            return sum(self.map_columns(row_products), start=np.zeros(1))[None]
        if geometry.even:
            return geometry.gram_diagonal[None] * (geometry.ncols / geometry.df)
        loadings = geometry.loadings
        parts = geometry.reduce_basis(lambda rows, _: [np.square(rows @ loadings).sum(axis=1)], operator.add)
        return np.concatenate(parts)[None]

    @property
    def skewness_gains(self) -> FloatArray:
        """The columns' mean gain, over the root of the form's dimension (tr K)² / tr K²."""
        geometry, block = self.geometry, self.geometry.source
        # The entries of sparse columns hardly change with the controls, so absorbed effects need not be removed.
        if (found := SparseColumns.of(block, Residualizer(self.controls.basis))) is not None:
            rows = found.scaled(reciprocal(found.norms))[0]
            total = skewness_gains(sparse_power_sums(rows, rows.data)).sum()
        else:
            total = np.concatenate(self.map_columns(lambda columns: skewness_gains(power_sums(columns)))).sum()
        return np.array([total / geometry.ncols * geometry.eigenvalue_norm / geometry.df])
