"""From draws to a p-value."""

from dataclasses import dataclass, replace

import numpy as np

from ..calibration import resampling, splitting
from ..calibration.sampler import Sampler
from ..calibration.stages import ENOUGH, RESOLVED, STAGES
from ..geometry.sample import Observed
from ..shared.arguments import check_rng
from ..shared.memory import require
from ..shared.types import FloatArray
from .adaptive import combine
from .draws import Source, sources
from .options import Options
from .statistic import Statistic


@dataclass(frozen=True, eq=False)
class Resampled:
    pvalue: float
    count: int
    # The draws of the reported statistic, and the p-value of each member if it has several.
    draws: FloatArray
    members: FloatArray


def resample(statistic: Statistic, observed: Observed, options: Options) -> Resampled:
    count, notes = options.n_resamples, statistic.design.notes
    if count is not None:
        require(25 * count, f"Keeping {count} draws", "Lower n_resamples.")
    value, rng = statistic(observed)[0], check_rng(options.rng)
    found = sources(statistic, observed)
    runs = [
        _staged(source, value, rng) if count is None else _ranked(value, source.draws(count, rng)) for source in found
    ]
    result = max(runs, key=lambda run: run.pvalue)
    if result.pvalue <= splitting.SMALLEST:
        notes.add(splitting.AT_THE_END)
    return result


def _ranked(value: FloatArray, draws: FloatArray) -> Resampled:
    if draws.ndim == 1:
        return Resampled(resampling.resampled_pvalue(float(value), draws), len(draws), draws, np.empty(0))
    members, smallest, pvalue = combine(value, draws)
    return Resampled(pvalue, len(draws), smallest, members)


def _staged(source: Source, value: FloatArray, rng: np.random.Generator) -> Resampled:
    parts = []
    for more in np.diff(STAGES, prepend=0).tolist():
        parts.append(source.draws(more, rng))
        run = _ranked(value, np.concatenate(parts))
        extreme = round(run.pvalue * (run.count + 1)) - 1
        if extreme >= ENOUGH:
            break
    if extreme >= RESOLVED or not isinstance(source, Sampler):
        return run
    if not run.members.size:
        pvalue, spent = splitting.far_tail(source, float(value), rng)
        return replace(run, pvalue=pvalue, count=run.count + spent)
    # Bonferroni's bound, which this far out is within a factor of five.
    members, count = run.members.copy(), run.count
    for member in np.flatnonzero(members * (run.count + 1) <= RESOLVED).tolist():
        members[member], spent = splitting.far_tail(source, float(value[member]), rng, member)
        count += spent
    bound = members.min() * (len(members) if members.min() > splitting.SMALLEST else 1)
    return Resampled(min(bound, RESOLVED / (run.count + 1)), count, run.draws, members)
