"""Tail probabilities far beyond the reach of plain draws, by multilevel splitting (Au and Beck 2001).

The tail is a product of moderate conditional probabilities. Markov chains that stay above one level tell how often the
next is passed, and the states that pass it start the next chains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..shared.memory import batches, require
from ..shared.types import TINY, FloatArray, UIntArray
from ..shared.uniforms import uniforms
from .draws import Draws
from .ranks import tie_threshold

# The search ends here, which takes some 100,000 evaluations.
_DEEPEST = 1e-16
# The chains, their moves at each level, and the share that passes to the next. They trade time against an error of
# about 0.2 in log10 p at 1e-12.
_CHAINS, _MOVES, _PASSING = 400, 15, 0.1
_ACCEPTANCE = 0.4
# Above a large tie, the chains run until this many states have passed it, or for this many rounds.
_ENOUGH, _MOST_ROUNDS = 150, 100


class States(NamedTuple):
    numbers: UIntArray
    normals: FloatArray
    values: FloatArray

    def take(self, which: np.ndarray) -> "States":
        return States(*(part[which] for part in self))


def _joined(parts: list[States]) -> States:
    return States(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class _Chains:
    """Chains whose moves redraw a share of the uniforms, and of each normal's variance."""

    def __init__(self, draws: Draws, read: Callable[[FloatArray], FloatArray], rng: np.random.Generator) -> None:
        self.draws, self.read, self.rng = draws, read, rng
        self.share, self.evaluations = 1.0, 0
        states = _CHAINS * _MOVES * (draws.n_uniforms / 2 + draws.n_normals)
        require(2 * states, "Following a p-value into the far tail", "Give n_resamples a number.")
        shapes = (_CHAINS, draws.n_uniforms), (_CHAINS, draws.n_normals)
        self.states = States(np.zeros(shapes[0], np.uint32), np.zeros(shapes[1]), np.zeros(_CHAINS))

    def step(self, level: float) -> States:
        rng, (numbers, normals, _) = self.rng, self.states
        if self.share == 1:
            numbers = uniforms(rng, *numbers.shape)
        else:
            numbers, count = numbers.copy(), round(self.share * numbers.size)
            numbers.ravel()[rng.integers(0, numbers.size, count)] = uniforms(rng, 1, count)[0]
        normals = np.sqrt(1 - self.share) * normals + np.sqrt(self.share) * rng.standard_normal(normals.shape)
        parts = batches(_CHAINS, self.draws.width, self.draws.batch_floats, 16)
        values = np.concatenate([self.read(self.draws(numbers[rows], normals[rows])) for rows in parts], dtype=float)
        refused = ~(values >= level)
        proposal = States(numbers, normals, values)
        for new, old in zip(proposal, self.states, strict=True):
            new[refused] = old[refused]
        self.states, self.evaluations = proposal, self.evaluations + _CHAINS
        least = 0.5 / max(self.draws.n_uniforms, 200 * bool(self.draws.n_normals))
        self.share = float(np.clip(self.share * np.exp(1 - refused.mean() - _ACCEPTANCE), least, 1.0))
        return proposal

    def run(self, level: float) -> States:
        return _joined([self.step(level) for _ in range(_MOVES)])


def far_tail(draws: Draws, observed: float, rng: np.random.Generator, member: int = 0) -> tuple[float, int]:
    """P(statistic >= observed), and the number of evaluations that it took.

    If the draws cannot reach the observed value, it is the chance of the most extreme one that they can. Beyond
    the end of the search it is a bound: the root of the statistic is taken to have a tail that is at most exponential.
    """
    chains = _Chains(draws, lambda values: values[:, 0, member], rng)
    level, probability, typical, median = -np.inf, 1.0, 0.0, 0.0
    while probability > _DEEPEST:
        visited = chains.run(level)
        total = len(visited.values)
        if not typical:
            typical, median = float(np.nanmedian(np.abs(visited.values))), float(np.nanmedian(visited.values))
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
    else:
        probability **= np.sqrt((observed - median) / (level - median))
    return max(probability, TINY), chains.evaluations
