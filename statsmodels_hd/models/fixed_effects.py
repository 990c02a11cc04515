"""The absorbed effects themselves, in the normalization that a formula's dummies have."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..data.labels import Factor, largest_first
from ..geometry.effects import Effects, connected_sets
from ..shared.messages import warn
from ..shared.types import FloatArray

NORMALIZATION = (
    "The first factor's effects hold the intercept. Each other factor's first level is zero, in each set of levels "
    "that it forms with the first factor."
)


def fixed_effects(factors: dict[Hashable, Factor], sums: FloatArray) -> dict[Hashable, pd.Series]:
    """`sums` has the sum of each row's effects."""
    order = largest_first(factors)
    effects = Effects([factors[name].codes for name in order], np.ones(len(sums)))
    solution = effects.coefficients(sums[:, None])[:, 0]
    found = {name: solution[span] for name, span in zip(order, effects.spans, strict=False)}

    first, *others = factors
    pinned = 0
    for name in others:
        codes, sets = factors[name].codes, connected_sets(factors[first].codes, factors[name].codes)
        reference = pd.Series(codes).groupby(sets).transform("min").to_numpy()
        shifts = found[name][reference]
        # A level that occurs in several rows is shifted once.
        found[name][codes] -= shifts
        found[first][factors[first].codes] += shifts
        pinned += len(np.unique(sets))
    if effects.rank < effects.width - pinned:
        warn(
            "These factors are tied together in further ways, so only sums of their effects are identified. The "
            "effects shown are one solution of many."
        )

    series = {name: pd.Series(found[name], factors[name].levels.rename(name), name=name) for name in factors}
    for each in series.values():
        each.attrs["normalization"] = NORMALIZATION
    return series
