"""The results of `statsmodels_hd.OLS`."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, OLSResults, RegressionResultsWrapper
from statsmodels.stats.contrast import ContrastResults

from ..api.methods import HDMethods
from ..data.frames import Variables, is_table, to_pandas
from ..data.labels import Factor
from ..data.rows import read_variables
from ..reading.declared import require_two_ways_at_most
from ..reading.source import Source
from ..results.escaped import escaped
from ..results.tables import Report, Table
from ..shared.memory import require
from ..shared.messages import listing, warn
from ..shared.types import FloatArray
from .arguments import check_cov_kwds

_WHAT_IS_IDENTIFIED = (
    "With at least as many columns as rows, single coefficients are not identified: params is the solution of "
    "smallest norm, and has no standard errors, t tests or F test. hd_global_test() tests the regressors together, "
    "hd_set_test() tests sets of them, fve_ci() gives the variance that they explain, and hd_summary() shows all that "
    "applies."
)
_SEVERAL = "statsmodels has no standard errors for several responses. Use hd_response_test()."


def group_labels(model: Any, given: Any, argument: str) -> pd.DataFrame:
    """The groups or times of a covariance, on the model's rows."""
    labels = read_variables(given, Source(model).rows, argument)
    require_two_ways_at_most(labels.shape[1])
    if (gaps := labels.isna().any(axis=1)).any():
        raise ValueError(
            f"{argument} has no label for the rows {listing(labels.index[gaps])}. Label them, or drop those rows."
        )
    return labels


