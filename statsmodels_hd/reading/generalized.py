"""The adapters of generalized linear models: their null fit's Pearson residuals and working weights."""

import copy
import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from ..dependence.law import Marginals
from ..geometry.rank import norm
from ..question.applicability import GENERALIZED
from ..question.design import Design, NullModel
from ..shared.memory import require
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.types import BoolArray, FloatArray
from .fit import Fit
from .null_fit import not_converged, without
from .one_column_fits import ColumnFitter

# A fitted mean this close to a response at the edge of its range, relative to the mean response, has reached it.
_AT_THE_EDGE = 1e-6
_DISPERSION_STEPS = 10
# The null fit has converged if the controls explain no more than this share of the norm of its residuals.
_CONVERGED = 1e-4


class NullFit(NamedTuple):
    family: families.Family
    means: FloatArray


class GLMFit(Fit):
    kind = GENERALIZED

    def check(self) -> None:
        super().check()
        if (np.asarray(getattr(self.model, "freq_weights", 1)) != 1).any():
            raise NotApplicableError(
                "freq_weights are not supported, because the calibration needs each observation's own residual. Repeat "
                "the rows instead, or use var_weights if each row is an average."
            )

    @cached_property
    def family(self) -> families.Family:
        family = copy.copy(self.model.family)
        if isinstance(family, families.Binomial):
            family.n = 1  # The numbers of trials become weights.
        return family

    @cached_property
    def weights(self) -> FloatArray:
        model = self.model
        return np.ones(len(model.endog)) * getattr(model, "var_weights", 1) * getattr(model, "n_trials", 1)

    @cached_property
    def offset(self) -> FloatArray:
        # statsmodels holds the exposure as its logarithm.
        parts = [getattr(self.model, name, None) for name in ("offset", "exposure")]
        return self.on_rows(
            sum((np.asarray(part, dtype=float) for part in parts if part is not None), 0 * self.weights)
        )

    def null_fit(self, y: FloatArray, basis: FloatArray, offset: FloatArray, start: FloatArray | None) -> NullFit:
        return self._irls(self.family, y, basis, offset, start)

    def _irls(
        self, family: families.Family, y: FloatArray, basis: FloatArray, offset: FloatArray, start: FloatArray | None
    ) -> NullFit:
        """The means are NaN where the iteration broke down."""
        if not basis.shape[1]:
            return NullFit(family, family.fitted(offset))
        # Convergence and separation are judged from the outcome.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            model = GLM(y, basis, family, offset=offset, var_weights=self.on_rows(self.weights), hasconst=False)
            try:
                return NullFit(family, model.fit(start, atol=0, rtol=1e-13).mu)
            except (ValueError, np.linalg.LinAlgError):
                return NullFit(family, np.full(len(y), np.nan))

    def linearized(self, design: Design, published: bool) -> Design:
        return _linearized(design, self, published)


class LogitFit(GLMFit):
    family = families.Binomial()


class PoissonFit(GLMFit):
    family = families.Poisson()


class ProbitFit(GLMFit):
    family = families.Binomial(families.links.Probit())


class NegativeBinomialFit(GLMFit):
    """NB1 has the means of a Poisson fit. The dispersion of NB2 is that of the null model."""

    @cached_property
    def family(self) -> families.Family:
        return families.Poisson() if self.model.loglike_method == "nb1" else families.NegativeBinomial(alpha=1.0)

    def null_fit(self, y: FloatArray, basis: FloatArray, offset: FloatArray, start: FloatArray | None) -> NullFit:
        family, means = super().null_fit(y, basis, offset, start)
        for _ in range(_DISPERSION_STEPS * (self.model.loglike_method == "nb2")):
            if not np.isfinite(means).all():
                break
            before, alpha = family.alpha, _dispersion(y, means)
            start = (np.log(means.clip(1e-300)) - offset) @ basis
            family, means = self._irls(families.NegativeBinomial(alpha=alpha), y, basis, offset, start)
            if abs(alpha - before) < 1e-4 * (alpha + 1 / means.mean()):
                break
        return NullFit(family, means)


