"""The results of a Poisson fit. Its estimates and their covariance are those of its last least-squares step."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import Results
from statsmodels.iolib.smpickle import load_pickle, save_pickle
from statsmodels.stats.contrast import ContrastResults

from ..api.methods import HDMethods
from ..results.tables import Report, Table
from ..shared.messages import warn
from ..shared.types import FloatArray
from .absorbed_results import unavailable
from .fixed_effects import fixed_effects
from .ols import OLS
from .results import group_labels


def last_step(model: Any, predictors: FloatArray, cov_type: str, cov_kwds: dict[str, Any], use_t: bool) -> Any:
    """The regression of the working response on the regressors and effects, with the working weights."""
    means = np.exp(predictors)
    working = predictors - model.offset + (model.endog - means) / means
    columns = pd.DataFrame(model.exog, columns=model.exog_names)
    absorb = {
        name: pd.Categorical.from_codes(codes, pd.RangeIndex(len(levels)))
        for name, (codes, levels) in model.factors.items()
    }
    regression = OLS(
        working, columns, weights=model.var_weights * means, absorb=pd.DataFrame(absorb) if absorb else None
    )
    if cov_type == "nonrobust":
        return regression.fit(cov_type="fixed scale", use_t=use_t)
    labels = {name: group_labels(model, cov_kwds[name], name) for name in ("groups", "time") if name in cov_kwds}
    by_position = {name: frame.reset_index(drop=True) for name, frame in labels.items()}
    step = regression.fit(cov_type=cov_type, cov_kwds=cov_kwds | by_position, use_t=use_t)
    step.cov_kwds |= {name: frame.squeeze(axis=1) for name, frame in labels.items()}
    return step


def _of_step(name: str, description: str) -> Any:
    return property(lambda self: self._labelled(getattr(self._step, name)), doc=description)


class PoissonResults(HDMethods, Results):
    """The results of `poisson`, with this package's methods.

    ``params``, ``bse``, ``tvalues``, ``pvalues``, ``conf_int``, ``cov_params``, ``t_test`` and ``wald_test`` are
    statsmodels' usual ones. With many effects those intervals are too short, and `coef_ci` is the one to report.

    Attributes
    ----------
    linpred : ndarray
        The logarithms of the fitted means.
    """

    def __init__(self, model: Any, step: Any, predictors: FloatArray, cov_type: str) -> None:
        self.model, self._step, self.linpred = model, step, predictors
        self.cov_type, self.cov_kwds = cov_type, step.cov_kwds
        self.nobs, self.df_resid, self.converged = len(predictors), step.df_resid, True

    params = _of_step("params", "The coefficients, and NaN for those that are not identified.")
    bse = _of_step("bse", "Their standard errors, by ``cov_type``.")
    tvalues = _of_step("tvalues", "The ratios of the two.")
    pvalues = _of_step("pvalues", "The two-sided p-values of those.")

    def _labelled(self, table: Any) -> Any:
        return np.asarray(table) if self.model.data.row_labels is None else table

    @property
    def solution(self) -> FloatArray:
        """The coefficients, with one of the possible values for those that are not identified."""
        return np.asarray(vars(self._step._results)["params"], dtype=float)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """The usual intervals, from ``bse``."""
        return self._labelled(self._step.conf_int(alpha))

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the coefficients, as in statsmodels."""
        return self._labelled(self._step.cov_params(*args, **kwargs))

    def t_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """Tests of linear hypotheses, one by one, as in statsmodels."""
        return self._step.t_test(*args, **kwargs)

    def wald_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """A joint test of linear hypotheses, as in statsmodels."""
        return self._step.wald_test(*args, **kwargs)

    @property
    def fittedvalues(self) -> Any:
        """The fitted means."""
        return self.model.data.wrap_output(np.exp(self.linpred), "rows")

    @property
    def resid_response(self) -> Any:
        """The response less those."""
        return self.model.endog - self.fittedvalues

    @property
    def deviance(self) -> float:
        """Twice what the log-likelihood lacks of that of a perfect fit."""
        return 2 * float(self.model.var_weights @ special.kl_div(self.model.endog, np.exp(self.linpred)))

    @property
    def llf(self) -> float:
        """The log-likelihood, which for a response that is not Poisson is only the criterion of the fit."""
        y = self.model.endog
        return float(self.model.var_weights @ (y * self.linpred - np.exp(self.linpred) - special.gammaln(y + 1)))

    def fixed_effects(self) -> dict[Hashable, pd.Series]:
        """The absorbed effects on the logarithmic scale: for each factor, a Series with an entry for each level.

        The first factor's effects hold the intercept. Each other factor's first level is zero, in each connected set.
        Levels whose rows were all separated are left out: their effects are minus infinity.
        """
        if not self.model.factors:
            raise ValueError("This fit absorbed no effects. See params.")
        if np.isnan(self._step.params).any():
            warn("Some regressors are aliased with the effects, so the effects shown are one solution of many.")
        return fixed_effects(self.model.factors, self.linpred - self.model.offset - self.model.exog @ self.solution)

    def predict(self, exog: Any = None) -> Any:
        """The fitted means. New rows are refused."""
        if exog is not None:
            raise ValueError("This fit predicts no new rows. See fittedvalues, params and fixed_effects().")
        return self.fittedvalues

    get_prediction = unavailable("Standard errors of predictions", "See fittedvalues.")

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Report:
        """The fit, its coefficients, and what was absorbed and left out."""
        facts = {
            "Dep. Variable": self.model.endog_names,
            "No. Observations": self.nobs,
            "Df Residuals": int(self.df_resid),
            "Deviance": self.deviance,
            "Covariance Type": self.cov_type,
        }
        tables, step = [Table.of_facts(facts)], self._step
        if len(step.params):
            figures = np.column_stack([step.params, step.bse, step.tvalues, step.pvalues, step.conf_int(alpha)])
            columns = ["coef", "std err", "t" if step.use_t else "z", "p-value", "lower", "upper"]
            tables.append(Table.of_frame(pd.DataFrame(figures, self.model.exog_names, columns)))
        return Report(title or "Poisson Pseudo-Likelihood", tables, self.model.notes)

    def save(self, fname: Any) -> None:
        """Pickle the fit to a path or an open file."""
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read a fit that `save` wrote. Like any pickle, it must come from a source that you trust."""
        return load_pickle(fname)
