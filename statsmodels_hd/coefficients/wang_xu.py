"""The Bayesian-motivated test of Wang and Xu (2019)."""

from typing import Any

import numpy as np

from ..calibration.nulls import FormNull, Null
from ..calibration.quadratic_form import QuadraticForm
from ..geometry.sample import Observed
from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..results.tests import HDTestResult, WangXuResult
from ..shared.types import FloatArray
from .statistic import SpectralStatistic, require_spread


class WangXu(SpectralStatistic):
    """T = -e'K⁻¹e / e'e (section 2.1)."""

    title = "Wang-Xu test"
    symbol = "T"
    inverts = True
    published_assumptions = "many rows, none of them dominant; independent, symmetric errors of equal variance"

    @classmethod
    def obstacle(cls, design: Design, geometry: Geometry) -> str | None:
        if geometry.rank == geometry.df:
            return None
        return f"it needs tested columns of full rank {geometry.df} (rows less controls), and has rank {geometry.rank}"

    def weights(self) -> tuple[FloatArray, FloatArray]:
        inverse = 1 / self.geometry.eigenvalues
        require_spread(float(np.var(inverse)))
        return np.append(-inverse / self.geometry.unit, 0.0), np.ones(len(inverse) + 1)

    def tau_squared(self, observed: Observed) -> float:
        """The estimate of Var(ε²) / σ⁴ (section 2.2), which can fall below zero."""
        return self.geometry.controls.excess_kurtosis(observed.resid[0], self.geometry.df**2) + 2

    def asymptotic(self, observed: Observed) -> Null:
        """kT + Σ1/γ has the distribution F(·; A, τ) of section 2.2, with A = -K⁻¹ + mean(1/γ) M."""
        geometry = self.geometry
        inverse = 1 / geometry.eigenvalues
        matrix = (geometry.basis * (inverse.mean() - inverse)) @ geometry.basis.T
        normal_sd = np.sqrt(max(self.tau_squared(observed), 0.0)) * np.linalg.norm(np.diag(matrix))
        np.fill_diagonal(matrix, 0.0)
        scale = 1 / (geometry.df * geometry.unit)
        weights = np.append(np.linalg.eigvalsh(matrix), 0.0) * scale
        linear = np.append(np.zeros(geometry.nobs), normal_sd / 2) * scale
        return FormNull(QuadraticForm(weights, np.ones_like(weights), linear), -float(inverse.sum()) * scale)

    def result(self, observed: Observed, **fields: Any) -> HDTestResult:
        details = {"tau_squared": self.tau_squared(observed), "critical_value_at_5%": fields["null"].isf(0.05)}
        eigenvalues = self.geometry.eigenvalues * self.geometry.unit
        return WangXuResult(details=details, eigenvalues=eigenvalues, shares=observed.squares[0], **fields)
