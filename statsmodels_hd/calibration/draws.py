"""A statistic under the null hypothesis, as a function of independent uniform and normal numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..shared.memory import batches
from ..shared.progress import tracked
from ..shared.types import FloatArray, IntArray, UIntArray
from ..shared.uniforms import uniforms
from .gaussian_tail import GaussianTail


class Draws(ABC):
    """Values have the shape (draw, test, member), as those of `Forms`."""

    # How many numbers of each kind one draw takes.
    n_uniforms: int = 0
    n_normals: int = 0
    # About how many multiplications it costs, and how many numbers it takes up on its way.
    work: float = 0.0
    width: int
    # About how many numbers a batch of draws should hold.
    batch_floats: int = 2**17

    @abstractmethod
    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        """The statistics for each row of uniforms and normals."""

    def batches(self, count: int) -> Iterator[slice]:
        """They fit the processor's cache, unless that leaves too few rows for a fast matrix product."""
        return batches(count, self.width, self.batch_floats, max(min(256, 2**23 // self.width), 1))

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        sizes = (batch.stop - batch.start for batch in tracked(self.batches(count), count, "draws"))
        return np.concatenate(
            [self(uniforms(rng, size, self.n_uniforms), rng.standard_normal((size, self.n_normals))) for size in sizes]
        )

    def adjusted(self, values: FloatArray) -> FloatArray:
        """The draws made so far, as they are compared with the data."""
        return values

    def tail(self, member: int) -> GaussianTail | None:
        """That of a member of the only test, if there is one in closed form."""
        return None

    def take(self, tests: IntArray) -> "Draws":
        """Those of some of the tests."""
        return self


@dataclass(eq=False)
class FunctionDraws(Draws):
    """Of one statistic, which `function` computes for each row of uniforms and normals."""

    function: Callable[[UIntArray, FloatArray], FloatArray]
    width: int
    n_uniforms: int = 0
    n_normals: int = 0
    work: float = 0.0

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        values = self.function(uniforms, normals)
        return values.reshape(len(values), 1, -1)


class PooledDraws(Draws):
    """Several responses take the same numbers, which keeps their dependence, and pool their statistics."""

    def __init__(self, parts: Sequence[Draws], pool: Callable[[Sequence[FloatArray]], FloatArray]) -> None:
        self.parts, self.pool, self.work = parts, pool, sum(part.work for part in parts)
        self.n_uniforms, self.n_normals = parts[0].n_uniforms, parts[0].n_normals
        self.width, self.batch_floats = parts[0].width, parts[0].batch_floats

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        return self.pool([part(uniforms, normals) for part in self.parts])
