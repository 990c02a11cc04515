"""Least squares with absorbed factors. It equals the fit with their dummies, and reports the other coefficients."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..geometry.absorbed import within
from ..geometry.effects import Effects, connected_sets
from ..shared.messages import listing, plural, warn
from ..shared.types import EPS, FloatArray, IntArray, Table
from .absorbed_results import AbsorbedResults
from .factors import read_labels
from .ols import OLS
from .results import HDOLSResultsWrapper
from .untidy import numeric_pair


class AbsorbedOLS(OLS):
    """What `OLS` makes when it is given `absorb`. Whitening multiplies by the root weights and removes the effects."""

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: Table | ArrayLike,
        weights: ArrayLike | None = None,
    ) -> None:
        y, x, labelled = _as_pandas(*numeric_pair(endog, exog))
        labels = read_labels(absorb, y.index, labelled, "absorb")
        given = np.ones(len(y)) if weights is None else read_labels(weights, y.index, labelled, "weights").iloc[:, 0]
        given = np.asarray(given, dtype=float)
        if (given < 0).any() or np.isinf(given).any():
            raise ValueError("weights must be finite and not negative.")
        unlabelled, gaps = labels.isna().any(axis=1).to_numpy(), np.isnan(np.column_stack([y, x, given])).any(axis=1)
        if (gaps.any() and missing != "drop") or (unlabelled.any() and missing == "raise"):
            rows = y.index[gaps | unlabelled]
            raise ValueError(f"There are missing values in the rows {listing(rows)}. missing='drop' drops them.")
        kept = ~(gaps | unlabelled | (given == 0))
        if kept.sum() < 2 or np.isinf(x[kept]).any(axis=None) or np.isinf(y[kept]).any():
            raise ValueError("The fit needs finite values, and at least two rows with labels and a positive weight.")
        self.factors = {name: pd.factorize(column[kept], sort=_sortable(column)) for name, column in labels.items()}
        self.weights, self.weighted = given[kept], weights is not None
        self.notes = self._report(labels.columns, int(unlabelled.sum()), int(np.sum(given == 0)))
        y, x = y[kept], x[kept]
        explained = ~self.whiten(x.to_numpy()).any(axis=0)
        if (varying := explained & (np.ptp(x.to_numpy(), axis=0) > 0)).any():
            self.notes.append(
                f"The absorbed effects explain {listing(x.columns[varying])}, so those have no coefficients."
            )
            warn(self.notes[-1])
        x = x.loc[:, ~explained]
        super().__init__(*((y, x) if labelled else (y.to_numpy(), x.to_numpy())), hasconst=False)
        self.weights, self.data.xnames = given[kept], list(x.columns)
        self.data.missing_row_idx = np.flatnonzero(~kept).tolist()
        self.k_constant = 1

    def _report(self, names: pd.Index, unlabelled: int, weightless: int) -> list[str]:
        codes = [codes for codes, _ in self.factors.values()]
        sizes = ", ".join(f"{name} ({plural(len(levels), 'level')})" for name, (_, levels) in self.factors.items())
        notes = [f"Absorbed: {sizes}."]
        notes += [f"Left out {plural(unlabelled, 'row')} without a label for {listing(names)}."] * bool(unlabelled)
        notes += [f"Left out {plural(weightless, 'row')} of weight zero."] * bool(weightless)
        if alone := int(np.any([np.bincount(each)[each] == 1 for each in codes], axis=0).sum()):
            notes.append(f"Singletons: {plural(alone, 'row')} alone in a level. They are kept, and are fitted exactly.")
        if len(codes) > 1 and (sets := len(np.unique(connected_sets(*codes[:2])))) > 1:
            notes.append(f"{names[0]} and {names[1]} fall into {sets} disconnected sets, whose effects do not compare.")
        if len(codes) > 2 and not self.effects().exact:
            notes.append("With three factors of this size, the residual degrees of freedom may be a little too few.")
        return notes

    @cached_property
    def _effects(self) -> dict[tuple[Hashable, ...], Effects]:
        return {}

    def effects(self, names: Iterable[Hashable] | None = None) -> Effects:
        """The equations of some of the factors, by default of all."""
        key = tuple(self.factors if names is None else names)
        if key not in self._effects:
            codes: list[IntArray] = [self.factors[name][0] for name in key]
            self._effects[key] = Effects(codes, np.sqrt(self.weights))
        return self._effects[key]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_effects"}

    def initialize(self) -> None:
        self.weights = self.effects().root ** 2  # OLS has just set them to one.
        super().initialize()

    def whiten(self, x: ArrayLike) -> FloatArray:
        """Values for each row, times the root weights, less their effects."""
        values, effects = np.asarray(x, dtype=float), self.effects()
        return within(effects, values.reshape(len(values), -1) * effects.root[:, None]).reshape(values.shape)

    def loglike(self, params: FloatArray, scale: float | None = None) -> float:
        """The Gaussian log-likelihood, at the best effects for these coefficients."""
        squares = float(np.sum((self.wendog - self.wexog @ params) ** 2))
        scale = squares / self.nobs if scale is None else scale
        return float(np.log(self.weights).sum() - self.nobs * np.log(2 * np.pi * scale) - squares / scale) / 2

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> HDOLSResultsWrapper:
        """Fit the model. The arguments are those of ``statsmodels.api.OLS.fit``."""
        left, singular, right = np.linalg.svd(self.wexog, full_matrices=False)
        self.rank = rank = int(np.sum(singular > singular.max(initial=0.0) * self.nobs * EPS))
        self.wexog_singular_values, self.pinv_wexog = singular, (right[:rank].T / singular[:rank]) @ left[:, :rank].T
        self.df_model, self.df_resid = float(rank + self.effects().rank - 1), self.nobs - rank - self.effects().rank
        params, covariance = self.pinv_wexog @ self.wendog, self.pinv_wexog @ self.pinv_wexog.T
        return HDOLSResultsWrapper(
            AbsorbedResults(self, params, covariance, cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)
        )

    def fit_regularized(self, *args: Any, **kwargs: Any) -> None:
        """Not available with absorbed effects."""
        raise NotImplementedError("A fit with absorbed effects cannot be regularized.")


def _as_pandas(endog: Any, exog: Any) -> tuple[pd.Series, pd.DataFrame, bool]:
    """A response and its regressors with one index and statsmodels' names, and whether either had labels."""
    indexes = [data.index for data in (endog, exog) if isinstance(data, pd.Series | pd.DataFrame)]
    if indexes and not indexes[0].equals(indexes[-1]):
        raise ValueError("The indexes of endog and exog are not aligned.")
    y = pd.DataFrame(endog, dtype=float).rename(columns={0: "y"})
    if y.shape[1] != 1:
        raise ValueError(f"The fit has {y.shape[1]} responses. Fit one response at a time.")
    x = pd.DataFrame(np.empty((len(y), 0)) if exog is None else exog, dtype=float)
    if not isinstance(exog, pd.Series | pd.DataFrame):
        x.columns = [f"x{at + 1}" for at in x.columns]
    index = indexes[0] if indexes else y.index
    return y.iloc[:, 0].set_axis(index), x.set_axis(index), bool(indexes)


def _sortable(column: pd.Series) -> bool:
    return not pd.api.types.infer_dtype(column).startswith("mixed")
