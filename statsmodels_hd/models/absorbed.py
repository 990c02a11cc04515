"""Least squares with absorbed factors. It equals the fit with their dummies, and reports the other coefficients.

By Frisch, Waugh and Lovell, those are the coefficients of the regressors once the effects are removed. The rank is
judged by the geometry that the tests use, on columns of norm one, so that units decide nothing.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.labels import Factor, largest_first
from ..geometry.absorbed import AbsorbedResidualizer
from ..geometry.block import Block, UnusableColumnError
from ..geometry.choice import geometry_of
from ..geometry.effects import Effects
from ..geometry.rank import row_products
from ..geometry.spectrum import Coefficients, Geometry
from ..reading.absorbed import AbsorbedFit, describe_factors
from ..shared.messages import listing, warn
from ..shared.types import FloatArray, Table
from .absorbed_results import AbsorbedResults, unavailable
from .arguments import fit_options
from .many_responses import ManyResponsesResults
from .ols import OLS
from .results import HDOLSResultsWrapper
from .rows_used import RowsUsed


class Solver(NamedTuple):
    """Least squares on the regressors after the effects, which have these `norms`."""

    coefficients: Coefficients
    norms: FloatArray

    @classmethod
    def of(cls, geometry: Geometry | None) -> "Solver":
        if geometry is None or not geometry.ncols:
            return cls(Coefficients(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, dtype=bool), 1.0), np.empty(0))
        return cls(geometry.coefficients, geometry.norms[geometry.kept])

    @property
    def root(self) -> FloatArray:
        """R, for which XR is orthonormal, and RR' is a generalized inverse of X'X."""
        return self.coefficients.from_scores.T / self.norms[:, None]


class AbsorbedOLS(OLS):
    """What `OLS` makes when it is given `absorb`. Whitening multiplies by the root weights and removes the effects."""

    hd_adapter = AbsorbedFit

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        absorb: Table | ArrayLike,
        weights: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        self._checked(kwargs)
        used = RowsUsed.of(endog, exog, missing, absorb, weights)
        # Plain tuples, since they are stored with the fit.
        self.factors = {name: tuple(factor) for name, factor in used.factors.items()}
        self.weights, self.weighted = used.weights, weights is not None
        self.notes = self._report(used)
        y, x = used.y, used.x.loc[:, self._solve(used.x)]
        super().__init__(*((y, x) if used.labelled else (y.to_numpy(), x.to_numpy())), hasconst=False)
        used.describe(self.data, x.columns)
        self.weights, self.k_constant = used.weights, 1

    def _report(self, used: RowsUsed) -> list[str]:
        notes = describe_factors(used.factors) + used.notes
        if len(used.factors) > 2 and not self.effects().exact:
            notes.append("With three factors of this size, the residual degrees of freedom may be a little too few.")
        return notes

    def _solve(self, x: pd.DataFrame) -> np.ndarray:
        """Set `solver`, say what is not identified, and return which columns the effects leave anything of."""
        values = x.to_numpy()
        try:
            geometry = self._geometry(values)
        except UnusableColumnError as error:
            raise ValueError(
                f"Column {x.columns[error.column]!r} is beyond 1e140 or below 1e-140. Rescale it."
            ) from None
        self.solver, kept = Solver.of(geometry), np.empty(0, dtype=bool) if geometry is None else geometry.kept
        doubts = []
        if (explained := ~kept & (np.ptp(values, axis=0) > 0)).any():
            doubts.append(
                f"The absorbed effects explain {listing(x.columns[explained])}, so those have no coefficients."
            )
        if (aliased := ~self.solver.coefficients.identified).any():
            doubts.append(
                f"Given the absorbed effects, {listing(x.columns[kept][aliased])} are aliased with each other. Their "
                "coefficients are not identified, and are NaN. Leave out the redundant ones."
            )
        for doubt in doubts:
            self.notes.append(doubt)
            warn(doubt)
        return kept

    def _geometry(self, exog: FloatArray) -> Geometry | None:
        effects = self.effects()
        return geometry_of(Block(exog, whitener=effects.root), AbsorbedResidualizer.of(effects)) if exog.size else None

    @cached_property
    def solver(self) -> Solver:
        """It is not stored with the model."""
        return Solver.of(self._geometry(self.exog))

    @cached_property
    def _effects(self) -> dict[tuple[Hashable, ...], Effects]:
        return {}

    def effects(self, names: Iterable[Hashable] | None = None) -> Effects:
        """The equations of some of the factors, by default of all."""
        key = tuple(largest_first({name: Factor(*self.factors[name]) for name in names or self.factors}))
        if key not in self._effects:
            self._effects[key] = Effects([self.factors[name][0] for name in key], np.sqrt(self.weights))
        return self._effects[key]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key not in ("_effects", "solver", "pinv_wexog")}

    def initialize(self) -> None:
        self.weights = self.effects().root ** 2  # OLS has just set them to one.
        super().initialize()

    def whiten(self, x: ArrayLike) -> FloatArray:
        """Values for each row, times the root weights, less their effects."""
        values, effects = np.asarray(x, dtype=float), self.effects()
        columns = values.reshape(len(values), -1) * effects.root[:, None]
        gaps = ~np.isfinite(squares := row_products(columns.T))
        columns[:, gaps] = 0.0  # They would spread through an iterative solution.
        left = AbsorbedResidualizer.of(effects).absorb(columns, squares)[0]
        left[:, gaps] = np.nan
        return left.reshape(values.shape)

    def loglike(self, params: FloatArray, scale: float | None = None) -> float:
        """The Gaussian log-likelihood, at the best effects for these coefficients."""
        squares = float(np.sum((self.wendog - self.wexog @ params) ** 2))
        scale = squares / self.nobs if scale is None else scale
        return float(np.log(self.weights).sum() - self.nobs * np.log(2 * np.pi * scale) - squares / scale) / 2

    def fit(  # type: ignore[override]
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> HDOLSResultsWrapper | ManyResponsesResults:
        """Fit the model. The arguments are those of ``statsmodels.api.OLS.fit``."""
        options = fit_options(cov_type, cov_kwds, use_t, kwargs)
        root, params = self.solver.root, np.zeros((self.wexog.shape[1], *self.wendog.shape[1:]))
        for _ in range(2):  # The second step recovers the digits that nearly collinear columns cost the first.
            params = params + root @ (root.T @ (self.wexog.T @ (self.wendog - self.wexog @ params)))
        self.rank = rank = root.shape[1]
        self.df_model, self.df_resid = float(rank + self.effects().rank - 1), self.nobs - rank - self.effects().rank
        if params.ndim == 2:
            return ManyResponsesResults(self, params, cov_type, options["cov_kwds"])
        return HDOLSResultsWrapper(AbsorbedResults(self, params, root @ root.T, **options))

    # statsmodels takes leverages from pinv_wexog, and predictions from the columns. Both would miss the effects.
    pinv_wexog = unavailable("Measures of influence", "Fit the factors' dummies with smf.ols for those.")
    predict = get_distribution = unavailable("Predictions for given coefficients", "See the results' fittedvalues.")
    score = hessian = unavailable("The score and the Hessian", "See the results' cov_params().")
    fit_regularized = unavailable("Regularized fits", "Fit the factors' dummies with smf.ols for those.")


OLS.with_effects = AbsorbedOLS
