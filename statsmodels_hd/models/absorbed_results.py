"""The results of a fit with absorbed effects."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..results.tables import Report, Table
from ..shared.types import FloatArray
from .results import HDOLSResults


class AbsorbedResults(HDOLSResults):
    """Residuals, sums of squares and standard errors are those of the fit with dummies."""

    @property
    def resid(self) -> FloatArray:
        return self.wresid / np.sqrt(self.model.weights)

    @property
    def fittedvalues(self) -> FloatArray:
        return self.model.endog - self.resid

    @property
    def centered_tss(self) -> float:
        model: Any = self.model
        return float(model.weights @ (model.endog - np.average(model.endog, weights=model.weights)) ** 2)

    @property
    def uncentered_tss(self) -> float:
        return float(self.model.weights @ self.model.endog**2)

    @property
    def fvalue(self) -> float:
        """The F statistic of the regressors and the effects together, or NaN with a robust covariance."""
        return self.mse_model / self.mse_resid if self.cov_type == "nonrobust" else np.nan

    @cached_property
    def _levels(self) -> FloatArray:
        levels = self.model.effects().diagonal - np.einsum("ij,ji->i", self.model.wexog, self.model.pinv_wexog)
        return np.where(levels > 1e-9, levels, np.inf)

    @property
    def cov_HC2(self) -> FloatArray:
        return self._HCCM(self.wresid**2 / self._levels)

    @property
    def cov_HC3(self) -> FloatArray:
        return self._HCCM((self.wresid / self._levels) ** 2)

    def get_robustcov_results(self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any) -> HDOLSResults:
        """As in statsmodels, whose corrections for small samples count the dummies."""
        if cov_type.lower() in ("cluster-crv3", "cluster-jk"):
            raise ValueError(
                f"cov_type={cov_type!r} does not allow for absorbed effects. Use 'cluster', and coef_ci()."
            )
        if not len(self.params):  # statsmodels needs a column to record the choice.
            return self._record_covariance(cov_type, use_t, kwargs)
        results = super().get_robustcov_results(cov_type, use_t, **kwargs)
        if results.cov_kwds.get("use_correction") and self.df_resid > 0:
            # Its count is that of the columns, which for disconnected sets is more than their rank.
            dummies = sum(len(levels) - 1 for _, levels in self.model.factors.values()) + 1
            left = self.nobs - len(self.params)
            results.cov_params_default = results.cov_params_default * left / max(left - dummies, self.df_resid / 2)
        return results

    def _formula_rows(self, exog: Any, transform: bool) -> pd.DataFrame | None:
        raise ValueError("A fit with absorbed effects keeps no effects to predict new rows from. See fittedvalues.")

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> FloatArray:
        """The fitted values. New rows are refused."""
        return self.fittedvalues if exog is None else super().predict(exog, transform)

    def get_influence(self) -> None:
        """Not available with absorbed effects."""
        raise NotImplementedError("statsmodels' measures of influence do not allow for absorbed effects.")

    def summary2(self, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' second summary, or without regressors the same as `summary`."""
        return super().summary2(*args, **kwargs) if len(self.params) else self.summary()

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, *args: Any, **kwargs: Any) -> Any:
        """The fit, its coefficients, and what was absorbed and left out."""
        facts = {
            "Dep. Variable": yname or self.model.endog_names,
            "No. Observations": int(self.nobs),
            "Df Residuals": int(self.df_resid),
            "R-squared": self.rsquared,
            "Within R-squared": 1 - self.ssr / (self.model.wendog @ self.model.wendog or np.nan),
            "Covariance Type": self.cov_type,
        }
        tables = [Table.of_facts(facts)]
        if len(self.params):
            figures = [self.params, self.bse, self.tvalues, self.pvalues, *self.conf_int(*args[:1], **kwargs).T]
            columns = ["coef", "std err", "t" if self.use_t else "z", "p-value", "lower", "upper"]
            tables.append(Table.of_frame(pd.DataFrame(np.transpose(figures), xname or self.model.exog_names, columns)))
        return Report(title or "OLS with Absorbed Effects", tables, self.model.notes)
