"""The adapters of pyfixest's `feols`, with or without instruments, and of its `fepois`.

The library numbers the rows anew, keeps only those that it used, and holds the regressors only without their effects.
So the columns are evaluated again from its data, with the centres and the knots that its formula has stored.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..data.frames import Labels, Variables
from ..data.terms import mentioned
from ..shared.messages import NotApplicableError
from .foreign import Foreign, ForeignFit, InstrumentalFit
from .poisson import ForeignPoissonFit
from .source import Source

_DECLARE = "For groups of rows, refit with vcov={'CRV1': 'group'}."
_COV_TYPES = {"iid": "nonrobust", "hetero": "HC1", "CRV": "cluster"}
_OWN_FIT = "statsmodels_hd.ols(formula, data, absorb=[...])"


class FixestFit(ForeignFit):
    declare = _DECLARE


class FixestIVFit(InstrumentalFit):
    declare = _DECLARE


class FixestPoissonFit(ForeignPoissonFit):
    declare = _DECLARE


def fixest_fit(results: Any, argument: str) -> ForeignFit:
    _require_supported(results, argument)
    names, data = [str(name) for name in results._coefnames], results._data
    effects, y = _effects(results), results._Y_untransformed.iloc[:, 0]
    # A Poisson fit leaves out the separated rows later than the others, and replaces its weights by the working ones.
    separated = y.index.difference(data.index)
    weights = results._weights_df.to_numpy(dtype=float).ravel() if results._has_weights else None
    foreign = Foreign(
        name="pyfixest",
        y=y.drop(separated),
        x=_columns(results, "second_stage", names),
        estimates=results._beta_hat,
        resid=results.resid(),
        effects=effects,
        weights=weights,
        cov_type=_COV_TYPES[results._vcov_type],
        clusters=results._cluster_df.iloc[:, : len(results._clustervar)] if results._is_clustered else None,
        row_labels=data.index,
        dropped=np.array(sorted({*results._na_index, *separated}), dtype=int),
    )
    source = partial(_FixestSource, results=results, absorbed=list(foreign.effects.columns))
    if results._method == "fepois":
        return FixestPoissonFit(foreign, source, results._offset.ravel(), results._Y_hat_link)
    if not results._is_iv:
        return FixestFit(foreign, source)
    moments = pd.Series(results._Z.T @ results._u_hat, [str(name) for name in results._coefnames_z])
    moments = moments[~moments.index.isin(names)]
    endogenous = list(results._model_spec["first_stage"]["lhs"].column_names)
    instruments = _columns(results, "first_stage", list(moments.index))
    return FixestIVFit(foreign, source, endogenous, instruments, moments.to_numpy())


def _effects(results: Any) -> pd.DataFrame:
    if results._fe is None:
        return pd.DataFrame()
    if isinstance(results._fe, np.ndarray):
        return pd.DataFrame(results._fe, columns=[name.strip() for name in results._fixef.split("+")])
    return results._fe.rename(columns=lambda name: name.removeprefix("__fixed_effect__(").removesuffix(")"))


def _require_supported(results: Any, argument: str) -> None:
    kind = type(results).__name__
    if kind not in ("Feols", "Feiv", "Fepois"):
        raise TypeError(f"Of pyfixest, only single fits of feols and fepois are supported, and {argument} is a {kind}.")
    if results._method not in ("feols", "fepois", "twfe", "saturated"):
        raise TypeError(
            f"A {results._method} fit is not supported: it is the second of two stages, and its residuals do not show "
            "the noise of the first stage. Use its own standard errors, or one regression on cohort-by-time dummies."
        )
    if kind == "Fepois" and not results.convergence:
        raise NotApplicableError(
            "This fepois fit did not converge. Raise its iwls_maxiter, or use statsmodels_hd.poisson."
        )
    if not hasattr(results, "_data"):
        raise TypeError("A fit with lean=True or store_data=False has no data. Fit it again without those.")
    if results._weights_type == "fweights" and results._has_weights:
        raise TypeError("Frequency weights are not supported. Repeat the rows, or use weights_type='aweights'.")
    if results._sample_split_var is not None:
        raise TypeError("A fit on a split of the sample is not supported. Fit each part of the data by itself.")
    if results._X_is_empty:
        raise TypeError(
            f"This pyfixest fit has no regressors, and with effects alone it does not record its vcov. Use {_OWN_FIT}."
        )
    if results._vcov_type not in _COV_TYPES:
        raise TypeError(f"The covariance {results._vcov_type_detail!r} is not supported. {_DECLARE}")


def _functions(results: Any) -> dict[str, Any]:
    """What the library lets a formula call."""
    from pyfixest.estimation.formula.factor_interaction import factor_interaction
    from pyfixest.estimation.formula.utils import log

    return {"log": log, "i": factor_interaction, **results._context}


def _columns(results: Any, stage: str, names: list[str]) -> pd.DataFrame:
    data = results._data
    if set(names) - {"Intercept"} <= set(data.columns):
        return data.reindex(columns=names, fill_value=1.0).astype(float)
    try:
        spec = results._model_spec[stage]["rhs"].update(structure=None, encoder_state={})
        return spec.get_model_matrix(data, context=_functions(results), na_action="raise")[names].astype(float)
    except Exception as error:  # The formula's own functions may fail in any way.
        raise TypeError(
            f"The regressors of this pyfixest fit cannot be evaluated again ({error}), as when they need rows that it "
            f"dropped. Make them columns of the data, or fit the model with {_OWN_FIT}."
        ) from error


class _FixestSource(Source):
    def __init__(self, model: Model, results: Any, absorbed: list[Hashable]) -> None:
        super().__init__(model)
        formula, spec = results.FixestFormula, results._model_spec["second_stage"]["rhs"]
        self.data, self.labels, self.by_formulaic = results._data, Labels.NUMBERS, True
        # Absorbed effects hold the intercept, so that a factor has a reference level beside them.
        self.formula = formula.second_stage + (" + 1" if absorbed else " - 1" if results._drop_intercept else "")
        self.namespace = _functions(results)
        self.terms = {str(term): list(spec.column_names[span]) for term, span in spec.term_slices.items()}
        self.terms = {term: kept for term, names in self.terms.items() if (kept := _among(names, results._coefnames))}
        crossed = mentioned((formula.fixed_effects or "1").replace("^", ":"))
        self.taken = [*absorbed, *crossed, *spec.required_variables, results._weights_name]
        self.taken += list(results._model_spec["second_stage"]["lhs"].required_variables)

    def variables(self, argument: str) -> tuple[Variables, Any]:
        """They are the library's own copy, on the fit's rows."""
        return Variables.of(self.data), np.arange(len(self.data))

    def with_formulaic(
        self, formula: str, variables: Variables, namespace: dict[str, object]
    ) -> tuple[pd.DataFrame, pd.DataFrame, dict[object, slice]]:
        import formulaic

        frame = variables.frame.reset_index(drop=True)
        left, right = formulaic.Formula(formula).get_model_matrix(frame, context=namespace | self.namespace)
        return left.reindex(frame.index), right.reindex(frame.index), right.model_spec.term_slices


def _among(names: list[str], kept: list[str]) -> list[str]:
    """The library drops collinear columns."""
    return [name for name in names if name in kept]
