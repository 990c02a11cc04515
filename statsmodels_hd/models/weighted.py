"""Weighted least squares for any number of columns: what `OLS` makes when it is given `weights` without `absorb`."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.regression.linear_model import WLS

from ..data.frames import Labels
from ..data.numeric import numeric_pair
from ..data.rows import Rows, read_weights
from ..reading.linear import WLSFit
from ..shared.messages import listing
from .ols import OLS
from .results import HDOLSResults


class WeightedResults(HDOLSResults):
    def get_influence(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: it would ignore the weights."""
        raise NotImplementedError("This ignores the weights. Use it on sm.OLS(model.wendog, model.wexog).fit().")

    outlier_test = el_test = conf_int_el = get_influence


class WeightedOLS(OLS):
    """Its fit is that of ``statsmodels.api.WLS``."""

    hd_adapter = WLSFit
    _results_class = WeightedResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        weights: ArrayLike,
        **kwargs: Any,
    ) -> None:
        y, x = numeric_pair(endog, exog)
        rows = Rows.of_inputs((endog, exog), (y, x))
        values = read_weights(weights, rows)
        if (gaps := np.isnan(values)).any() and missing != "drop":
            raise ValueError(f"weights are missing in the rows {listing(rows.index[gaps])}. missing='drop' drops them.")
        WLS.__init__(self, y, x, weights=values, missing=missing, hasconst=hasconst, **self._checked(kwargs))
        self.data.numbered = rows.labels is not Labels.OWN

    # statsmodels' OLS leaves the weights out of these.
    whiten, loglike, hessian_factor, fit_regularized = WLS.whiten, WLS.loglike, WLS.hessian_factor, WLS.fit_regularized
    score, hessian = WLS.score, WLS.hessian


OLS.with_weights = WeightedOLS
