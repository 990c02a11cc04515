"""The kinds of null model, as far as the tests and intervals need to tell them apart.

A nonlinear model turns its question into a linear one about the residuals of its null fit. What that leaves out is
here: the residuals' marginal law, the bias of a score, and the exact fit of one further column. The adapters in
`reading` subclass `Nonlinear`.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..dependence.base import Dependence
from ..dependence.marginals import Marginals
from ..geometry.residualizer import Residualizer
from ..shared.types import FloatArray
from .column_fits import Fitter, LeastSquares


@dataclass(frozen=True, eq=False)
class NullModel:
    """The linear model."""

    marginals: Marginals = field(default_factory=Marginals)
    # What takes a slope of `Design.y` on the block to the scale of the linear predictor.
    link_unit: float = 1.0
    # Whether the exponential of a coefficient is a ratio of odds, means or hazards.
    gives_ratios: bool = True

    linear: ClassVar[bool] = True
    # What a table of its one-column fits has to add.
    caveat: ClassVar[str] = ""

    def label(self, response: str) -> str:
        return response

    def assumptions(self, dependence: Dependence) -> str:
        """What a robust method takes for granted, for its summary."""
        return dependence.assumption

    def score_bias(self, column: FloatArray) -> float:
        """The mean that fitting the controls gives to x'y under the null hypothesis, for x after the controls."""
        return 0.0

    def variance_pattern(self) -> FloatArray | float:
        """How the variances of its residuals differ between the rows, as far as the model suggests."""
        return 1.0

    def effective_events(self, weights: FloatArray) -> FloatArray:
        """For estimates with these columns of weights: how many events of a Poisson count would leave the likelihood
        as nearly quadratic. It is zero where nothing is known of that.
        """
        return np.zeros(weights.shape[1])

    def column_fitter(self, resid: FloatArray, controls: Residualizer) -> Fitter:
        return LeastSquares(resid, controls.df)

    def mixed(self) -> "NullModel":
        """What is left of the model after a whitener that mixes the rows."""
        return replace(self, marginals=self.marginals.mixed())


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonlinear(NullModel):
    """One of which only the linear question is known. A subclass keeps its null fit, and so can do better."""

    name: str
    assumption: str = ""

    linear = False
    caveat = "Each estimate is one scoring step from the null fit, which understates a strong effect."

    def label(self, response: str) -> str:
        return f"{response} ({self.name})"

    def assumptions(self, dependence: Dependence) -> str:
        """Such a model has no errors to speak of."""
        if not self.assumption:
            return dependence.assumption
        return f"{self.assumption}; {dependence.assumption if dependence.dependent else 'independent rows'}"

    def mixed(self) -> NullModel:
        marginals = self.marginals.mixed()
        return Nonlinear(marginals, self.link_unit, self.gives_ratios, name=self.name, assumption=self.assumption)
