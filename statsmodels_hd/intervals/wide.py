"""The fraction of variance explained without a least-squares fit, each way under its own further assumption.

With z = U'e and λ the eigenvalues of the standardized columns' Gram matrix over p, E z² is proportional to
λρ + 1 - ρ. The squares here sum to one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..calibration.nulls import degrees_of_freedom
from ..calibration.pivot import Pivot, WaldPivot
from ..calibration.quadratic_form import QuadraticForm
from ..geometry.reml import most_likely, restricted_deviance
from ..geometry.sample import Observed
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray

# Keeps the variance positive along directions that the columns do not span.
_NEARLY_ONE = 1 - 1e-12
_ALL_ALIKE = "The columns span all residual directions equally, so signal cannot be told from noise."


@dataclass(frozen=True)
class Spectrum:
    """Sums of squares, each on `df` degrees of freedom along an eigenvalue."""

    values: FloatArray
    squares: FloatArray
    df: FloatArray

    @classmethod
    def of(cls, observed: Observed) -> "Spectrum":
        geometry = observed.geometry
        df = degrees_of_freedom(geometry.rank, geometry.df)
        values, squares = np.append(geometry.eigenvalues, 0.0), np.append(observed.squares[0], observed.rest)
        if squares[-1] < 1e-20:  # A row that was entered twice adds no residual, and is no evidence that ρ is one.
            df[-1] = 0
        if df @ (values - 1) ** 2 < 1e-12:
            raise NotApplicableError(_ALL_ALIKE)
        return cls(values[df > 0], squares[df > 0], df[df > 0])

    def variances(self, rho: float) -> FloatArray:
        return 1 + min(rho, _NEARLY_ONE) * (self.values - 1)

    def deviance(self, rho: float) -> float:
        """Minus twice the restricted log-likelihood, with the total variance profiled out."""
        variances = self.variances(rho)
        whitened = np.sqrt(self.squares / variances)[:, None]
        return restricted_deviance(float(self.df @ np.log(variances)), whitened, self.df.sum())

    def score_weights(self, rho: float) -> FloatArray:
        weights = (self.values - 1) / self.variances(rho)
        return weights - weights @ self.df / self.df.sum()

    def sd(self, rho: float) -> float:
        """From the expected information."""
        return math.sqrt(2 / float(self.df @ self.score_weights(rho) ** 2))


@dataclass(frozen=True, kw_only=True)
class RemlPivot(Pivot):
    """The restricted score at the candidate, against its exact distribution there, on the boundary too.

    The score's weights are held at their values for 0.2 and 0.95 beyond those points. Otherwise one extreme
    eigenvalue would decide the test near 0 or 1, and the accepted values would often not form an interval.
    """

    spectrum: Spectrum

    def tails(self, candidate: float) -> tuple[float, float]:
        spectrum = self.spectrum
        weights = spectrum.score_weights(min(max(candidate, 0.2), 0.95))
        whitened = spectrum.squares / spectrum.variances(candidate)
        return QuadraticForm(weights - weights @ whitened / whitened.sum(), spectrum.df).tails()


def reml(observed: Observed) -> Pivot:
    """Restricted maximum likelihood for random coefficients of equal variance (Dicker and Erdogdu)."""
    spectrum = Spectrum.of(observed)
    rho = most_likely(spectrum.deviance).value
    sd = spectrum.sd(min(rho, 0.999))
    return RemlPivot(estimate=rho, sd=sd, highest=1.0, ramp=spectrum.sd(0.5), spectrum=spectrum)


def eigenprism(observed: Observed) -> Pivot:
    """Σwz², with w of least max(Σw², Σw²λ²) given Σw = 0 and Σwλ = 1 (Janson, Barber and Candès)."""
    geometry = observed.geometry
    if geometry.ncols < geometry.df:
        raise NotApplicableError(
            f"method='eigenprism' needs at least as many columns as residual degrees of freedom ({geometry.df}), and "
            f"there are {geometry.ncols}. Use the default method."
        )
    spectrum = Spectrum.of(observed)
    values, df = spectrum.values, spectrum.df
    constraints = np.vstack([np.ones_like(values), values])

    def weights(mix: float) -> FloatArray:
        """The minimum of mix Σw² + (1 - mix) Σw²λ² under the constraints."""
        scaled = constraints / (mix + (1 - mix) * values**2)
        return np.linalg.solve((scaled * df) @ constraints.T, [0.0, 1.0]) @ scaled

    def dual_slope(mix: float) -> float:
        return float((df * weights(mix) ** 2) @ (1 - values**2))

    if dual_slope(1.0) >= 0 or dual_slope(1e-9) <= 0:
        w = weights(1.0 if dual_slope(1.0) >= 0 else 1e-9)
    else:
        w = weights(optimize.brentq(dual_slope, 1e-9, 1.0, xtol=1e-14))
    bound = max(float(df @ w**2), float(df @ (w * values) ** 2))
    return WaldPivot(estimate=geometry.df * float(w @ spectrum.squares), sd=math.sqrt(2 * bound), highest=1.0)


def moments(observed: Observed) -> Pivot:
    """(‖X'y‖² - p‖y‖²) / (n(n + 1)) over ‖y‖² / n, with the variance of Dicker (2014) for Σ = I."""
    n, p = observed.geometry.df, observed.geometry.ncols
    rho = p * (float(observed.gram_form[0]) - 1) / (n + 1)
    variance = 2 * (1 + p / n - (1 - min(max(rho, 0.0), 1.0)) ** 2) / n
    return WaldPivot(estimate=rho, sd=math.sqrt(variance), highest=1.0)


def moments_unknown(observed: Observed) -> Pivot:
    """The same for an unknown Σ, with the moments mₖ = tr(Σᵏ) / p estimated (Dicker 2014, proposition 2)."""
    n, values = observed.geometry.df, observed.geometry.rough_eigenvalues
    # About their mean of one, the eigenvalues have the moments n m₂ / (p m₁²) and n² m₃ / (p² m₁³).
    second, third = (float(np.sum((values - 1) ** k) + (-1) ** k * (n - len(values))) / n for k in (2, 3))
    if second < 1e-12:
        raise NotApplicableError(_ALL_ALIKE)
    rho, shape = (float(observed.gram_form[0]) - 1) * n / ((n + 1) * second), max(third / second**2, 1.0)
    inside = min(max(rho, 0.0), 1.0)
    variance = 2 * (1 / second + shape * (1 - (1 - inside) ** 2) + (shape - 1) * inside**2) / n
    return WaldPivot(estimate=rho, sd=math.sqrt(variance), highest=1.0)


def looks_correlated(observed: Observed) -> bool:
    """Whether the eigenvalues vary far more than those of independent columns, whose variance is about n / p."""
    geometry = observed.geometry
    variance = float(np.sum(geometry.rough_eigenvalues**2)) / geometry.df - 1
    return variance > 1.5 * (geometry.df + 4) / geometry.ncols
