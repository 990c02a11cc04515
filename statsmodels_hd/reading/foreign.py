"""What the adapters of other packages' fits share. Those packages are optional, and nothing is refitted."""

from collections.abc import Callable, Hashable
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ..data.labels import Factor, largest_first
from ..geometry.rank import norm
from ..question.applicability import INSTRUMENTAL
from ..shared.types import FloatArray, IntArray
from .absorbed import describe_factors
from .fit import Fit
from .guard import Equations
from .source import Source


class Foreign(NamedTuple):
    """A fit as its own library has it. Every array has the rows that it used, in their order."""

    name: str
    y: pd.Series
    x: pd.DataFrame
    estimates: FloatArray
    # After the absorbed effects, and not weighted.
    resid: FloatArray
    # The absorbed factors, a column each.
    effects: pd.DataFrame
    weights: FloatArray | None
    # In statsmodels' words: "nonrobust", "HC1" or "cluster".
    cov_type: str
    clusters: Any
    # The labels of the rows, if the library has any.
    row_labels: pd.Index | None
    # The positions of the rows that it was given and did not use.
    dropped: IntArray


class ForeignFit(Fit):
    why_not_reproduced = (
        "Its regressors may depend on rows that it dropped, as lags do, or its data may have been changed since. Make "
        "the regressors columns of the data, and fit again."
    )

    def __init__(self, foreign: Foreign, source: Callable[[Model], Source]) -> None:
        # statsmodels' base class only holds the data and their names.
        index = pd.RangeIndex(len(foreign.y)) if foreign.row_labels is None else foreign.row_labels
        has_constant = None if foreign.effects.empty else False
        holder = Model(foreign.y.set_axis(index), foreign.x.set_axis(index), hasconst=has_constant)
        holder.data.missing_row_idx = foreign.dropped
        covariance = {"cov_type": foreign.cov_type, "cov_kwds": {"groups": np.asarray(foreign.clusters)}}
        super().__init__(SimpleNamespace(model=holder, params=foreign.estimates, **covariance), source(holder))
        self.foreign = foreign

    @property
    def name(self) -> str:
        return self.foreign.name

    @property
    def whitened_by(self) -> str:
        return "weighted"

    @cached_property
    def whitener(self) -> FloatArray | None:
        weights = self.foreign.weights
        return None if weights is None else np.sqrt(np.asarray(weights, dtype=float).ravel())

    @cached_property
    def factors(self) -> dict[Hashable, Factor]:
        return {name: Factor.of(column) for name, column in self.foreign.effects.items()}

    @cached_property
    def notes(self) -> list[str]:  # type: ignore[override]
        return describe_factors(self.factors) if self.factors else []

    def accounts_for(self, scores: FloatArray) -> bool:
        """However early a library stops removing the effects, its residuals differ from y - Xb by effects alone."""
        if not self.factors:
            return False
        root = 1.0 if self.whitener is None else self.whitener
        difference = root * (self.endog - self.exog @ self.estimates - self.foreign.resid)
        left = self.effects(largest_first(self.factors)).remove(difference[:, None])
        return norm(left) <= 1e-6 * norm(root * self.foreign.resid)


class InstrumentalFit(ForeignFit):
    """An instrumental-variable fit, of which only the data are used.

    Its estimates may be of 2SLS, LIML or GMM, and need set no moment to zero. So the guard compares the moments of the
    exogenous columns and the instruments with those that the library itself finds.
    """

    kind = INSTRUMENTAL

    def __init__(
        self,
        foreign: Foreign,
        source: Callable[[Model], Source],
        endogenous: list[str],
        instruments: pd.DataFrame,
        moments: FloatArray,
    ) -> None:
        """`moments` are the library's Z'We, for the columns of `instruments`."""
        super().__init__(foreign, source)
        self.endogenous, self._moments = endogenous or None, moments
        self.instruments = instruments if instruments.shape[1] else None

    def equations(self) -> Equations:
        _, scores, response, *_ = super().equations()
        columns = self.exog if self.instruments is None else np.hstack([self.exog, self.instruments], dtype=float)
        root = 1.0 if self.whitener is None else self.whitener
        theirs = np.append(self.exog.T @ (root**2 * self._own_resid), self._moments)
        return Equations(columns, scores, response, theirs)

    @property
    def _own_resid(self) -> FloatArray:
        """The library's, with whatever it left of the effects removed."""
        if not self.factors:
            return self.foreign.resid
        root = np.ones(self.nobs) if self.whitener is None else self.whitener
        return self.effects(largest_first(self.factors)).remove((root * self.foreign.resid)[:, None])[:, 0] / root

    def accounts_for(self, scores: FloatArray) -> bool:
        return False
