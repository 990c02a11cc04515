"""The linear question that stands for one about a generalized linear model.

At the null fit's means μ, the Pearson residuals (y - μ) / sqrt(V(μ) / w) take the place of the response, and the
controls and the block are multiplied by the roots of the working weights, μ' / sqrt(V(μ) / w). A column's product with
those residuals is then its score. Lan, Wang and Tsai's published test (section 5) weights nothing.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from statsmodels.genmod import families

from ..geometry.rank import norm, row_products
from ..geometry.residualizer import Residualizer
from ..question.column_fits import Fitter
from ..question.design import Design, PerfectFitError
from ..question.models import Nonlinear
from ..shared.memory import require
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.types import TINY, BoolArray, FloatArray
from .mean_model import MeanModel
from .null_fit import not_converged, without
from .one_column_fits import ColumnFitter

# A fitted mean this close to a response at the edge of its range, relative to the mean response, has reached it.
_AT_THE_EDGE = 1e-6
# The null fit has converged if the controls explain no more than this share of the norm of its residuals.
_CONVERGED = 1e-4
# Residuals below this share of the response's spread are what an iterative fit leaves of a perfect one.
_EXACT = 1e-7


class NullFit(NamedTuple):
    model: MeanModel
    predictors: FloatArray

    @property
    def means(self) -> FloatArray:
        with np.errstate(over="ignore"):
            return self.model.means(self.predictors)

    def on_rows(self, rows: BoolArray) -> "NullFit":
        model = self.model
        return NullFit(MeanModel(model.family, model.y[rows], model.weights[rows]), self.predictors[rows])


def linearized(
    design: Design, null_fit: Callable[[FloatArray], NullFit], starts: Iterable[FloatArray], published: bool
) -> Design:
    """`null_fit` fits the null model from some predictors, which are tried in turn until it converges."""
    design.require_residual_df()
    columns = design.controls.basis.shape[1]
    require(design.nobs * (30 + 8 * columns), "The fit of the null model", "Use fewer controls.")
    failure = not_converged("Use fewer controls, or the family's default link.")
    for start in starts:
        try:
            null = null_fit(start)
        except NotApplicableError as error:
            failure = error
            continue
        separated = _separated(design, null)
        # The note on separation waits until the fit is known to have converged.
        trial = without(replace(design, notes=QuietNotes()), separated)
        linear = _weighted(trial, null.on_rows(~separated), published)
        if norm(linear.y - linear.controls.remove(linear.y)) <= _CONVERGED * norm(linear.y):
            return replace(linear, notes=design.notes.joined(linear.notes))
    raise failure


def _separated(design: Design, null: NullFit) -> BoolArray:
    """The rows whose means a direction of the controls drives to the edge of the response's range."""
    y, means, controls = design.y, null.means, design.controls
    edge = (y == 0) | ((y == 1) & isinstance(null.model.family, families.Binomial))
    reached = edge & (np.abs(y - means) <= _AT_THE_EDGE * (np.abs(y).mean() or 1.0))
    if reached.all():
        return reached
    if norm(y - means) <= max(1e-11 * norm(y), _EXACT * norm(y - y.mean())) and not reached.any():
        raise PerfectFitError(
            f"The controls fit the response {design.response!r} perfectly, so nothing is left to explain. Check that "
            "the response is not among the controls."
        )
    # A mean can be extreme at a finite estimate too. Then the other rows still determine every coefficient.
    if reached.any() and controls.on_rows(np.flatnonzero(~reached)).rank < controls.rank:
        return reached
    return np.zeros_like(reached)


def _weighted(design: Design, null: NullFit, published: bool) -> Design:
    family, means = null.model.family, null.means
    precision = null.model.variances(means) ** -0.5
    root = precision / family.link.deriv(means)
    if published:
        if np.ptp(root * precision) > 1e-6 * np.abs(root * precision).max():
            raise NotApplicableError(
                "calibration='asymptotic' covers only a family's canonical link, without weights or unequal numbers "
                "of trials. Use calibration='wild'."
            )
        precision = root = np.ones(len(means))
    largest = float(np.abs(root).max())
    controls = design.controls.weighted(root / largest)
    link = type(family.link).__name__.lower()
    model = GeneralizedModel(
        design.model.marginals.of_pearson(means, precision),
        link_unit=1 / largest,
        gives_ratios=link in ("logit", "log", "cloglog"),
        name=type(family).__name__,
        assumption=f"a mean that follows the {link} link",
        null=null,
        root=root,
        precision=precision,
        controls=controls,
    )
    block = replace(design.block, whitener=root / largest)
    return replace(design, y=model.resid, controls=controls, block=block, model=model, offset=None, geometries={})


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralizedModel(Nonlinear):
    null: NullFit
    # The roots of the working weights, and what takes y - μ to the Pearson residuals.
    root: FloatArray
    precision: FloatArray
    # With those weights.
    controls: Residualizer

    caveat = ""

    @cached_property
    def resid(self) -> FloatArray:
        return (self.null.model.y - self.null.means) * self.precision

    def column_fitter(self, resid: FloatArray, controls: Residualizer) -> Fitter:
        dispersion = float(np.mean(self.resid**2))
        return ColumnFitter(self.null.model, self.null.predictors, self.root, self.controls, dispersion)

    def variance_pattern(self) -> FloatArray:
        """A power of each row's information, between zero and one, from Park's (1966) regression of log squares."""
        logs, squares = np.log(self.root**2), self.controls.leveled(self.resid) ** 2
        # Rows that a tested column separates have neither information nor residuals.
        live = self.root**2 > _AT_THE_EDGE * np.median(self.root**2)
        logs = (logs - logs[live].mean()) * live
        # The added constant keeps residuals near zero from deciding the slope, and shrinks it.
        slope = logs @ np.log(squares + 0.1 * np.median(squares[live]) + TINY) / (logs @ logs or 1.0)
        return np.exp(np.clip(slope, 0, 1) * logs)

    def effective_events(self, weights: FloatArray) -> FloatArray:
        """1 / κ², where κ is the typical relative change in the rows' information over one standard error."""
        model, predictors = self.null
        step = 1e-6 * (float(np.abs(predictors).mean()) or 1.0)
        with np.errstate(all="ignore"):
            slopes = np.log(model.at(predictors + step).information / model.at(predictors).information) / step
            shares = weights**2 / row_products(weights.T)
            return 1 / (np.mean(self.resid**2) * (np.nan_to_num(slopes / self.root) ** 2 @ shares**2))

    def score_bias(self, column: FloatArray) -> float:
        """To first order (Bartlett 1953).

        The fitted residuals err by Hε, for the hat matrix H. The curvature of the inverse link turns the variance of
        that into a bias of the fitted mean. The variances of ε come from the marginals, so that no dispersion and no
        scale of the weights is assumed.
        """
        link, means = self.null.model.family.link, self.null.means
        of_fitted = self.controls.fitted_variances(self.marginals.variances(self.resid, self.controls))
        with np.errstate(all="ignore"):  # A mean that is rounded to the edge of its range has no weight, and no bias.
            curvature = np.nan_to_num(-link.deriv2(means) / link.deriv(means), posinf=0.0, neginf=0.0)
        return -float(column @ (of_fitted * curvature / self.precision)) / 2
