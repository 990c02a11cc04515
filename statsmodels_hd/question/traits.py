"""Two traits, measured on samples that may overlap, and the relationship matrix of all those samples."""

from dataclasses import dataclass
from typing import NamedTuple

from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes
from ..shared.types import FloatArray, IntArray


class Trait(NamedTuple):
    name: str
    # What the model's columns leave of it, with a variance of one.
    resid: FloatArray
    controls: Residualizer
    # The place of each of its rows in the relationship matrix.
    samples: IntArray


@dataclass(frozen=True, eq=False)
class Traits:
    first: Trait
    second: Trait
    kinship: FloatArray
    markers: int
    notes: Notes

    @property
    def shared(self) -> int:
        """How many samples have both."""
        return len(self.first.samples) + len(self.second.samples) - len(self.kinship)
