"""The adapter of Cox's model: the martingale residuals of its null fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod import families

from ..data.labels import Factor
from ..dependence.base import Dependence
from ..dependence.marginals import FollowingMeans
from ..geometry.absorbed import AbsorbedResidualizer
from ..geometry.effects import Effects
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..question.applicability import COX
from ..question.column_fits import Fitter
from ..question.design import Design
from ..question.models import Nonlinear
from ..shared.messages import NotApplicableError, plural
from ..shared.types import FloatArray, IntArray
from .fit import Fit
from .guard import Equations, are_parallel
from .mean_model import MeanModel
from .null_fit import IMPOSSIBLE, maximize, without
from .risk_sets import CoxColumns, RiskSets

# The inflation is this times q / (rows² events)^(1/3). The formula is empirical: it is within a fifth of the simulated
# one for q up to a fifth of the rows and up to 86% censored.
_INFLATION = 0.8
_ASSUMPTION = "proportional hazards in the controls, and censoring that is independent of the time given the columns"


class CoxFit(Fit):
    kind, has_baseline = COX, True
    declare = "For groups of rows, refit with fit(groups=groups)."

    def check(self) -> None:
        super().check()
        if not np.isin(self.model.status, (0, 1)).all():
            raise ValueError("The fit's status must be 1 for an event and 0 for a censored time. Recode it and refit.")
        if not np.any(self.model.status):
            raise NotApplicableError("The fit has no events: every time is censored. Check its status.")

    def own_dependence(self) -> Dependence:
        groups = self.results.groups if hasattr(self.results, "groups") else self._groups_before_0_15()
        return self.independent() if groups is None else self.clustered("cluster", groups)

    def _groups_before_0_15(self) -> Any:
        """Only the model has them, and each fit replaces them. The fit's covariance tells whether they are its own."""
        model, covariance = self.model, np.asarray(self.results.cov_params())
        if not np.isfinite(covariance).all():
            return model.groups

        def is_the_fits(candidate: FloatArray) -> bool:
            return bool(np.allclose(np.diag(candidate), np.diag(covariance), rtol=1e-4, atol=0))

        if is_the_fits(np.linalg.inv(-model.hessian(self.estimates))):
            return None
        if model.groups is None or not is_the_fits(model.robust_covariance(self.estimates)):
            raise NotApplicableError(
                "This fit's groups are lost: statsmodels 0.14 keeps them in the model, which has been fitted again "
                "with other groups or none. Make a new model for each fit."
            )
        return model.groups

    @cached_property
    def offset(self) -> FloatArray:
        return np.zeros(self.nobs) if self.model.offset is None else np.asarray(self.model.offset, dtype=float)

    def equations(self) -> Equations:
        sets = self.risk_sets(np.arange(self.nobs))
        resid = sets.events - sets.hazards(self.offset + self.exog @ self.estimates)
        return Equations(self.exog, resid, 1.0 * sets.events)

    def accounts_for(self, scores: FloatArray) -> bool:
        """statsmodels computes them from its own sorted copy of the data."""
        return are_parallel(scores, self.model.score(self.estimates))

    def risk_sets(self, rows: IntArray) -> RiskSets:
        model = self.model
        strata = (
            np.zeros(len(rows), dtype=int) if model.strata is None else Factor.of(pd.Series(model.strata[rows])).codes
        )
        entry = np.full(len(rows), -np.inf) if model.entry is None else np.asarray(model.entry, dtype=float)[rows]
        return RiskSets(self.endog[rows], entry, np.asarray(model.status)[rows] == 1, strata, model.ties == "efron")

    def linearized(self, design: Design, published: bool) -> Design:
        design.require_residual_df()
        rows = np.arange(self.nobs)
        offset = design.null_mean + self.offset
        sets, predictor, resid, separated = self._null_fit(design, rows, offset)
        if separated and (perfect := np.abs(resid) < IMPOSSIBLE).any():
            design, rows = without(design, perfect), rows[~perfect]
            sets, predictor, resid, separated = self._null_fit(design, rows, offset[rows])
        if separated or norm(resid) < 1e-3:
            raise NotApplicableError(
                "Separation in the null model: the controls order some events perfectly, as when all of one group "
                "fail before any of another, or they leave nothing to explain. Use fewer controls, or give such groups "
                "as strata= of PHReg."
            )
        chances, count = _chances(sets.events, predictor), sets.strata.max() + 1
        root = np.sqrt(chances)
        columns = design.controls.basis[:, 1:] * root[:, None]
        design.notes.add(
            f"Computed on the martingale residuals of {plural(int(sets.events.sum()), 'event')}, with "
            f"{self.model.ties.capitalize()}'s treatment of ties."
        )
        fits = CoxColumns(sets, design.controls.basis[:, 1:], predictor[:, None], root)
        model = CoxModel(FollowingMeans(chances), name="Cox", assumption=_ASSUMPTION, fits=fits, offset=offset[rows])
        return replace(
            design,
            y=resid / root,
            controls=AbsorbedResidualizer.of(Effects([sets.strata], root), columns)
            if count > 1
            else Residualizer.from_columns(columns, root),
            control_names=["the baseline hazard" + f"s of {count} strata" * bool(count > 1), *design.control_names[1:]],
            block=replace(design.block, whitener=root),
            model=model,
            offset=None,
            geometries={},
        )

    def _null_fit(
        self, design: Design, rows: IntArray, offset: FloatArray
    ) -> tuple[RiskSets, FloatArray, FloatArray, bool]:
        """The linear predictor and the martingale residuals on these rows, and whether the fit runs off to infinity."""
        sets, basis = self.risk_sets(rows), design.controls.basis[:, 1:]
        found = maximize(lambda b: sets.loss(offset + basis @ b, basis), basis.shape[1], "Use fewer controls.")
        predictor = offset + basis @ found.coefficients
        return sets, predictor, sets.events - sets.hazards(predictor), found.separated


def _chances(events: np.ndarray, predictor: FloatArray) -> FloatArray:
    """The variance of each residual, which is the chance of an event. A row's own hazard would tell its outcome."""
    if events.all() or np.ptp(predictor) < 1e-9:
        return np.full(len(events), events.mean())
    line = Residualizer.from_columns(predictor[:, None], np.ones(len(events)))
    logit = MeanModel(families.Binomial(), 1.0 * events, np.ones(len(events)))
    chances = special.expit(logit.fitted(line, np.zeros(len(events)), logit.usual_start()))
    return np.maximum(chances, events.mean() / 20)


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxModel(Nonlinear):
    fits: CoxColumns
    offset: FloatArray

    caveat = ""

    def column_fitter(self, resid: FloatArray, controls: Residualizer) -> Fitter:
        return self.fits

    def score_bias(self, column: FloatArray) -> float:
        """At a true offset: its information with the column after the controls, times the inflation.

        Fitting q controls inflates all of Cox's coefficients by one factor, as it deflates the scale of a linear model.
        The second-order formula for that is noisier than the score itself once q is a tenth of the rows.
        """
        sets, basis = self.fits.sets, self.fits.basis
        q = basis.shape[1]
        columns = np.column_stack([basis, column / self.fits.root, self.offset])
        information = sets.loss(self.fits.predictors[:, 0], columns)[2]
        through = information[q, :q] @ np.linalg.pinv(information[:q, :q], hermitian=True) @ information[:q, -1]
        rows = max(len(column) - sets.strata.max() - 1, 1)
        inflation = _INFLATION * q / np.cbrt(rows**2 * sets.events.sum())
        return float(inflation * (information[q, -1] - through))
