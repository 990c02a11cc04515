"""The adapters of linearmodels' PanelOLS, AbsorbingLS and instrumental-variable estimators.

The library pairs its inputs by position, and scales the weights to a mean of one. It numbers the rows of arrays, and
those numbers are no labels.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..data.frames import Labels
from ..data.terms import terms_of_columns
from ..shared.types import FloatArray
from .foreign import Foreign, ForeignFit, InstrumentalFit
from .source import Source

_DECLARE = "For groups of rows, such as the panel's units, refit with cov_type='clustered'."
# Each kind of covariance in statsmodels' words, and all of linearmodels' names for it.
_COV_TYPES = {
    "nonrobust": ("unadjusted", "homoskedastic", "homo", "conventional", "homoskedasticcovariance"),
    "HC1": ("robust", "heteroskedastic", "hccm", "heteroskedasticcovariance"),
    "cluster": ("clustered", "one-way", "onewayclusteredcovariance"),
}


class LinearModelsFit(ForeignFit):
    declare = _DECLARE


class LinearModelsIVFit(InstrumentalFit):
    declare = _DECLARE


def linearmodels_fit(results: Any, argument: str) -> ForeignFit:
    if not hasattr(results, "params"):
        raise TypeError(f"{argument} must be a fitted result, not {type(results).__name__}. Call .fit() on it first.")
    model, name = results.model, type(results.model).__name__
    if name == "PanelOLS":
        return _panel(results)
    if name == "AbsorbingLS" and not model._interaction_list and not model._absorb_inter.cont.shape[1]:
        foreign = _of_columns(results, [model.exog], model._absorb_inter.cat)
        return LinearModelsFit(foreign, _source(model, foreign))
    if name in ("IV2SLS", "IVLIML", "IVGMM", "IVGMMCUE"):
        foreign = _of_columns(results, [model.exog, model.endog], pd.DataFrame())
        moments = model.instruments.ndarray.T @ (model.weights.ndarray.ravel() * foreign.resid)
        instruments = _frame(model.instruments)
        return LinearModelsIVFit(foreign, _source(model, foreign), list(model.endog.cols), instruments, moments)
    raise TypeError(
        "Of linearmodels, only PanelOLS and AbsorbingLS with categorical effects are supported, and its IV "
        f"estimators in iv_ci. This is {name}. Use statsmodels_hd.ols(formula, data, absorb=[...])."
    )


def _panel(results: Any) -> ForeignFit:
    model = results.model
    y = model.dependent.dataframe.iloc[:, 0]
    effects = [y.index.get_level_values(at) for at, has in enumerate([model.entity_effects, model.time_effects]) if has]
    if model.other_effects:
        effects += [column for _, column in model._other_effect_cats.dataframe.items()]
    used = np.array(model.not_null)
    if model._singleton_index is not None:
        used[used] = ~model._singleton_index
    cov_type, clusters = _covariance(results._cov_type, getattr(results._deferred_cov.__self__, "_clusters", None))
    foreign = Foreign(
        name="PanelOLS",
        y=y,
        x=model.exog.dataframe[results.params.index],
        estimates=results.params.to_numpy(),
        resid=results.idiosyncratic.to_numpy().ravel(),
        effects=_named_apart(effects),
        weights=_weights(model.weights.values2d),
        cov_type=cov_type,
        clusters=clusters,
        row_labels=y.index,
        dropped=np.flatnonzero(~used),
    )
    return LinearModelsFit(foreign, _source(model, foreign))


def _of_columns(results: Any, regressors: list[Any], effects: pd.DataFrame) -> Foreign:
    """A fit of the estimators that take each kind of variable as an array or a frame of its own."""
    model = results.model
    parts = [model.dependent, *regressors]
    indexes = [part.pandas.index for part in parts if isinstance(part.original, pd.Series | pd.DataFrame)]
    cov_type, clusters = _covariance(results.cov_type, results.cov_config.get("clusters"))
    return Foreign(
        name=type(model).__name__,
        y=_frame(model.dependent).iloc[:, 0],
        x=pd.concat([_frame(part) for part in regressors], axis=1)[results.params.index],
        estimates=results.params.to_numpy(),
        resid=results.resids.to_numpy(),
        effects=effects,
        weights=_weights(model.weights.ndarray),
        cov_type=cov_type,
        clusters=clusters,
        row_labels=indexes[0] if indexes and all(index.equals(indexes[0]) for index in indexes) else None,
        dropped=np.flatnonzero(model._drop_locs),
    )


def _frame(data: Any) -> pd.DataFrame:
    """The numbers that the library computed with, without their row labels."""
    return pd.DataFrame(data.ndarray, columns=data.cols, copy=False)


def _weights(values: FloatArray) -> FloatArray | None:
    return values if np.ptp(values) else None


def _named_apart(effects: list[Any]) -> pd.DataFrame:
    """A factor may have no name, or that of another."""
    columns: dict[Any, Any] = {}
    for at, labels in enumerate(effects, 1):
        columns[f"factor{at}" if labels.name is None or labels.name in columns else labels.name] = labels.array
    return pd.DataFrame(columns)


def _covariance(name: str, clusters: Any) -> tuple[str, Any]:
    cov_type = next((kind for kind, names in _COV_TYPES.items() if name.lower() in names), None)
    if cov_type is None:
        raise TypeError(f"The covariance {name!r} is not supported. {_DECLARE}")
    return ("HC1", None) if cov_type == "cluster" and clusters is None else (cov_type, clusters)


def _source(model: Any, foreign: Foreign) -> Callable[[Model], Source]:
    """A model from a formula keeps the columns that it made, and not the data."""
    terms = terms_of_columns(foreign.x.columns) if getattr(model, "formula", None) else {}
    return partial(_ColumnsSource, labels=Labels.NONE if foreign.row_labels is None else Labels.OWN, terms=terms)


class _ColumnsSource(Source):
    def __init__(self, model: Model, labels: Labels, terms: dict[str, list[str]]) -> None:
        super().__init__(model)
        self.labels, self.terms = labels, terms
        self.partial = (
            "linearmodels keeps only the columns that the model uses, so pass the values of any others themselves."
        )
