"""The adapters of Poisson fits with absorbed effects. They keep their predictors, since the effects are not at hand."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from statsmodels.base.model import Model
from statsmodels.genmod import families

from ..data.labels import Factor
from ..shared.types import FloatArray
from .foreign import Foreign, ForeignFit
from .generalized import GLMFit
from .source import Source


class _AbsorbedPoissonFit(GLMFit):
    family = families.Poisson()

    @property
    def starts(self) -> list[FloatArray]:
        """No row is separated, so the fit's own estimate is the nearer."""
        return super().starts[::-1]

    def accounts_for(self, scores: FloatArray) -> bool:
        return False


class OwnPoissonFit(_AbsorbedPoissonFit):
    @property
    def factors(self) -> dict[Hashable, Factor]:
        return self.model.factors

    @property
    def notes(self) -> list[str]:
        return self.model.notes

    @property
    def estimates(self) -> FloatArray:
        return self.results.solution

    @cached_property
    def predictors(self) -> FloatArray:
        return self.results.linpred


class ForeignPoissonFit(_AbsorbedPoissonFit, ForeignFit):
    """Its weights are those of the likelihood, and whiten nothing."""

    def __init__(
        self, foreign: Foreign, source: Callable[[Model], Source], offset: FloatArray, predictors: FloatArray
    ) -> None:
        super().__init__(foreign._replace(weights=None), source)
        self.offset, self.predictors = offset, predictors
        self.weights = np.ones(len(offset)) if foreign.weights is None else foreign.weights
