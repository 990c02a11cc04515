"""Several responses, or the classes of one, which share their coins and pool their statistics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..calibration.sampler import Sampler, Source
from ..geometry.design import Design
from ..geometry.rank import norm
from ..geometry.sample import Observed
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray, UIntArray
from .statistic import Statistic


class Part(NamedTuple):
    """One response's statistic, and its residuals."""

    statistic: Statistic
    observed: Observed


def pooled_value(parts: Sequence[Part]) -> FloatArray:
    """The statistic of the data."""
    return parts[0].statistic.pooled([statistic(observed) for statistic, observed in parts])[0]


def decorrelated(design: Design) -> Design:
    """The responses of a linear model, replaced by the nearest ones whose null residuals are uncorrelated."""
    if not design.responses or design.family is not None:
        return design
    resid = np.array([part.null_resid / norm(part.null_resid) for part in design.parts])
    values, vectors = np.linalg.eigh(resid @ resid.T)
    real = values > 1e-10 * values[-1]
    if 2 * real.sum() > design.controls.df:
        raise NotApplicableError(
            f"The correlations of {len(resid)} responses cannot be estimated from {design.controls.df} residual "
            "degrees of freedom. Test at most half as many, such as their leading principal components."
        )
    whitened = (vectors[:, real] / np.sqrt(values[real])) @ vectors[:, real].T @ resid
    responses = tuple(each._replace(y=y, steps=None) for each, y in zip(design.responses, whitened, strict=True))
    return replace(design, y=whitened[0], steps=None, responses=responses, value=None)


class _SameCoins(Sampler):
    def __init__(self, statistic: Statistic, samplers: Sequence[Sampler]) -> None:
        self.statistic, self.samplers = statistic, samplers
        self.coins, self.width, self.batch_floats = samplers[0].coins, samplers[0].width, samplers[0].batch_floats
        self.work = sum(sampler.work for sampler in samplers)

    def __call__(self, coins: UIntArray, normals: FloatArray) -> FloatArray:
        return self.statistic.pooled([sampler(coins, normals) for sampler in self.samplers])


class _SameSeed:
    def __init__(self, statistic: Statistic, sources: Sequence[Source]) -> None:
        self.statistic, self.sources, self.work = statistic, sources, sum(source.work for source in sources)

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        seed = rng.integers(2**63)
        return self.statistic.pooled([source.draws(count, np.random.default_rng(seed)) for source in self.sources])


def joined(statistic: Statistic, sources: Sequence[Source]) -> Source:
    """The draws of the pooled statistic, from a source for each response."""
    if len(sources) == 1:
        return sources[0]
    samplers = [source for source in sources if isinstance(source, Sampler)]
    return _SameCoins(statistic, samplers) if samplers else _SameSeed(statistic, sources)
