"""The results of a fit of several responses with absorbed effects."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from ..api.methods import HDMethods
from ..shared.types import FloatArray
from .results import group_labels


class ManyResponsesResults(HDMethods, Results):
    """It has the coefficients, the residuals and this package's methods. `hd_response_test` gives standard errors."""

    def __init__(self, model: Any, solution: FloatArray, cov_type: str, cov_kwds: dict[str, Any]) -> None:
        if cov_type.startswith("cluster") and "groups" not in cov_kwds:
            raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
        labels = {name: group_labels(model, cov_kwds[name], name) for name in ("groups", "time") if name in cov_kwds}
        self.model, self.solution, self.nobs, self.df_resid = model, solution, model.nobs, model.df_resid
        self.cov_type, self.cov_kwds = cov_type, cov_kwds | labels

    @property
    def params(self) -> pd.DataFrame:
        """A column for each response. A coefficient that is not identified is NaN."""
        values = np.where(self.model.solver.coefficients.identified[:, None], self.solution, np.nan)
        return pd.DataFrame(values, self.model.exog_names, self.model.endog_names)

    @property
    def resid(self) -> pd.DataFrame:
        """A column for each response."""
        model = self.model
        values = (model.wendog - model.wexog @ self.solution) / np.sqrt(model.weights)[:, None]
        return pd.DataFrame(values, model.data.row_labels, model.endog_names)
