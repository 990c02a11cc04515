"""The sources of a statistic's draws under the null hypothesis: permutations, or the wild calibration."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..calibration import recentring, resampling, score_limit
from ..calibration.sampler import Sampler, Source
from ..calibration.wild import ClusterLaw, RowLaw, lopsidedness, signs_suffice, squared_skewness
from ..geometry.block import COLUMNS
from ..geometry.design import Design
from ..geometry.rank import reciprocal
from ..geometry.sample import Observed, Sample
from ..geometry.sparse_columns import SparseColumns, sparse_shapes
from ..geometry.spectrum import Geometry, residual_columns, shapes
from ..geometry.tall import TallGeometry
from ..results.routine import NORMAL_LIMIT
from ..shared.types import FloatArray
from .clusters import independent_units, refuse_nested_effects
from .samplers import RowSampler, ScoreSampler, batch_floats
from .several import Part, joined
from .statistic import Statistic

# The mean number of carriers in a carrier's cluster, up to which they are drawn as rows.
_MOST_COMPANY = 1.75


class Exchanged:
    """Permuted residuals, or for the exact calibration normal ones."""

    def __init__(self, statistic: Statistic, observed: Observed) -> None:
        self.statistic, self.resid, self.work = statistic, observed.resid[0], statistic.work

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        design, geometry = self.statistic.design, self.statistic.geometry
        if self.statistic.calibration == "exact":
            draw = resampling.normal_residuals(design.controls, rng)
        else:
            cells = None if design.cells is None else design.cells.codes
            draw = resampling.freedman_lane(design.controls, self.resid, cells, rng)
        sizes = resampling.batch_sizes(count, geometry.nobs, batch_floats(self.statistic))
        return np.concatenate([self.statistic(Sample(geometry, draw(size))) for size in sizes])


def sources(parts: Sequence[Part], shared: bool = False) -> list[Source]:
    """The test rejects only if the draws of each source do.

    If `shared`, every row or cluster takes a coin, so that one seed gives different tests the same errors.
    """
    statistic, design = parts[0].statistic, parts[0].statistic.design
    if statistic.calibration != "wild":
        return [joined(statistic, [Exchanged(*part) for part in parts])]
    refuse_nested_effects(design, statistic.geometry)
    independent_units(design)
    in_full = shared or len(parts) > 1 or statistic.needs_rows
    if design.errors.clusters is None:
        return [joined(statistic, [_by_row(part, in_full) for part in parts])]
    if not in_full and (carried := _carried(parts[0], design, in_full)):
        return [carried]
    laws = [partial(ClusterLaw.of, part.statistic.design, design.errors.clusters) for part in parts]
    found = [joined(statistic, [_wild(part, law, in_full) for part, law in zip(parts, laws, strict=True)])]
    # Draws of whole clusters cannot give single rows their skew.
    if any(_skew_matters(part.statistic.design, part.statistic.geometry) for part in parts):
        design.notes.add(
            "Few rows with skewed errors carry the tested columns, so the p-value is the larger of those from drawing "
            "clusters and from drawing rows."
        )
        found.append(joined(statistic, [_by_row(part, in_full) for part in parts]))
    return found


def _by_row(part: Part, in_full: bool) -> Sampler:
    statistic, design = part.statistic, part.statistic.design
    if design.errors.clusters is not None:
        design = replace(design, errors=replace(design.errors, clusters=None))
    if carried := _carried(part, design, in_full):
        return carried
    skew = design.steps is None and _skew_matters(design, statistic.geometry)
    # The largest of many correlations is decided by where the few largest errors fall.
    law = partial(RowLaw.of, design, skew=skew, extremes=statistic.reads_columns)
    return _wild(part, law, in_full)


def _skew_matters(design: Design, geometry: Geometry) -> bool:
    if not RowLaw.of(design).pairs.skewed:
        return False
    if (found := SparseColumns.of(design.block, design.controls)) is not None:
        rows = found.scaled(reciprocal(found.norms))[0]
        total = lopsidedness(sparse_shapes(rows, rows.data)).sum()
    else:
        prepare = partial(
            residual_columns, controls=design.controls, precision=design.block.precision, standardize=True
        )
        total = design.block.reduce(lambda x, at: lopsidedness(shapes(prepare(x, at)[0])).sum(), operator.add, COLUMNS)
    dimension = geometry.df**2 / float(np.sum(geometry.eigenvalues**2))
    return not signs_suffice(squared_skewness(design), float(total) / geometry.ncols, dimension)


def _wild(part: Part, law_for: Callable[[float], RowLaw | ClusterLaw], in_full: bool) -> Sampler:
    """`law_for(power)` is the law of the residuals over m^power."""
    statistic, observed = part
    geometry, notes, law = statistic.geometry, statistic.design.notes, law_for(1.0)
    if isinstance(geometry, TallGeometry) and not in_full and score_limit.applies(geometry, law.units):
        if isinstance(leveled := law_for(0.5), RowLaw):
            limit = score_limit.row_limit(geometry, leveled, observed.scores[0])
        else:
            limit = score_limit.cluster_limit(geometry, leveled, observed.scores[0])
        if limit is not None:
            notes.add(NORMAL_LIMIT)
            return ScoreSampler(statistic, limit, law)
    if isinstance(law, ClusterLaw) and not recentring.affordable(law.clusters):
        notes.add("The clusters are too large for the draws to be recentred, which matters with many controls.")
        return RowSampler(statistic, observed, law_for(0.5), recentre=False)
    return RowSampler(statistic, observed, law)


def _carried(part: Part, design: Design, in_full: bool) -> Sampler | None:
    """Draws of the few rows that carry the block, if there are such.

    Where most are alone in their clusters, they keep their own pairs, and those that are not share a coin.
    """
    statistic, observed = part
    geometry, clusters = statistic.geometry, design.errors.clusters
    if not isinstance(geometry, TallGeometry):
        return None
    weights = _row_weights(geometry)
    rows = score_limit.carriers(weights[None], design.controls).get(0)
    if rows is None:
        return None
    coin_of = None if clusters is None else np.unique(clusters[rows], return_inverse=True)[1]
    if coin_of is not None and np.bincount(coin_of)[coin_of].mean() > _MOST_COMPANY:
        return None
    law, value = RowLaw.of(design).carried_by(rows), statistic(observed)[0]
    if note := score_limit.few_carriers(law.pairs.take(rows)):
        design.notes.add(note)
    if not score_limit.background_is_quiet(weights, rows, law.pairs.variance):
        return None
    if in_full:
        return RowSampler(statistic, observed, law.only(rows), exact=True).anchor(value)
    vectors = score_limit.basis_rows(geometry, rows)
    scores = score_limit.carrier_scores(law, rows, vectors, observed.resid[0], observed.scores[0])
    return ScoreSampler(statistic, replace(scores, coin_of=coin_of), law).anchor(value)


def _row_weights(geometry: TallGeometry) -> FloatArray:
    """Each row's sum of squares over the unit-norm columns."""
    loadings, values = geometry.loadings, geometry.eigenvalues

    def squares(rows: FloatArray, _: slice) -> list[FloatArray]:
        if geometry.even:
            return [np.square(rows) @ (values * geometry.ncols / geometry.df)]
        return [np.square(rows @ loadings).sum(axis=1)]

    return np.concatenate(geometry.reduce_basis(squares, operator.add))
