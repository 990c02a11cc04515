"""The adapter of a fit with absorbed effects."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from ..data.labels import Factor, largest_first
from ..geometry.effects import Effects, count_connected
from ..shared.messages import plural
from ..shared.types import FloatArray
from .fit import Fit


class AbsorbedFit(Fit):
    @cached_property
    def whitener(self) -> FloatArray | None:
        return np.sqrt(self.model.weights) if self.model.weighted else None

    @cached_property
    def factors(self) -> dict[Hashable, Factor]:
        return {name: Factor(*factor) for name, factor in self.model.factors.items()}

    @property
    def estimates(self) -> FloatArray:
        """One solution of the normal equations, also where the results show NaN for aliased columns."""
        return np.asarray(vars(self.results)["params"], dtype=float)

    def effects(self, names: Sequence[Hashable]) -> Effects:
        return self.model.effects(names)

    @property
    def notes(self) -> list[str]:
        return self.model.notes


def describe_factors(factors: dict[Hashable, Factor]) -> list[str]:
    """What was absorbed, and what a reader should know of it."""
    sizes = ", ".join(f"{name} ({plural(len(factor.levels), 'level')})" for name, factor in factors.items())
    notes, (largest, *others) = [f"Absorbed: {sizes}."], largest_first(factors)
    if alone := int(np.any([np.bincount(codes)[codes] == 1 for codes, _ in factors.values()], axis=0).sum()):
        notes.append(f"Singletons: {plural(alone, 'row')} alone in a level. They are kept, and are fitted exactly.")
    for name in others:
        if (sets := count_connected(factors[largest].codes, factors[name].codes)) > 1:
            notes.append(f"{largest} and {name} fall into {sets} disconnected sets, whose effects do not compare.")
    return notes
