"""The results of a fit with absorbed effects. What they inherit is right for the fit with dummies, or is refused."""

import copy
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ..data.labels import Factor
from ..geometry.absorbed import AbsorbedResidualizer
from ..geometry.clusters import MOST_FITTED, fitted_share
from ..geometry.rank import column_norms
from ..results.tables import Report, Table
from ..shared.messages import listing, warn
from ..shared.types import BoolArray, FloatArray
from .fixed_effects import fixed_effects
from .results import HDOLSResults


class UnavailableError(NotImplementedError, AttributeError, ValueError):
    """As an AttributeError, it lets hasattr() and the tools that list attributes pass on."""


def unavailable(what: str, way_out: str) -> Any:
    """In place of an inherited attribute that would ignore the effects. statsmodels may set it, to no effect."""

    def refuse(_: object) -> None:
        raise UnavailableError(f"{what} are not available with absorbed effects. {way_out}")

    return property(refuse, lambda *_: None, doc="Not available with absorbed effects.")


class AbsorbedResults(HDOLSResults):
    """Residuals, sums of squares and standard errors are those of the fit with dummies.

    It holds one solution of the normal equations and its covariance, and shows NaN for what they do not identify.
    """

    model: Any
    # The coefficients that aliasing leaves open, and those that a single cluster carries. None if there are none.
    _aliased: BoolArray | None = None
    _carried: BoolArray | None = None

    def __init__(self, model: Any, *args: Any, **kwargs: Any) -> None:
        if not (identified := model.solver.coefficients.identified).all():
            self._aliased = ~identified
        super().__init__(model, *args, **kwargs)

    @property
    def params(self) -> FloatArray:
        """The coefficients, and NaN for those that are not identified."""
        solution = vars(self)["params"]
        return solution if self._aliased is None else np.where(self._aliased, np.nan, solution)

    @params.setter
    def params(self, value: FloatArray) -> None:
        self.__dict__["params"] = value

    def _solution(self) -> "AbsorbedResults":
        """The same results without the NaN, which would spread through every product."""
        plain = copy.copy(self)
        plain._aliased = plain._carried = None
        plain._cache = {key: self._cache[key] for key in ("scale", "ssr", "wresid") if key in self._cache}
        return plain

    @property
    def _masks(self) -> bool:
        return self._aliased is not None or self._carried is not None

    @property
    def _wide(self) -> bool:
        return not len(self.params) or super()._wide

    @property
    def wresid(self) -> FloatArray:
        return self.model.wendog - self.model.wexog @ vars(self)["params"]

    @property
    def resid(self) -> FloatArray:
        return self.wresid / np.sqrt(self.model.weights)

    @property
    def fittedvalues(self) -> FloatArray:
        return self.model.endog - self.resid

    @property
    def llf(self) -> float:
        return self.model.loglike(vars(self)["params"])

    @property
    def centered_tss(self) -> float:
        model = self.model
        return float(model.weights @ (model.endog - np.average(model.endog, weights=model.weights)) ** 2)

    @property
    def uncentered_tss(self) -> float:
        return float(self.model.weights @ self.model.endog**2)

    @property
    def fvalue(self) -> float:
        """The F statistic of the regressors and the effects together, or NaN with a robust covariance."""
        return self.mse_model / self.mse_resid if self.cov_type == "nonrobust" else np.nan

    def _residualizer(self) -> AbsorbedResidualizer:
        effects = AbsorbedResidualizer.of(self.model.effects())
        return effects.with_basis(np.hstack([effects.basis, self.model.wexog @ self.model.solver.root]))

    @cached_property
    def _levels(self) -> FloatArray:
        levels = self._residualizer().diagonal
        return np.where(levels > 0, levels, np.inf)

    def _HCCM(self, scale: FloatArray) -> FloatArray:
        weights = self.model.wexog @ self.normalized_cov_params
        return weights.T @ (scale[:, None] * weights)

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
        results: Any = super().get_robustcov_results(cov_type, use_t, **kwargs)
        results.params = vars(self)["params"]
        if results._wide:
            return results
        if results.cov_kwds.get("use_correction") and self.df_resid > 0:
            # Its count is that of the columns, which for disconnected sets is more than their rank.
            dummies = sum(len(levels) - 1 for _, levels in self.model.factors.values()) + 1
            left = self.nobs - len(self.params)
            results.cov_params_default = results.cov_params_default * left / max(left - dummies, self.df_resid / 2)
        carried = results._carried_by_one_cluster(np.eye(len(self.params))) & ~np.isnan(self.params)
        results._carried = carried if carried.any() else None
        for note in results._cluster_notes():
            warn(note)
        return results

    def _carried_by_one_cluster(self, combinations: FloatArray) -> BoolArray:
        """Which combinations of the coefficients, one a row, are not identified without some one cluster."""
        groups = self.cov_kwds.get("groups") if self.cov_type.lower() in ("cluster", "hac-panel") else None
        if groups is None:
            return np.zeros(len(combinations), dtype=bool)
        weights, maker = self.model.wexog @ (self.normalized_cov_params @ combinations.T), self._residualizer()
        shares = [fitted_share(maker, Factor.of(labels).codes, weights) for _, labels in pd.DataFrame(groups).items()]
        return np.max(shares, axis=0) > MOST_FITTED

    def _cluster_notes(self) -> list[str]:
        if self._carried is None:
            return []
        names = listing(pd.Index(self.model.exog_names)[self._carried])
        return [
            f"A single cluster carries the coefficients of {names}, as with one treated unit. Such an effect cannot be "
            "told from that cluster's errors, and its standard error is NaN."
        ]

    def cov_params(self, r_matrix: Any = None, column: Any = None, *args: Any, **kwargs: Any) -> FloatArray:
        """The covariance of the coefficients, as in statsmodels, and NaN for those without a standard error."""
        if not self._masks:
            return super().cov_params(r_matrix, column, *args, **kwargs)
        covariance, identity = self._solution().cov_params(r_matrix, column, *args, **kwargs), np.eye(len(self.params))
        if r_matrix is None:
            unknown = np.any([mask for mask in (self._aliased, self._carried) if mask is not None], axis=0)
            left = right = unknown if column is None else unknown[np.atleast_1d(column)]
        else:
            other = kwargs.get("other", args[2] if args[2:] else None)
            left, right = (
                self._unknown(np.atleast_2d(r_matrix if rows is None else rows) @ identity) for rows in (None, other)
            )
        return np.where((left[:, None] | right).reshape(np.shape(covariance)), np.nan, covariance)

    def _unknown(self, combinations: FloatArray) -> BoolArray:
        """Which combinations of the coefficients, one a row, have no standard error."""
        coefficients, norms = self.model.solver
        scaled = (combinations / norms).T
        outside = column_norms(scaled - coefficients.estimable.T @ (coefficients.estimable @ scaled))
        return (outside > coefficients.tolerance * column_norms(scaled)) | self._carried_by_one_cluster(combinations)

    def _checked(self, r_matrix: Any) -> "AbsorbedResults":
        """`_solution`, if every row of the hypothesis can be tested."""
        plain = self._solution()
        # The effects of a test on each coefficient in turn are the columns of its matrix, in any of its notations.
        probe, columns = self._solution(), []
        for unit in np.eye(len(self.params)):
            probe.params = unit
            columns.append(np.ravel(probe.t_test(r_matrix).effect))
        if self._unknown(np.transpose(columns)).any():
            raise ValueError(
                "The hypothesis involves a coefficient that is not identified, or that a single cluster carries. "
                "summary() names those. Test the others."
            )
        return plain

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> ContrastResults:
        """t tests of linear hypotheses, as in statsmodels. One that is not identified is refused."""
        return HDOLSResults.t_test(self._checked(r_matrix) if self._masks else self, r_matrix, *args, **kwargs)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> ContrastResults:
        """A joint test of linear hypotheses, as in statsmodels. One that is not identified is refused."""
        return HDOLSResults.wald_test(self._checked(r_matrix) if self._masks else self, r_matrix, *args, **kwargs)

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> FloatArray:
        """The fitted values. New rows are refused."""
        if exog is not None:
            raise ValueError("A fit with absorbed effects predicts no new rows. See fittedvalues and fixed_effects().")
        return self.fittedvalues

    def fixed_effects(self) -> dict[Hashable, pd.Series]:
        """The absorbed effects: for each factor, a Series with an entry for each level.

        The first factor's effects hold the intercept. Each other factor's first level is zero, in each connected set.
        The effects of small groups are noisy; `variance_components` corrects their variances for that.
        """
        if self._aliased is not None:
            warn("Some regressors are aliased with the effects, so the effects shown are one solution of many.")
        factors = {name: Factor(*each) for name, each in self.model.factors.items()}
        return fixed_effects(factors, self.fittedvalues - self.model.exog @ vars(self)["params"])

    get_prediction = unavailable("Standard errors of predictions", "See fittedvalues.")
    get_influence = outlier_test = unavailable("Measures of influence", "Fit the dummies with smf.ols for those.")
    compare_lm_test = unavailable("Lagrange multiplier tests", "Use hd_global_test(), or compare_f_test().")
    el_test = conf_int_el = unavailable("Empirical likelihood tests", "Use coef_ci(), which needs no normal errors.")

    def summary2(self, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' second summary, or where some coefficient has no figures the same as `summary`."""
        return self.summary(*args[:3]) if self._masks else super().summary2(*args, **kwargs)

    def summary(
        self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05, slim: bool = False
    ) -> Any:
        """The fit, its coefficients, and what was absorbed and left out. It is as short with `slim` as without."""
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
            figures = [self.params, self.bse, self.tvalues, self.pvalues, *self.conf_int(alpha).T]
            columns = ["coef", "std err", "t" if self.use_t else "z", "p-value", "lower", "upper"]
            names = self.model.exog_names if xname is None else xname
            tables.append(Table.of_frame(pd.DataFrame(np.transpose(figures), names, columns)))
        return Report(title or "OLS with Absorbed Effects", tables, [*self.model.notes, *self._cluster_notes()])
