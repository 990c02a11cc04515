"""A statistic on wild draws: from every row's drawn residual, or from the drawn scores alone."""

from dataclasses import replace

import numpy as np

from ..calibration import recentring
from ..calibration.resampling import ROUGH_FROM
from ..calibration.sampler import Sampler
from ..calibration.score_limit import Scores
from ..calibration.serial import FittedLags
from ..calibration.wild import ClusterLaw, RowLaw
from ..geometry.residualizer import Residualizer
from ..geometry.sample import Observed, Sample, ScoreSample
from ..geometry.tall import TallGeometry
from ..geometry.wide import WideGeometry
from ..shared.memory import slices
from ..shared.types import FloatArray, UIntArray
from .statistic import Statistic


def batch_floats(statistic: Statistic) -> int:
    """Where every batch has to read the block again, the batches are large."""
    geometry = statistic.geometry
    rereads = statistic.reads_columns if isinstance(geometry, WideGeometry) else not geometry.block.cheap_to_copy
    return 2**24 if rereads else 2**17


class _Wild(Sampler):
    """The draws move and the data do not, so the reported statistic stays the published one."""

    offset: FloatArray | float = 0.0

    def anchor(self, value: FloatArray) -> "_Wild":
        """Make the draw in which every unit keeps its own value tie with the data."""
        own = self(np.zeros((1, self.coins), dtype=np.uint32), np.zeros((1, self.normals)))[0]
        self.offset = np.where(np.isfinite(value) & np.isfinite(own), np.nan_to_num(value) - np.nan_to_num(own), 0.0)
        return self


class RowSampler(_Wild):
    def __init__(
        self,
        statistic: Statistic,
        observed: Observed,
        law: RowLaw | ClusterLaw,
        recentre: bool = True,
        exact: bool = False,
    ) -> None:
        self.statistic, self.law = statistic, law
        self.coins, self.width, self.batch_floats = law.units, statistic.geometry.nobs, batch_floats(statistic)
        self.work = statistic.work
        clusters, slopes = (law.clusters, None) if isinstance(law, ClusterLaw) else (None, law.slopes)
        skewed = (law.totals if isinstance(law, ClusterLaw) else law.pairs).skewed
        kernel = statistic.kernel() if recentre and (statistic.design.controls.rank or skewed) else None
        self.diagonal_part = None
        if kernel is not None:
            self.diagonal_part = recentring.Recentring(statistic.geometry, kernel, clusters, slopes)
            self.centre = self.diagonal_part(observed.resid)
        design = statistic.design
        # Costly draws of many rows have no ties to keep, and rounding is far below their own noise.
        rough = statistic.work > ROUGH_FROM and isinstance(statistic.geometry, TallGeometry) and statistic.geometry.even
        self.dtype = np.float32 if rough and not exact and type(design.controls) is Residualizer else float
        if self.dtype is not float and isinstance(law, RowLaw):
            self.law = replace(law, pairs=law.pairs.in_single_precision())
        # Draws repeat an outlier in other rows, which the data do not. Dividing by their own norms would hide it.
        self.norm = None
        if isinstance(law, RowLaw) and skewed and slopes is None and statistic.reads_columns:
            self.norm = np.sqrt(design.controls.diagonal @ law.pairs.own**2)
        self.lags = FittedLags.of(design, law, self._of) if design.errors.lags and isinstance(law, RowLaw) else None

    def _of(self, resid: FloatArray) -> FloatArray:
        sample = Sample(self.statistic.geometry, resid)
        if self.norm is not None:
            sample.gain = np.nan_to_num(sample.norms, posinf=0.0) / self.norm
        if self.diagonal_part is None:
            return self.statistic(sample)
        return self.statistic.shifted(sample, self.centre - self.diagonal_part(sample.resid, sample.norms))

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        resid = np.empty((len(coins), self.width), self.dtype)
        # Each part is made within the processor's cache.
        for rows in slices(len(coins), max(2**17 // self.width, self.statistic.design.controls.basis.shape[1])):
            resid[rows] = self.statistic.design.controls.remove(self.law(coins[rows]))
        values = self._of(resid) + self.offset
        return values if self.lags is None else values - self.lags(resid)


class ScoreSampler(_Wild):
    """Where the units are rows, their squares enter the norm, and leave the forms unless the pairs are known."""

    def __init__(self, statistic: Statistic, scores: Scores, law: RowLaw | ClusterLaw) -> None:
        self.statistic, self.scores, self.by_row = statistic, scores, isinstance(law, RowLaw)
        pairs, vectors = scores.terms[0]
        self.coins, self.normals = scores.coins, len(scores.root)
        self.width, self.work = sum(vectors.shape), (len(vectors) + 2 * vectors.shape[1]) * vectors.shape[1]
        kernel = statistic.kernel() if isinstance(law, RowLaw) and law.slopes is None and pairs.skewed else None
        self.diagonal = None if kernel is None else kernel.diagonal_of(vectors)
        self.own_squares = pairs.own**2

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        scores, values = self.scores(coins, normals)
        squares = np.square(values, out=values)
        norms = self.scores.rest * self.scores.stretch + (squares.sum(axis=1, keepdims=True) if self.by_row else 0.0)
        sample = ScoreSample(self.statistic.geometry, scores / np.sqrt(norms))
        if self.statistic.reads_columns and self.scores.stretch > 1 + 1e-9:  # As in RowSampler.
            sample.gain = np.sqrt(np.ravel(norms) / (self.scores.rest + self.own_squares.sum()))
        if self.diagonal is None:
            return self.statistic(sample) + self.offset
        centre = self.own_squares @ self.diagonal / (self.scores.rest + self.own_squares.sum())
        return self.statistic.shifted(sample, centre - squares @ self.diagonal / norms) + self.offset
