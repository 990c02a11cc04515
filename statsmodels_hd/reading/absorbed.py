"""The adapter of fits with absorbed effects, ours and those of linearmodels."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from ..shared.types import FloatArray, IntArray
from .fit import Fit


class AbsorbedFit(Fit):
    @cached_property
    def whitener(self) -> FloatArray | None:
        return np.sqrt(self.model.weights) if self.model.weighted else None

    @property
    def factors(self) -> dict[Hashable, tuple[IntArray, pd.Index]]:
        return self.model.factors

    @property
    def notes(self) -> list[str]:
        return self.model.notes


def from_linearmodels(results: Any) -> Results:
    """The same model as a fit of ours, with the same kind of covariance."""
    from ..models.ols import OLS  # Its results import the methods, and so this module.

    model, kind = results.model, type(results.model).__name__
    if kind == "PanelOLS":
        y, x, weights = (part.dataframe for part in (model.dependent, model.exog, model.weights))
        labels = y.index.to_frame().loc[:, [model.entity_effects, model.time_effects]]
        if model.other_effects:
            labels = pd.concat([labels, model._other_effect_cats.dataframe], axis=1)
        estimator = results._deferred_cov.__self__
        cov_type, clusters = results._cov_type.lower(), getattr(estimator, "_clusters", None)
    elif kind == "AbsorbingLS" and not model._interaction_list and not model._absorb_inter.cont.shape[1]:
        y, x, weights = (part.pandas for part in (model.dependent, model.exog, model.weights))
        labels, cov_type, clusters = model._absorb_inter.cat, results.cov_type, results.cov_config.get("clusters")
        labels = labels.set_axis(y.index)
    else:
        raise TypeError(
            "Of linearmodels, only PanelOLS and AbsorbingLS with categorical effects are supported, and this is "
            f"{kind}. Fit the model with statsmodels_hd.ols(formula, data, absorb=[...])."
        )
    options: dict[str, Any] = {"cov_type": "nonrobust" if cov_type in ("unadjusted", "homoskedastic") else "HC1"}
    if cov_type == "clustered" and clusters is not None:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": np.asarray(clusters)}}
    elif cov_type not in ("unadjusted", "homoskedastic", "robust", "heteroskedastic", "clustered"):
        raise TypeError(f"The covariance {cov_type!r} of linearmodels is not supported. Cluster by the panel's units.")
    weights = weights.iloc[:, 0] if np.ptp(weights.to_numpy()) else None
    if not labels.shape[1] and weights is not None:
        raise TypeError("A weighted fit of linearmodels without effects is not supported. Use statsmodels' WLS.")
    absorbed = {"absorb": labels, "weights": weights} if labels.shape[1] else {}
    return OLS(y.iloc[:, 0], x, **absorbed).fit(**options)._results
