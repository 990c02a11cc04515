"""The question of `variance_components`, which needs the whole model's equations in place of a tested block."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from ..dependence.base import Dependence
from ..geometry.effects import Effects
from ..shared.messages import Notes
from ..shared.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Panel:
    """A whitened response, its whole model as sparse equations, and the positions of some terms' coefficients."""

    response: str
    y: FloatArray
    effects: Effects
    factors: dict[Hashable, IntArray]
    terms: dict[Hashable, IntArray]
    row_labels: pd.Index
    dependence: Dependence
    notes: Notes
