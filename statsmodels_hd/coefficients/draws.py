"""A statistic's draws under the null hypothesis, by permutation or by the wild calibration."""

from collections.abc import Iterator

import numpy as np

from ..calibration import recentring, resampling, score_limit
from ..geometry.design import Design
from ..geometry.sample import Observed, Sample, ScoreSample
from ..geometry.tall import TallGeometry
from ..geometry.wide import WideGeometry
from ..shared.arguments import check_rng
from ..shared.memory import require, slices
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray
from .options import Options
from .statistic import Statistic

_FEW_UNITS = 12


def null_draws(statistic: Statistic, observed: Observed, options: Options) -> FloatArray:
    """The statistic on each resampled residual vector."""
    require(25 * options.n_resamples, f"Keeping {options.n_resamples} draws", "Lower n_resamples.")
    draw = _permuted if options.calibration == "permutation" else _wild
    return np.concatenate(list(draw(statistic, observed, options.n_resamples, check_rng(options.rng))))


def _samples(statistic: Statistic, draw: resampling.Draw, count: int) -> Iterator[Sample]:
    geometry = statistic.geometry
    # Where every batch has to read the block again, the batches are large.
    rereads = statistic.reads_columns if isinstance(geometry, WideGeometry) else not geometry.block.cheap_to_copy
    for size in resampling.batch_sizes(count, geometry.nobs, 2**24 if rereads else 2**17):
        resid = np.empty((size, geometry.nobs))
        for rows in slices(size, 2**17 // geometry.nobs):  # Each part is made within the processor's cache.
            resid[rows] = draw(rows.stop - rows.start)
        yield Sample(geometry, resid)


def _permuted(statistic: Statistic, observed: Observed, count: int, rng: np.random.Generator) -> Iterator[FloatArray]:
    design = statistic.design
    cells = None if design.cells is None else design.cells.codes
    draw = resampling.freedman_lane(design.controls, observed.resid[0], cells, rng)
    return map(statistic, _samples(statistic, draw, count))


def _wild(statistic: Statistic, observed: Observed, count: int, rng: np.random.Generator) -> Iterator[FloatArray]:
    design, geometry, resid = statistic.design, statistic.geometry, observed.resid[0]
    controls, clusters = design.controls, design.errors.clusters
    units = _independent_units(design)
    if isinstance(geometry, TallGeometry) and not statistic.needs_rows and score_limit.applies(geometry, units):
        design.notes.add("With this many rows, all but the most influential enter the draws by their normal limit.")
        scores = score_limit.wild_scores(geometry, resid, observed.scores[0], clusters, rng)
        sizes = resampling.batch_sizes(count, geometry.rank + score_limit.EXACT_UNITS)
        return (statistic(ScoreSample(geometry, scores(size))) for size in sizes)

    if not recentring.affordable(clusters):
        design.notes.add("The clusters are too large for the draws to be recentred, which matters with many controls.")
        return map(
            statistic, _samples(statistic, resampling.wild(controls, controls.leveled(resid), clusters, rng), count)
        )

    # e / m is each row's error of prediction from the other rows, so an outlier cannot hide behind its leverage.
    samples = _samples(statistic, resampling.wild(controls, controls.leveled(resid, 1.0), clusters, rng), count)
    kernel = statistic.kernel() if controls.rank else None
    if kernel is None:
        return map(statistic, samples)
    # The draws move and the data do not, so the reported statistic stays the published one.
    diagonal_part = recentring.Recentring(geometry, kernel, clusters)
    centre = diagonal_part(observed.resid)
    return (statistic.shifted(sample, centre - diagonal_part(sample.resid)) for sample in samples)


def _independent_units(design: Design) -> int:
    """The number of signs that matter in a wild draw, with a warning if they are few."""
    clusters = design.errors.clusters
    informative = design.controls.diagonal > 0
    units = int(informative.sum()) if clusters is None else len(np.unique(clusters[informative]))
    what = "rows" if clusters is None else "clusters"
    if units < 2:
        raise NotApplicableError(f"The wild calibration needs several {what}, and the fit has one. Check its groups.")
    if units < _FEW_UNITS:
        design.notes.warn(
            f"With only {units} {what} there are {2 ** (units - 1)} distinct wild draws, so the p-value is coarse and "
            "its size is not assured."
        )
    return units
