"""Reading a statsmodels result: which models are supported, and where each version keeps what we need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.base.model import Results
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.discrete.discrete_model import Logit, Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import GLS, OLS, WLS

from ..geometry.design import ErrorModel
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import BoolArray, FloatArray, IntArray

_LINEAR = (OLS, WLS, GLS)
_GENERALIZED = (GLM, Logit, Poisson)


@dataclass(frozen=True, eq=False)
class Fit:
    """A supported result. Its rows are the model's, less any of weight zero."""

    results: Any

    @classmethod
    def read(cls, results: Any, argument: str = "results") -> "Fit":
        """Check that `results` is a fit that the methods can work from."""
        inner = results._results if isinstance(results, ResultsWrapper) else results
        if not isinstance(inner, Results):
            hint = " Call .fit() on the model first." if hasattr(inner, "fit") else ""
            raise TypeError(f"{argument} must be a fitted statsmodels result, not {type(inner).__name__}.{hint}")
        model = inner.model
        # Several models that mean something else, such as GEE and GLSAR, inherit from the supported ones.
        stock = [kind for kind in type(model).__mro__ if kind.__module__.partition(".")[0] == "statsmodels"]
        if not stock or stock[0] not in _LINEAR + _GENERALIZED or hasattr(model, "penal"):
            raise TypeError(
                f"{type(model).__name__} models are not supported. Fit with OLS, WLS or GLS, or for hd_global_test "
                "with GLM (any family and link), Logit or Poisson."
            )
        if isinstance(inner, RegularizedResults) or hasattr(inner, "regularized") or hasattr(inner, "nnz_params"):
            raise TypeError(
                "A regularized fit is not supported: its residuals and its choice of columns depend on the penalty. "
                "Use .fit(); with more columns than rows, use statsmodels_hd.OLS or pass the columns as add=."
            )
        if hasattr(inner, "results_constrained"):
            raise TypeError("A constrained fit is not supported. Write the constraint into the design, and use .fit().")
        if model.endog is None or model.exog is None:
            raise ValueError(
                f"The data of {argument} were removed (by remove_data() or save(remove_data=True)), and every method "
                "needs them. Fit the model again."
            )
        if np.ndim(model.endog) != 1:
            raise ValueError(f"The fit has {model.endog.shape[1]} responses. Fit one response at a time.")
        return cls(inner)

    @property
    def model(self) -> Any:
        return self.results.model

    @property
    def generalized(self) -> bool:
        return isinstance(self.model, _GENERALIZED)

    def require_linear(self, method: str) -> None:
        if self.generalized:
            raise NotApplicableError(
                f"{method} is defined for linear models (OLS, WLS, GLS), and not after {type(self.model).__name__}. "
                "hd_global_test works there."
            )

    @cached_property
    def _weights(self) -> FloatArray | None:
        if isinstance(self.model, OLS):
            return None
        weights = getattr(self.model, "weights" if isinstance(self.model, WLS) else "var_weights", None)
        if weights is None:
            return None
        weights = np.asarray(weights, dtype=float)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError("The fit's weights must be finite and not negative. Correct them and fit again.")
        return weights

    @cached_property
    def used(self) -> IntArray | None:
        """The model's rows of positive weight, or None for all of them."""
        return None if self._weights is None or self._weights.all() else np.flatnonzero(self._weights)

    def on_rows(self, values: Any) -> Any:
        """Values for each of the model's rows, on the rows that count."""
        return values if self.used is None else values[self.used]

    @property
    def nobs(self) -> int:
        return len(self.model.endog) if self.used is None else len(self.used)

    @cached_property
    def whitener(self) -> FloatArray | None:
        """Root weights, or for GLS with correlated errors the inverse Cholesky factor."""
        if isinstance(self.model, GLS) and self.model.sigma is not None:
            factor = np.asarray(self.model.cholsigmainv, dtype=float)
            diagonal = factor.ndim == 2 and np.count_nonzero(factor) == len(factor)
            return np.diag(factor) if diagonal else factor
        if self._weights is None or self.generalized:
            return None
        return np.sqrt(self.on_rows(self._weights))

    @cached_property
    def endog(self) -> FloatArray:
        values = self.on_rows(np.asarray(self.model.endog, dtype=float))
        bad = ~np.isfinite(values)
        if bad.any():
            raise ValueError(
                f"The response {self.response!r} has NaN or infinite values, in {plural(int(bad.sum()), 'row')}: "
                f"{listing(self.row_labels[bad])}. Drop those rows, or fit with missing='drop'."
            )
        return values

    @cached_property
    def exog(self) -> Any:
        """The regressors in their stored type."""
        values = np.asarray(self.model.exog)
        return self.on_rows(values if values.dtype.kind in "biuf" else values.astype(float))

    @property
    def response(self) -> str:
        names = self.model.endog_names
        return str(names[0] if isinstance(names, list) else names)

    @cached_property
    def names(self) -> pd.Index:
        names = pd.Index(self.model.exog_names, tupleize_cols=False)
        require_unique(names, "The model")
        return names

    @cached_property
    def index(self) -> pd.Index | None:
        """The labels of the model's rows, if it was fitted on pandas objects."""
        labels = self.model.data.row_labels
        return None if labels is None else pd.Index(labels) if not isinstance(labels, pd.Index) else labels

    @cached_property
    def source_rows(self) -> BoolArray:
        """Which rows of the data that the model was given it kept, the others having had missing values."""
        dropped = np.asarray(getattr(self.model.data, "missing_row_idx", []), dtype=int)
        kept = np.ones(len(self.model.endog) + len(dropped), dtype=bool)
        kept[dropped] = False
        return kept

    @cached_property
    def row_labels(self) -> pd.Index:
        return self.on_rows(pd.Index(np.flatnonzero(self.source_rows)) if self.index is None else self.index)

    @cached_property
    def frame(self) -> pd.DataFrame | None:
        """The data that a formula was evaluated on, or else the regressors if they came as a DataFrame."""
        data = self.model.data
        frame: Any = getattr(data, "frame", getattr(data, "orig_exog", None))
        if hasattr(frame, "keys") and not isinstance(frame, pd.DataFrame | pd.Series):
            frame = pd.DataFrame(dict(frame))
        return frame if isinstance(frame, pd.DataFrame) else None

    @cached_property
    def terms(self) -> dict[str, list[str]]:
        """The column names of each formula term."""
        data = self.model.data
        if hasattr(data, "term_columns"):
            return dict(data.term_columns)
        spec = getattr(data, "design_info", None) or getattr(data, "model_spec", None)
        if spec is None:
            return {}
        spans = spec.term_name_slices if hasattr(spec, "term_name_slices") else spec.term_slices
        names = list(spec.column_names)
        return {str(term): names[span] for term, span in spans.items()}

    @cached_property
    def errors(self) -> ErrorModel:
        cov_type = str(getattr(self.results, "cov_type", "nonrobust"))
        kind = cov_type.lower()
        if kind in ("nonrobust", "fixed scale", "fixed_scale"):
            return ErrorModel(cov_type)
        if kind in ("hc0", "hc1", "hc2", "hc3"):
            return ErrorModel(cov_type, robust=True)
        if kind == "hac":
            return ErrorModel(cov_type, robust=True, serial=True)
        if kind.startswith("cluster"):
            groups = np.squeeze(np.asarray(self.results.cov_kwds["groups"]))
            if groups.ndim == 1:
                if len(groups) != len(self.model.endog) or pd.isna(groups).any():
                    raise ValueError("The fit's cluster groups must give a label for each row that it used. Refit it.")
                return ErrorModel(cov_type, robust=True, clusters=pd.factorize(self.on_rows(groups))[0])
            cov_type = "cluster (two-way)"
        return ErrorModel(cov_type, robust=True, unsupported=True)


def require_unique(names: pd.Index, owner: str) -> None:
    if not names.is_unique:
        repeated = [repr(name) for name in names[names.duplicated()].unique()]
        raise ValueError(f"{owner} has duplicate column names: {listing(repeated)}. Rename them or drop the copies.")
