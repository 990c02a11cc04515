"""The adapters of fits with absorbed effects: ours, and those of linearmodels."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..data.labels import Factor, largest_first
from ..geometry.effects import Effects, connected_sets
from ..shared.messages import plural
from ..shared.types import FloatArray
from .fit import Fit

# linearmodels' names for the kinds of covariance, and statsmodels'.
_COV_TYPES = {"unadjusted": "nonrobust", "homoskedastic": "nonrobust", "robust": "HC1", "heteroskedastic": "HC1"}


class AbsorbedFit(Fit):
    @cached_property
    def whitener(self) -> FloatArray | None:
        return np.sqrt(self.model.weights) if self.model.weighted else None

    @cached_property
    def factors(self) -> dict[Hashable, Factor]:
        return {name: Factor(*factor) for name, factor in self.model.factors.items()}

    def effects(self, names: Sequence[Hashable]) -> Effects:
        return self.model.effects(names)

    @property
    def notes(self) -> list[str]:
        return self.model.notes


class LinearModelsFit(Fit):
    """PanelOLS and AbsorbingLS. Their weights, labels and clusters follow their rows, whatever their own index."""

    declare = "For groups of rows, such as the panel's units, refit with cov_type='clustered'."

    def __init__(self, results: Any) -> None:
        model, kind = results.model, type(results.model).__name__
        if kind == "PanelOLS":
            y, x, weights = (part.dataframe for part in (model.dependent, model.exog, model.weights))
            labels = y.index.to_frame().loc[:, [model.entity_effects, model.time_effects]]
            if model.other_effects:
                labels = pd.concat([labels, model._other_effect_cats.dataframe.set_axis(y.index)], axis=1)
            cov_type, clusters = results._cov_type.lower(), getattr(results._deferred_cov.__self__, "_clusters", None)
            dropped = ~model.not_null
        elif kind == "AbsorbingLS" and not model._interaction_list and not model._absorb_inter.cont.shape[1]:
            y, x, weights = (part.pandas for part in (model.dependent, model.exog, model.weights))
            labels, cov_type, clusters = model._absorb_inter.cat, results.cov_type, results.cov_config.get("clusters")
            dropped = model._drop_locs
        else:
            raise TypeError(
                "Of linearmodels, only PanelOLS and AbsorbingLS with categorical effects are supported, and this is "
                f"{kind}. Fit the model with statsmodels_hd.ols(formula, data, absorb=[...])."
            )
        if cov_type not in (*_COV_TYPES, "clustered"):
            raise TypeError(
                f"The covariance {cov_type!r} of linearmodels is not supported. Cluster by the panel's units, with "
                "cov_type='clustered'."
            )
        declared = "cluster" if cov_type == "clustered" and clusters is not None else _COV_TYPES.get(cov_type, "HC1")
        # statsmodels' base class only holds the data and their names.
        holder = Model(y.iloc[:, 0], x[results.params.index], hasconst=None if labels.empty else False)
        holder.data.missing_row_idx = np.flatnonzero(dropped).tolist()
        super().__init__(SimpleNamespace(model=holder, cov_type=declared, cov_kwds={"groups": np.asarray(clusters)}))
        self._labels, self._weights = labels, weights.to_numpy(dtype=float).ravel()

    @cached_property
    def whitener(self) -> FloatArray | None:
        return np.sqrt(self._weights) if np.ptp(self._weights) else None

    @cached_property
    def factors(self) -> dict[Hashable, Factor]:
        return {name: Factor.of(column) for name, column in self._labels.items()}

    @cached_property
    def notes(self) -> list[str]:  # type: ignore[override]
        return describe_factors(self.factors) if self.factors else []


def describe_factors(factors: dict[Hashable, Factor]) -> list[str]:
    """What was absorbed, and what a reader should know of it."""
    sizes = ", ".join(f"{name} ({plural(len(factor.levels), 'level')})" for name, factor in factors.items())
    notes, (largest, *others) = [f"Absorbed: {sizes}."], largest_first(factors)
    if alone := int(np.any([np.bincount(codes)[codes] == 1 for codes, _ in factors.values()], axis=0).sum()):
        notes.append(f"Singletons: {plural(alone, 'row')} alone in a level. They are kept, and are fitted exactly.")
    for name in others:
        if (sets := len(np.unique(connected_sets(factors[largest].codes, factors[name].codes)))) > 1:
            notes.append(f"{largest} and {name} fall into {sets} disconnected sets, whose effects do not compare.")
    return notes
