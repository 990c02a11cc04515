"""The adapters of generalized linear models. `linearized` has the null fit that turns them into linear questions."""

import copy
from functools import cached_property

import numpy as np
from scipy import optimize, special
from statsmodels.genmod import families

from ..geometry.residualizer import Residualizer
from ..question.applicability import GENERALIZED
from ..question.design import Design
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray
from .fit import Fit
from .guard import Equations, are_parallel, repeats_its_objective
from .linearized import NullFit, linearized
from .mean_model import MeanModel

_DISPERSION_STEPS = 10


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
        prior = getattr(model, "var_weights", 1)
        trials = getattr(model, "n_trials", 1)
        return np.ones(len(model.endog)) * prior * trials

    @cached_property
    def offset(self) -> FloatArray:
        total = np.zeros(len(self.model.endog))
        for name in ("offset", "exposure"):  # statsmodels holds the exposure as its logarithm.
            if (part := getattr(self.model, name, None)) is not None:
                total += np.asarray(part, dtype=float)
        return self.on_rows(total)

    @cached_property
    def predictors(self) -> FloatArray:
        """At the fit's own estimates."""
        return self.offset + self.exog @ self.estimates

    @cached_property
    def mean_model(self) -> MeanModel:
        return MeanModel(self.family, self.endog, self.on_rows(self.weights))

    def _score_per_residual(self, means: FloatArray) -> FloatArray:
        """As statsmodels has it, with no margin at the edge of the range."""
        return self.mean_model.weights / (self.family.variance(means) * self.family.link.deriv(means))

    def equations(self) -> Equations:
        means = self.family.link.inverse(self.predictors)
        ratios = self._score_per_residual(means)
        return Equations(self.exog, (self.endog - means) * ratios, self.endog * ratios)

    def accounts_for(self, scores: FloatArray) -> bool:
        model, results = self.model, self.results
        if not are_parallel(scores, model.score(np.asarray(results.params))[: len(scores)]):
            return False
        if results.__dict__.get("method") != "IRLS":
            return repeats_its_objective(results)
        # The record has the deviance of each iteration, over the scale of the one before.
        before, last = results.fit_history["deviance"][-2:]
        now = model.family.deviance(model.endog, model.predict(results.params), model.var_weights) / results.scale
        tolerance = 2 * abs(last - before) + 1e-6 * abs(last)
        return not results.converged or abs(now - last) <= tolerance

    def null_fit(self, model: MeanModel, controls: Residualizer, offset: FloatArray, start: FloatArray) -> NullFit:
        return NullFit(model, model.fitted(controls, offset, start))

    def linearized(self, design: Design, published: bool) -> Design:
        def null_fit(start: FloatArray) -> NullFit:
            return self.null_fit(self.mean_model, design.controls, self.offset + design.null_mean, start)

        return linearized(design, null_fit, self.starts, published)

    @property
    def starts(self) -> list[FloatArray]:
        """The user's own estimate is a second place to start, for links that fail from the usual one."""
        return [self.mean_model.usual_start(), self.predictors]

    @property
    def is_poisson(self) -> bool:
        return isinstance(self.family, families.Poisson) and isinstance(self.family.link, families.links.Log)


class LogitFit(GLMFit):
    family = families.Binomial()


class PoissonFit(GLMFit):
    family = families.Poisson()


class ProbitFit(GLMFit):
    family = families.Binomial(families.links.Probit())


class NegativeBinomialFit(GLMFit):
    """The geometric distribution, whose dispersion is one. The other two forms have classes of their own."""

    family = families.NegativeBinomial(alpha=1.0)

    @classmethod
    def for_model(cls, model: object) -> type[Fit]:
        return {"nb1": NB1Fit, "nb2": NB2Fit}.get(model.loglike_method, cls)  # type: ignore[attr-defined]


class NB1Fit(GLMFit):
    """The variance is proportional to the mean, so the null model has the means of a Poisson fit."""

    family = families.Poisson()
    is_poisson = False

    def equations(self) -> Equations:
        alpha = float(np.asarray(self.results.params)[-1])
        sizes = np.exp(self.predictors) / alpha
        scores = sizes * (special.digamma(self.endog + sizes) - special.digamma(sizes) - np.log1p(alpha))
        return Equations(self.exog, scores, self.endog / (1 + alpha))


class NB2Fit(GLMFit):
    """The null model has its own dispersion, which is fitted in turn with its means."""

    family = families.NegativeBinomial(alpha=1.0)

    def _score_per_residual(self, means: FloatArray) -> FloatArray:
        return 1 / (1 + np.asarray(self.results.params)[-1] * means)

    def null_fit(self, model: MeanModel, controls: Residualizer, offset: FloatArray, start: FloatArray) -> NullFit:
        predictors = model.fitted(controls, offset, start)
        for _ in range(_DISPERSION_STEPS):
            means = np.exp(predictors)
            before = model.family.alpha
            alpha = _dispersion(model.y, means)
            model = MeanModel(families.NegativeBinomial(alpha=alpha), model.y, model.weights)
            predictors = model.fitted(controls, offset, predictors)
            if abs(alpha - before) < 1e-4 * (alpha + 1 / means.mean()):
                break
        return NullFit(model, predictors)


def _dispersion(y: FloatArray, means: FloatArray) -> float:
    """The most likely α of a negative binomial with these means."""

    def deviance(log_alpha: float) -> float:
        return -float(families.NegativeBinomial(alpha=np.exp(log_alpha)).loglike(y, means))

    with np.errstate(all="ignore"):  # Convergence is judged from the outcome.
        return float(np.exp(optimize.minimize_scalar(deviance, bounds=(-14, 7), method="bounded").x))