def _dispersion(y: FloatArray, means: FloatArray) -> float:
    """The most likely α of a negative binomial with these means."""

    def deviance(log_alpha: float) -> float:
        return -float(families.NegativeBinomial(alpha=np.exp(log_alpha)).loglike(y, means))

    with np.errstate(all="ignore"):  # Convergence is judged from the outcome.
        return float(np.exp(optimize.minimize_scalar(deviance, bounds=(-14, 7), method="bounded").x))


def _linearized(design: Design, model: GLMFit, published: bool) -> Design:
    """Fit the null model, and weight the controls and the block by the root of its working weights.

    Lan, Wang and Tsai's `published` test (section 5) takes the plain residuals, and weights nothing.
    """
    known = model.exog @ np.asarray(model.results.params, dtype=float)[: model.exog.shape[1]]
    basis, weights = design.controls.basis, model.on_rows(model.weights)
    design.require_residual_df()
    require(design.nobs * (30 + 14 * basis.shape[1]), "The fit of the null model", "Use fewer controls.")
    # The user's own estimate is a second place to start, for links that fail from the usual one.
    for start in (None, (known - design.null_mean) @ basis):
        family, means = model.null_fit(design.y, basis, model.offset + design.null_mean, start)
        if np.isfinite(means).all():
            keep = ~_separated(design, model, means)
            # The note on separation waits until the fit is known to have converged.
            trial = without(replace(design, notes=QuietNotes()), ~keep)
            linear = _weighted(trial, NullFit(family, means[keep]), weights[keep], published)
            if norm(linear.y @ linear.controls.basis) <= _CONVERGED * norm(linear.y):
                return replace(linear, notes=design.notes.joined(linear.notes))
    raise not_converged("Use fewer controls, or the family's default link.")


def _separated(design: Design, model: GLMFit, means: FloatArray) -> BoolArray:
    """The rows whose means a direction of the controls drives to the edge of the response's range."""
    y, basis = design.y, design.controls.basis
    edge = (y == 0) | ((y == 1) & isinstance(model.family, families.Binomial))
    reached = edge & (np.abs(y - means) <= _AT_THE_EDGE * (np.abs(y).mean() or 1.0))
    if reached.all():
        return reached
    if norm(y - means) <= 1e-11 * norm(y):
        raise NotApplicableError(
            f"The controls fit the response {design.response!r} perfectly, so nothing is left to explain. Check that "
            "the response is not among the controls."
        )
    # A mean can be extreme at a finite estimate too. Then the other rows still determine every coefficient.
    if reached.any() and np.linalg.matrix_rank(basis[~reached], tol=1e-8) < basis.shape[1]:
        return reached
    return np.zeros_like(reached)


def _weighted(design: Design, null: NullFit, weights: FloatArray, published: bool) -> Design:
    family, means = null
    precision = np.sqrt(weights / family.variance(means))
    root = precision / family.link.deriv(means)
    if published:
        if np.ptp(root * precision) > 1e-6 * np.abs(root * precision).max():
            raise NotApplicableError(
                "calibration='asymptotic' covers only a family's canonical link, without weights or unequal numbers "
                "of trials. Use calibration='wild'."
            )
        precision = root = np.ones(len(means))
    largest = float(np.abs(root).max())
    root, steps = root / largest, design.model.marginals.steps
    marginals = Marginals(None if steps is None else steps * precision, means)
    y, controls = (design.y - means) * precision, design.controls.weighted(root)
    # A fitted predictor has the variance φh / w, and the inverse link's curvature turns that into a bias of its mean.
    dispersion = 1.0 if isinstance(family, families.Binomial) else float(y @ y) / max(controls.df, 1)
    with np.errstate(all="ignore"):  # A mean that is rounded to the edge of its range has no weight, and so no bias.
        curvature = np.nan_to_num(-family.link.deriv2(means) / family.link.deriv(means), posinf=0.0, neginf=0.0)
    bias = -dispersion * (1 - controls.diagonal) * curvature / precision / 2
    fitter = ColumnFitter(family, design.y, weights, family.link(means), root * largest, controls.basis)
    link = type(family.link).__name__.lower()
    assumption, ratios = f"a mean that follows the {link} link", link in ("logit", "log", "cloglog")
    return replace(
        design,
        y=y,
        controls=controls,
        block=replace(design.block, whitener=root),
        model=NullModel(
            type(family).__name__, marginals, 1 / largest, partial(np.dot, bias), fitter, assumption, ratios
        ),
        offset=None,
        geometries={},
    )
