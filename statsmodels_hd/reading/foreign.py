"""The adapters of other packages' fits: linearmodels and pyfixest. Both are optional, and nothing is refitted."""

from collections.abc import Hashable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..data.labels import Factor
from ..question.applicability import INSTRUMENTAL
from ..shared.types import FloatArray
from .absorbed import describe_factors
from .fit import Fit
from .source import Source

# Their names for the kinds of covariance, and statsmodels'.
_COV_TYPES = dict.fromkeys(["unadjusted", "homoskedastic", "iid"], "nonrobust")
_COV_TYPES |= dict.fromkeys(["robust", "heteroskedastic", "hetero", "clustered", "crv"], "HC1")


class _ForeignFit(Fit):
    """Its weights, labels and clusters follow its rows, whatever their own index."""

    @property
    def whitened_by(self) -> str:
        return "weighted"

    def _hold(
        self,
        y: pd.DataFrame,
        x: pd.DataFrame,
        labels: pd.DataFrame,
        weights: Any,
        dropped: Any,
        cov_type: str,
        clusters: Any,
    ) -> None:
        """`dropped` has the positions of the rows that the fit was given and did not use."""
        if cov_type.lower() not in _COV_TYPES:
            raise TypeError(f"The covariance {cov_type!r} is not supported. {self.declare}")
        declared = _COV_TYPES[cov_type.lower()] if clusters is None else "cluster"
        # statsmodels' base class only holds the data and their names.
        holder = Model(y.iloc[:, 0], x, hasconst=None if labels.empty else False)
        holder.data.missing_row_idx = sorted(dropped)
        super().__init__(SimpleNamespace(model=holder, cov_type=declared, cov_kwds={"groups": np.asarray(clusters)}))
        self._labels, self._weights = labels, np.asarray(weights, dtype=float).ravel()

    @cached_property
    def whitener(self) -> FloatArray | None:
        return np.sqrt(self._weights) if np.ptp(self._weights) else None

    @cached_property
    def factors(self) -> dict[Hashable, Factor]:
        return {name: Factor.of(column) for name, column in self._labels.items()}

    @cached_property
    def notes(self) -> list[str]:  # type: ignore[override]
        return describe_factors(self.factors) if self.factors else []


class LinearModelsFit(_ForeignFit):
    declare = "For groups of rows, such as the panel's units, refit with cov_type='clustered'."

    def __init__(self, results: Any) -> None:
        model, kind = results.model, type(results.model).__name__
        if kind == "PanelOLS":
            y, x, weights = (part.dataframe for part in (model.dependent, model.exog, model.weights))
            labels = y.index.to_frame().loc[:, [model.entity_effects, model.time_effects]]
            if model.other_effects:
                labels = pd.concat([labels, model._other_effect_cats.dataframe.set_axis(y.index)], axis=1)
            cov_type, clusters = results._cov_type, getattr(results._deferred_cov.__self__, "_clusters", None)
            dropped = ~model.not_null
        elif kind == "AbsorbingLS" and not model._interaction_list and not model._absorb_inter.cont.shape[1]:
            y, x, weights = (part.pandas for part in (model.dependent, model.exog, model.weights))
            labels, cov_type, clusters = model._absorb_inter.cat, results.cov_type, results.cov_config.get("clusters")
            dropped = model._drop_locs
        else:
            raise TypeError(
                "Of linearmodels, only PanelOLS and AbsorbingLS with categorical effects are supported, and its IV "
                f"estimators in iv_ci. This is {kind}. Use statsmodels_hd.ols(formula, data, absorb=[...])."
            )
        clusters = clusters if cov_type.lower() == "clustered" else None
        self._hold(y, x[results.params.index], labels, weights, np.flatnonzero(dropped), cov_type, clusters)


class InstrumentalFit(_ForeignFit):
    """IV2SLS, IVLIML, IVGMM and IVGMMCUE of linearmodels. Only their data are used."""

    kind, declare = INSTRUMENTAL, LinearModelsFit.declare

    def __init__(self, results: Any) -> None:
        model = results.model
        y, x = model.dependent.pandas, pd.concat([model.exog.pandas, model.endog.pandas], axis=1)
        self.endogenous, self.instruments = list(model.endog.cols) or None, model.instruments.pandas
        clusters = results.cov_config.get("clusters") if results.cov_type == "clustered" else None
        self._hold(y, x, y.iloc[:, :0], model.weights.ndarray, np.flatnonzero(model.isnull), results.cov_type, clusters)


class FixestFit(_ForeignFit):
    """pyfixest's `feols`. It numbers the rows anew, so outside data are matched to it by position."""

    declare = "For groups of rows, refit with vcov={'CRV1': 'group'}."

    def __init__(self, results: Any) -> None:
        refused = {
            "Only the results of feols are supported": type(results).__name__ != "Feols",
            "A fit with lean=True or store_data=False has no data": not hasattr(results, "_data"),
            "Frequency weights are not supported": getattr(results, "_weights_type", "") == "fweights",
            "A fit on a split of the sample is not supported": getattr(results, "_sample_split_var", None) is not None,
        }
        if any(refused.values()):
            raise TypeError(
                f"{max(refused, key=refused.__getitem__)}. Fit one model with pyfixest.feols(formula, data), without "
                "instruments. For those, pass instruments= to iv_ci."
            )
        data, names = results._data, [str(name) for name in results._coefnames] * (not results._X_is_empty)
        labels = data.iloc[:, :0] if results._fe is None else results._fe.set_axis(data.index)
        labels = labels.rename(columns=lambda name: name.removeprefix("__fixed_effect__(").removesuffix(")"))
        y = results._Y_untransformed.set_axis(data.index)
        clusters = results._cluster_df.iloc[:, : len(results._clustervar)] if results._is_clustered else None
        x = _regressors(results, names).set_axis(data.index)
        self._hold(y, x, labels, results._weights, results._na_index, results._vcov_type, clusters)
        self.model.data.frame, self.model.data.numbered = data, True
        self.source = Source(self.model)


def _regressors(results: Any, names: list[str]) -> pd.DataFrame:
    """pyfixest keeps them only demeaned, which would move their share of the effects. So they are evaluated again."""
    if set(names) <= set(results._data.columns):
        return results._data[names].astype(float)
    try:
        from pyfixest.estimation.formula.model_matrix import create_model_matrix

        options = {"drop_intercept": results._drop_intercept, "context": results._context}
        found = create_model_matrix(results.FixestFormula, results._data.copy(), **options).independent[names]
        demeaned = np.asarray(results._X_untransformed)
        weighted = demeaned * results._weights
        if not np.allclose(np.sum(found.to_numpy() * weighted, axis=0), np.sum(demeaned * weighted, axis=0), rtol=1e-3):
            raise ValueError("they depend on the rows that were dropped")
        return found
    except Exception as error:  # The formula's own functions may fail in any way.
        raise TypeError(
            f"The regressors of this pyfixest fit cannot be evaluated again ({error}). Make them columns of the data, "
            "or fit the model with statsmodels_hd.ols(formula, data, absorb=[...])."
        ) from error


def foreign_fit(results: Any) -> Fit | None:
    package = type(results).__module__.partition(".")[0]
    if package == "pyfixest":
        return FixestFit(results)
    if package == "linearmodels" and hasattr(results, "params"):
        instrumental = type(results.model).__name__ in ("IV2SLS", "IVLIML", "IVGMM", "IVGMMCUE")
        return (InstrumentalFit if instrumental else LinearModelsFit)(results)
    return None