class HDOLSResults(HDMethods, OLSResults):
    """statsmodels' ``OLSResults`` with this package's methods, for any number of columns.

    With at least as many columns as rows, `summary` says what is identified, standard errors are NaN, and the p x p
    covariance is computed only on request.
    """

    _normalized_cov_params: FloatArray | None

    @property
    def _wide(self) -> bool:
        return len(self.params) >= self.model.nobs

    @property
    def normalized_cov_params(self) -> FloatArray:
        """The pseudo-inverse of X'X."""
        if self._normalized_cov_params is None:
            count = len(self.params)
            require(2 * count**2, f"The covariance of {count} coefficients", "They are not identified singly.")
            self._normalized_cov_params = self.model.pinv_wexog @ self.model.pinv_wexog.T
        return self._normalized_cov_params

    @normalized_cov_params.setter
    def normalized_cov_params(self, value: FloatArray | None) -> None:
        self._normalized_cov_params = value

    @property
    def scale(self) -> float:
        """The estimate of the error variance, or NaN without residual degrees of freedom."""
        if "scale" not in self._cache:
            self._cache["scale"] = self.ssr / self.df_resid if self.df_resid > 0 else np.nan
        return self._cache["scale"]

    @scale.setter
    def scale(self, value: float) -> None:
        self._cache["scale"] = value

    @property
    def bse(self) -> FloatArray:
        """The standard errors, or NaN where single coefficients are not identified."""
        return np.full(len(self.params), np.nan) if self._wide else super().bse

    @property
    def fvalue(self) -> float:
        """The F statistic. Where it does not exist, NaN with a warning that names what does."""
        if self._wide and (self.df_resid <= 0 or self.cov_type != "nonrobust"):
            warn(_WHAT_IS_IDENTIFIED)
            return np.nan
        return super().fvalue

    def get_robustcov_results(self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any) -> "HDOLSResults":
        """As in statsmodels, but `groups` and `time` are matched by label, and may name columns of the data.

        A wide fit records the choice, and computes the covariance only when it is needed. A fit of several responses
        only records it.
        """
        check_cov_kwds(cov_type, kwargs)
        given = {
            name: group_labels(self.model, kwargs[name], name)
            for name in ("groups", "time")
            if kwargs.get(name) is not None
        }
        # statsmodels counts on whole numbers.
        kwargs |= {
            name: np.squeeze(np.column_stack([Factor.of(column).codes for _, column in labels.items()]))
            for name, labels in given.items()
        }
        try:
            if self._wide or self.params.ndim == 2:
                results = self._record_covariance(cov_type, use_t, kwargs)
            else:
                results = super().get_robustcov_results(cov_type, use_t, **kwargs)
        except KeyError as error:
            raise ValueError(f"cov_type={cov_type!r} needs cov_kwds={{{error}: ...}}.") from None
        results.cov_kwds |= {name: labels.squeeze(axis=1) for name, labels in given.items()}
        return results

    def _record_covariance(self, cov_type: str, use_t: bool | None, kwargs: dict[str, Any]) -> "HDOLSResults":
        results = self if kwargs.pop("use_self", False) else type(self)(self.model, self.params)
        use_t = self.use_t if use_t is None else use_t
        if cov_type.lower() == "hac":
            kwargs.setdefault("maxlags", None)
        with np.errstate(all="ignore"):  # statsmodels judges the arguments on a model of one column.
            probe = OLS(np.arange(len(self.model.endog), dtype=float), np.ones(len(self.model.endog))).fit()
            probe = probe.get_robustcov_results(cov_type, use_t, **kwargs)
        results.cov_type, results.use_t, results.cov_kwds = probe.cov_type, probe.use_t, probe.cov_kwds
        results._cov_arguments = kwargs
        return results

    def _with_covariance(self) -> OLSResults:
        """What answers questions on the covariance. A wide fit has not yet computed the one that it was asked for."""
        if self.params.ndim == 2:
            raise ValueError(_SEVERAL)
        if not self._wide or self.cov_type == "nonrobust" or (self.df_resid <= 0 and "fixed" not in self.cov_type):
            return super()  # type: ignore[return-value]
        arguments = self.__dict__.get("_cov_arguments", self.cov_kwds)
        return OLSResults(
            self.model, self.params, self.normalized_cov_params, 1.0, self.cov_type, arguments, self.use_t
        )

    def cov_params(self, *args: Any, **kwargs: Any) -> FloatArray:
        """The covariance of the coefficients, as in statsmodels."""
        return self._with_covariance().cov_params(*args, **kwargs)

    def t_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """t tests of linear hypotheses, as in statsmodels."""
        return self._with_covariance().t_test(*args, **kwargs)

    def wald_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """A joint test of linear hypotheses, as in statsmodels."""
        if self._wide and self.df_resid <= 0 and "fixed" not in self.cov_type:
            raise ValueError(_WHAT_IS_IDENTIFIED)
        return self._with_covariance().wald_test(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name == "effects" and self._wide:  # What anova_lm asks for first.
            raise ValueError(_WHAT_IS_IDENTIFIED)
        return object.__getattribute__(self, name)  # This fails again, with the reason that a property gave.

    def _formula_rows(self, exog: Any, transform: bool) -> pd.DataFrame | None:
        """The design matrix of new data, if the model came from `ols`. Rows with missing values hold NaN."""
        if exog is None or not transform or not hasattr(self.model.data, "term_columns"):
            return None
        side, known = self.model.data.side, Variables.of(self.model.data.frame)
        exog = to_pandas(exog)
        if isinstance(exog, pd.Series):
            exog = exog.to_frame() if exog.name in known.names else exog.to_frame().T.infer_objects()
        if not is_table(exog):
            raise TypeError(
                "A model from a formula predicts from a DataFrame. For a design matrix, pass transform=False."
            )
        new = Variables.of(exog, known.frame.columns)
        new = replace(new, constants=known.constants | new.constants)
        return pd.DataFrame(side.build(new), new.frame.index, side.names, copy=False)

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predictions, as in statsmodels."""
        rows = self._formula_rows(exog, transform)
        if rows is None:
            return super().predict(exog, transform, *args, **kwargs)
        return super().predict(rows, False, *args, **kwargs)

    def get_prediction(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predictions with standard errors, as in statsmodels."""
        rows = self._formula_rows(exog, transform)
        if rows is None:
            return super().get_prediction(exog, transform, *args, **kwargs)
        return super().get_prediction(rows, False, *args, **kwargs)

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' summary, or for a wide fit a short one that says what is identified."""
        if not self._wide:
            return self._escaped(super().summary, yname, xname, title, *args, **kwargs)
        facts = {
            "Dep. Variable": yname or self.model.endog_names,
            "Method": "least squares, solution of smallest norm",
            "No. Observations": int(self.model.nobs),
            "No. Columns": len(self.params),
            "Rank": int(self.model.rank),
            "Df Residuals": int(self.df_resid),
            "Covariance Type": self.cov_type,
        }
        return Report(title or "OLS Regression Results", [Table.of_facts(facts)], [_WHAT_IS_IDENTIFIED])

    def summary2(
        self, yname: Any = None, xname: Any = None, title: str | None = None, *args: Any, **kwargs: Any
    ) -> Any:
        """statsmodels' second summary, or for a wide fit the same as `summary`."""
        if self._wide:
            return self.summary(yname, xname, title)
        return self._escaped(super().summary2, yname, xname, title, *args, **kwargs)

    def _escaped(self, stock: Any, yname: Any, xname: Any, title: str | None, *args: Any, **kwargs: Any) -> Any:
        columns = list(self.model.exog_names if xname is None else xname)
        names = [str(name) for name in (yname or self.model.endog_names, *columns, *[title] * (title is not None))]

        def summarize(names: list[str]) -> Any:
            return stock(names[0], names[1 : 1 + len(columns)], None if title is None else names[-1], *args, **kwargs)

        return escaped(summarize, names)


class HDOLSResultsWrapper(RegressionResultsWrapper, HDOLSResults):
    """statsmodels' wrapper, which adds pandas labels to the output.

    It inherits from HDOLSResults so that `isinstance` tells the truth about what `fit` returns. Every attribute
    still comes from the wrapped results.
    """

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if name.startswith("__") or name in own or hasattr(RegressionResultsWrapper, name) or "_results" not in own:
            return object.__getattribute__(self, name)
        results, how = own["_results"], RegressionResultsWrapper._wrap_attrs.get(name)
        value = getattr(results, name)
        if how is None:
            return value
        return results.model.data.wrap_output(value, *(how if isinstance(how, tuple) else (how,)))

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("__") and "_results" in self.__dict__:
            getattr(self._results, name)  # Its error may give a reason.
        raise AttributeError(f"'HDOLSResults' object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        self.__dict__[name] = value
