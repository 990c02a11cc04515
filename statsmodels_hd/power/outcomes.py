"""The responses that `SimulatedPower` draws: a signal plus errors, or whether that sum passes a threshold."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats
from statsmodels.genmod import families

from ..dependence.marginals import Marginals
from ..question.design import Design
from ..question.models import NullModel
from ..reading.generalized import GLMFit
from ..reading.linearized import NullFit, linearized
from ..reading.mean_model import MeanModel
from ..reading.request import Request
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.types import FloatArray, IntArray

# The law of the latent error for each link.
_LATENT = {families.links.Logit: stats.logistic, families.links.Probit: stats.norm}


class ContinuousOutcome:
    def errors(self, rng: np.random.Generator, nobs: int) -> FloatArray:
        return rng.standard_normal(nobs)

    def question(self, design: Design, rows: IntArray, signal: FloatArray, errors: FloatArray) -> Design | None:
        return replace(design, y=signal + errors, model=NullModel())


@dataclass(frozen=True, eq=False)
class BinaryOutcome:
    """`predictors` are those of the pilot's null fit, and hold its `offset`."""

    family: families.Family
    predictors: FloatArray
    offset: FloatArray
    published: bool

    @classmethod
    def of(cls, request: Request, design: Design) -> "BinaryOutcome":
        fit = request.fit
        assert isinstance(fit, GLMFit)
        model = fit.mean_model
        binary = isinstance(fit.family, families.Binomial) and np.isin(model.y, (0, 1)).all()
        if not binary or type(fit.family.link) not in _LATENT or np.ptp(model.weights) > 0:
            raise NotApplicableError(
                "SimulatedPower simulates linear models, and unweighted logit or probit models of an outcome that is 0 "
                "or 1. For another model, simulate its response yourself and call hd_global_test()."
            )
        predictors = model.fitted(design.controls, fit.offset, model.usual_start())
        return cls(fit.family, predictors, fit.offset, request.published)

    @property
    def _latent(self) -> stats.rv_continuous:
        return _LATENT[type(self.family.link)]

    def errors(self, rng: np.random.Generator, nobs: int) -> FloatArray:
        return self._latent.ppf(special.ndtr(rng.standard_normal(nobs))) / self._latent.std()

    def question(self, design: Design, rows: IntArray, signal: FloatArray, errors: FloatArray) -> Design | None:
        """`rows` are the pilot's that the design has. There is no question if the null model cannot be fitted."""
        chances, unit = self.family.link.inverse, self._latent.std()
        predictors, prevalence = self.predictors[rows] + unit * signal, chances(self.predictors).mean()
        reach = np.abs(predictors).max() + 40
        shift = optimize.brentq(lambda by: self._latent.cdf(predictors + by).mean() - prevalence, -reach, reach)
        y = 1.0 * (predictors + shift + unit * errors > 0)
        model = MeanModel(self.family, y, np.ones(len(y)))

        def null_fit(start: FloatArray) -> NullFit:
            return NullFit(model, model.fitted(design.controls, self.offset[rows], start))

        design = replace(design, y=y, model=NullModel(marginals=Marginals.of(y, None)), notes=QuietNotes())
        try:
            return linearized(design, null_fit, [model.usual_start()], self.published)
        except NotApplicableError:
            return None
