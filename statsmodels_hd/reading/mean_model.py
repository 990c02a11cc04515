"""The quasi-likelihood of a generalized linear model (Wedderburn 1974), and its maximum over some columns.

With μ = g⁻¹(η), a row of weight w has the score w(y - μ)μ' / V(μ) for its predictor η, and the information wμ'² / V(μ).

An identity link, or a log link for a probability, can take μ out of the response's range, where V is negative. There
V keeps its value at a margin inside the range. The scores still have mean zero at the truth, and the fit exists at
every null value, which the search for an interval's ends needs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from statsmodels.genmod import families

from ..geometry.residualizer import Residualizer
from ..shared.types import EPS, TINY, FloatArray
from .null_fit import Local, descend

_SATURATED = 1e-15
_WAY_OUT = "Use fewer controls, or the family's default link."


class RowScores(NamedTuple):
    """Each row's score and information for its own predictor."""

    scores: FloatArray
    information: FloatArray


@dataclass(frozen=True, eq=False)
class MeanModel:
    family: families.Family
    y: FloatArray
    weights: FloatArray

    @cached_property
    def _reach(self) -> FloatArray:
        """The least and the greatest mean that the link gives for moderate predictors."""
        with np.errstate(all="ignore"):
            return np.sort(self.family.link.inverse(np.array([-3.0, 3.0])))

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The means at which V is taken as it is. Where the link can pass an edge, the margin is half a row's worth."""
        if isinstance(self.family, families.Gaussian):
            return -np.inf, np.inf
        margin = 0.5 / len(self.y)
        if not isinstance(self.family, families.Binomial):
            return margin * float(np.abs(self.y).mean()) if self._reach[0] < 0 else TINY**0.25, np.inf
        return margin if self._reach[0] < 0 else EPS, 1 - margin if self._reach[1] > 1 else 1 - EPS

    @cached_property
    def _saturation(self) -> FloatArray:
        """The predictors beyond which a link such as the logit rounds the mean to zero or one, and loses its slope."""
        if isinstance(self.family.link, families.links.Logit):  # The others of its kind derive from it.
            return np.sort(self.family.link(np.array([_SATURATED, 1 - _SATURATED])))
        return np.array([-np.inf, np.inf])

    def means(self, predictors: FloatArray) -> FloatArray:
        return self.family.link.inverse(predictors.clip(*self._saturation))

    def inside(self, means: FloatArray) -> FloatArray:
        return means.clip(*self._range)

    def variances(self, means: FloatArray) -> FloatArray:
        """V(μ) / w."""
        return self.family.variance(self.inside(means)) / self.weights

    def at(self, predictors: FloatArray) -> RowScores:
        """For one vector of predictors, or for each row of a matrix."""
        predictors = predictors.clip(*self._saturation)
        means = self.family.link.inverse(predictors)
        slopes = self.family.link.inverse_deriv(predictors)
        ratios = slopes / self.variances(means)
        return RowScores((self.y - means) * ratios, slopes * ratios)

    def curvature(self, predictors: FloatArray, here: RowScores) -> FloatArray:
        """The observed information, kept positive. Near an edge of the range the expected one makes steps too short."""
        step = 1e-6 * (float(np.abs(predictors).mean()) or 1.0)
        observed = (here.scores - self.at(predictors + step).scores) / step
        return np.fmax(observed, 1e-3 * here.information)

    def deviance(self, means: FloatArray) -> float:
        """Beyond the margin, where V is constant, it grows as a sum of squares does."""
        inside = self.inside(means)
        beyond = ((self.y - means) ** 2 - (self.y - inside) ** 2) / self.variances(means)
        return float(self.family.deviance(self.y, inside, self.weights) + beyond.sum())

    def usual_start(self) -> FloatArray:
        """Predictors halfway between each response and the mean of all."""
        with np.errstate(all="ignore"):
            return self.family.link(self.family.starting_mu(self.y))

    def fitted(self, controls: Residualizer, offset: FloatArray, start: FloatArray) -> FloatArray:
        """The predictors at the maximum over the controls, by reweighted least squares from those nearest `start`."""
        # In this unit the stopping rule means the same for responses and weights of any scale.
        level = np.full(len(self.y), np.average(self.y, weights=self.weights))
        unit = float(np.mean((self.y - level) ** 2 / self.variances(level))) or 1.0

        def local(predictors: FloatArray) -> Local:
            rows = self.at(predictors)

            def newton() -> tuple[FloatArray, float]:
                step = controls.weighted_fit(self.curvature(predictors, rows), rows.scores)
                return step, float(step @ rows.scores) / unit

            value = self.deviance(self.means(predictors)) / 2 / unit
            return Local(value if np.isfinite(rows.information).all() else np.inf, newton)

        predictors, step = descend(start - controls.remove(start - offset), local, _WAY_OUT)
        return predictors + step
