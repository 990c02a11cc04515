"""Poisson pseudo-likelihood with absorbed effects (Santos Silva and Tenreyro 2006).

It needs only that the mean is exp(offset + Xβ + effects), so the response may be any number that is not negative.
"""

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..data.labels import Factor
from ..reading.absorbed import describe_factors
from ..reading.poisson import OwnPoissonFit
from ..shared.arguments import check_count
from ..shared.messages import listing, plural, warn
from ..shared.progress import showing
from ..shared.types import BoolArray, FloatArray, Table
from .arguments import fit_options, refuse_ignored
from .from_formula import FromFormula
from .poisson_likelihood import maximum
from .poisson_results import PoissonResults, last_step
from .rows_used import RowsUsed


class Poisson(FromFormula, Model):
    """A log-linear mean with absorbed effects, from arrays or frames. See `poisson` for the arguments."""

    hd_adapter = OwnPoissonFit
    _by_row = ("absorb", "weights", "offset", "exposure")
    factors: dict[Hashable, Factor]

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        missing: str = "none",
        *,
        absorb: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        **kwargs: Any,
    ) -> None:
        if kwargs:
            refuse_ignored({name: value for name, value in kwargs.items() if name not in ("family", "link")}, "poisson")
            raise TypeError(f"poisson does not take {listing(list(kwargs))}. For other families, use smf.glm.")
        used = RowsUsed.of(endog, exog, missing, absorb, weights, {"offset": offset, "exposure": exposure})
        if used.y.ndim == 2:
            raise ValueError(f"The fit has {used.y.shape[1]} responses. Fit one response at a time.")
        if (negative := (used.y < 0).to_numpy()).any():
            raise ValueError(
                f"The response {used.y.name!r} is negative in {plural(int(negative.sum()), 'row')} "
                f"({listing(used.y.index[negative])}), and a Poisson fit needs values of zero or more. Use ols."
            )
        if not np.all(used.others.get("exposure", 1.0) > 0):
            raise ValueError("exposure must be positive, since its logarithm is an offset. Drop the other rows.")
        # The effects hold the intercept.
        y, x = used.y, used.x.loc[:, (np.ptp(used.x.to_numpy(), axis=0) > 0) | (not used.factors)]
        super().__init__(*((y, x) if used.labelled else (y.to_numpy(), x.to_numpy())), hasconst=False)
        used.describe(self.data, x.columns)
        self.factors, self.var_weights, self.notes = used.factors, used.weights, used.notes
        self.offset = np.zeros(len(y)) + used.others.get("offset", 0.0) + np.log(used.others.get("exposure", 1.0))
        self._data_attr += ["factors", "var_weights", "offset"]

    def fit(
        self,
        cov_type: str = "HC0",
        cov_kwds: dict[str, Any] | None = None,
        maxiter: int = 100,
        progress: bool | None = None,
        **kwargs: Any,
    ) -> PoissonResults:
        """Fit the model.

        Parameters
        ----------
        cov_type, cov_kwds
            As for `ols`. The default allows any variances. "nonrobust" assumes that they equal the means.
        maxiter : int
            A fit that needs more of Newton's steps is refused.
        progress : bool, optional
            Whether to show those steps. By default they appear after two seconds.

        Returns
        -------
        PoissonResults
            Its ``model`` has the rows that are not separated, and the columns that have a coefficient.
        """
        options = fit_options(cov_type, cov_kwds, kwargs.pop("use_t", False), kwargs)
        steps = check_count(maxiter, "maxiter")
        with showing(progress):
            kept, predictors = maximum(self.endog, self.exog, self.factors, self.var_weights, self.offset, steps)
        model = self._on(kept, np.ones(self.exog.shape[1], dtype=bool))
        model.notes = (describe_factors(model.factors) if model.factors else []) + self.notes
        if not kept.all():
            labels = np.flatnonzero(~kept) if self.data.row_labels is None else self.data.row_labels[~kept]
            model.notes.append(
                f"Left out {plural(len(labels), 'row')} by separation ({listing(labels)}): the response is zero there, "
                "and the effects or regressors predict that perfectly, as in a group of all zeros."
            )
        if (lost := (np.ptp(self.exog, axis=0) > 0) & (np.ptp(model.exog, axis=0) == 0)).any():
            names = listing(pd.Index(self.exog_names)[lost])
            model.notes.append(f"Only separated rows vary in {names}, which so has no finite coefficient.")
            warn(model.notes[-1])
            model = model._on(np.ones(len(predictors), dtype=bool), ~lost)

        step = last_step(model, predictors, **options)
        model = model._on(np.ones(len(predictors), dtype=bool), np.isin(model.exog_names, step.model.exog_names or []))
        model.notes = list(dict.fromkeys(model.notes + getattr(step.model, "notes", [])))
        return PoissonResults(model, step, predictors, cov_type)

    def _on(self, rows: BoolArray, columns: BoolArray) -> "Poisson":
        """A copy with some of the rows and columns."""
        part = copy.copy(self)
        if rows.all() and columns.all():
            return part
        part.data = data = object.__new__(type(self.data))
        vars(data).update(vars(self.data), _cache={})
        data.endog = part.endog = self.endog[rows]
        data.exog = part.exog = self.exog[np.ix_(rows, columns)]
        labelled = isinstance(data.orig_exog, pd.DataFrame)
        data.orig_endog = data.orig_endog[rows]
        data.orig_exog = data.orig_exog.loc[rows, columns] if labelled else part.exog
        data.xnames = [name for name, kept in zip(self.exog_names or [], columns, strict=True) if kept]

        given = np.delete(np.arange(len(rows) + len(data.missing_row_idx)), data.missing_row_idx)
        data.missing_row_idx = np.union1d(data.missing_row_idx, given[~rows]).astype(int).tolist()
        part.factors = {name: factor.take(np.flatnonzero(rows)) for name, factor in self.factors.items()}
        part.var_weights, part.offset = self.var_weights[rows], self.offset[rows]
        return part


def poisson(
    formula: str,
    data: Table,
    *,
    absorb: Any = None,
    offset: str | FloatArray | None = None,
    exposure: str | FloatArray | None = None,
    weights: str | FloatArray | None = None,
    **kwargs: Any,
) -> Poisson:
    """Make a Poisson pseudo-likelihood model from a formula, for counts or any response that is not negative.

    Parameters
    ----------
    formula, data, absorb, **kwargs
        As for `ols`.
    offset, exposure : str, Series or array, optional
        What is added to the linear predictor, and what multiplies the mean.
    weights : str, Series or array, optional
        The rows' weights in the likelihood, as the ``var_weights`` of a GLM.

    Returns
    -------
    Poisson

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> shops = pd.DataFrame({"shop": np.arange(2000) // 10, "price": rng.normal(size=2000)})
    >>> shops["sales"] = rng.poisson(np.exp(rng.normal(size=200)[shops["shop"]] - 0.5 * shops["price"]))
    >>> smhd.poisson("sales ~ price", shops, absorb="shop").fit().coef_ci().conf_int().round(1)
    array([[-0.6, -0.5]])
    """
    return Poisson.from_formula(
        formula, data, absorb=absorb, offset=offset, exposure=exposure, weights=weights, **kwargs
    )
