"""The question of `iv_ci`."""

from dataclasses import dataclass

from ..shared.types import FloatArray
from .design import Design


@dataclass(frozen=True, eq=False)
class Instrumented:
    """The design's block holds the instruments, and its controls the model's other columns. `x` is whitened too."""

    design: Design
    name: str
    x: FloatArray
