"""Tail probabilities far beyond the reach of plain draws, by multilevel splitting (Au and Beck 2001).

The tail is a product of moderate conditional probabilities. Markov chains that stay above one level tell how often the
next is passed, and the states that pass it start the next chains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..shared.memory import batches, require
from ..shared.types import FloatArray, UIntArray
from .resampling import tie_threshold, toss
from .sampler import Sampler

SMALLEST = 1e-16
AT_THE_END = f"The p-value is below {SMALLEST:g}, where the search of the tail ends."
_CHAINS = 400
_PASSING = 0.1
_ACCEPTANCE = 0.4
# Above a large tie, the chains run until this many states have passed it, or for this many rounds.
_ENOUGH, _MOST_ROUNDS = 150, 100


class States(NamedTuple):
    coins: UIntArray
    normals: FloatArray
    values: FloatArray

    def take(self, which: np.ndarray) -> "States":
        return States(*(part[which] for part in self))


def _joined(parts: list[States]) -> States:
    return States(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class _Chains:
    """Chains whose moves redraw a share of the coins, and of each normal's variance."""

    def __init__(self, sampler: Sampler, read: Callable[[FloatArray], FloatArray], rng: np.random.Generator) -> None:
        self.sampler, self.read, self.rng = sampler, read, rng
        self.share, self.evaluations = 1.0, 0
        states = _CHAINS * sampler.chain_steps * (sampler.coins / 2 + sampler.normals)
        require(2 * states, "Following a p-value into the far tail", "Give n_resamples a number.")
        shapes = (_CHAINS, sampler.coins), (_CHAINS, sampler.normals)
        self.states = States(np.zeros(shapes[0], np.uint32), np.zeros(shapes[1]), np.zeros(_CHAINS))

    def step(self, level: float) -> States:
        rng, (coins, normals, _) = self.rng, self.states
        if self.share == 1:
            coins = toss(rng, *coins.shape)
        else:
            coins, count = coins.copy(), round(self.share * coins.size)
            coins.ravel()[rng.integers(0, coins.size, count)] = toss(rng, 1, count)[0]
        normals = np.sqrt(1 - self.share) * normals + np.sqrt(self.share) * rng.standard_normal(normals.shape)
        parts = batches(_CHAINS, self.sampler.width, self.sampler.batch_floats, 16)
        values = np.concatenate([self.read(self.sampler(coins[rows], normals[rows])) for rows in parts], dtype=float)
        refused = ~(values >= level)
        proposal = States(coins, normals, values)
        for new, old in zip(proposal, self.states, strict=True):
            new[refused] = old[refused]
        self.states, self.evaluations = proposal, self.evaluations + _CHAINS
        least = 0.5 / max(self.sampler.coins, 200 * bool(self.sampler.normals))
        self.share = float(np.clip(self.share * np.exp(1 - refused.mean() - _ACCEPTANCE), least, 1.0))
        return proposal

    def run(self, level: float) -> States:
        return _joined([self.step(level) for _ in range(self.sampler.chain_steps)])


def far_tail(
    sampler: Sampler, observed: float, rng: np.random.Generator, member: int | None = None
) -> tuple[float, int]:
    """P(statistic >= observed), at least `SMALLEST`, and the number of evaluations that it took.

    If the draws cannot reach the observed value, it is the chance of the most extreme one that they can.
    """
    chains = _Chains(sampler, lambda values: values if member is None else values[:, member], rng)
    level, probability, typical = -np.inf, 1.0, 0.0
    while probability > SMALLEST:
        visited = chains.run(level)
        total = len(visited.values)
        typical = typical or float(np.nanmedian(np.abs(visited.values)))
        target = float(tie_threshold(observed, typical))
        quantile = np.sort(visited.values)[round((1 - _PASSING) * total)]
        # The next level lies just above any tie, so that each level makes progress.
        following = min(-float(tie_threshold(-quantile, typical)), target)
        passed = [visited.take(visited.values >= following)]
        for _ in range(_MOST_ROUNDS):
            if sum(len(part.values) for part in passed) >= _ENOUGH:
                break
            visited = chains.run(level)
            passed.append(visited.take(visited.values >= following))
        seeds = _joined(passed)
        if not len(seeds.values):
            break
        probability *= len(seeds.values) / (total * len(passed))
        if following == target:
            break
        level = following
        chains.states = seeds.take(np.resize(rng.permutation(len(seeds.values)), _CHAINS))
    return max(probability, SMALLEST), chains.evaluations
