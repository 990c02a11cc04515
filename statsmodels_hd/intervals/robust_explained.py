"""The signal-to-noise ratio and the signal strength under unequal variances and clusters, in units where σ̂ = 1.

The procedure is this package's own: equations (13) to (18) of docs/derivations.rst.

With μ the signal, P the block's projection and C = P - MDM, the estimate of Nη is ‖μ‖² + 2μ'ε + ε'Cε. Each pivot refers
its deviation to the Gaussian law of `explained`, with the noise of e'De added, after shrinking it by as much as the
estimated variance of the last two terms exceeds that law's.
"""

import math
from dataclasses import dataclass

from ..calibration.pivot import Pivot, studentized, widened
from ..calibration.r_squared import explained_tails
from ..question.full_fit import FullFit
from .explained import Sums, gaussian_variance, strength_variance
from .robust import Corrected, Guarded
from .shape import note_heavy_tails, robust_kurtosis, signal_excess


@dataclass(frozen=True)
class RobustSums:
    sums: Sums
    bias: float
    # V₊ and V₋, and the ν of (5).
    hollow: Guarded
    noise: float
    # a = μ'Ωμ / μ'μ, with its margin.
    along_signal: float
    # The δ of (12), and a further such term that only results stored by earlier releases have.
    signal_excess: float
    dependence: float = 0.0

    @classmethod
    def of(cls, full: FullFit, with_errors: bool) -> "RobustSums":
        """`with_errors` says whether the parameter involves the error variance."""
        corrected = Corrected.of_fitted(full, full.design.controls)
        sums = Sums.of(full, robust_kurtosis(full))
        along_signal, margin = corrected.along(full.fitted)
        noise = corrected.form.noise

        if with_errors:
            note_heavy_tails(full, sums.kurtosis)
        variance_at = gaussian_variance if with_errors else strength_variance
        corrected.add_notes(variance_at(sums, max(sums.estimate, 0.0)) * sums.total_df**2 + noise)
        return cls(sums, corrected.bias, corrected.hollow, noise, along_signal * margin, signal_excess(full))

    @property
    def strength(self) -> float:
        """Equation (13)."""
        return (self.sums.explained - self.bias) / self.sums.total_df

    @property
    def error_variance(self) -> float:
        """Equation (13)."""
        return (self.sums.k + self.bias) / self.sums.total_df

    @property
    def equal_hollow(self) -> float:
        """V₀ of equation (5)."""
        return (self.sums.total_df * self.sums.null_sd) ** 2 + self.noise


@dataclass(frozen=True, kw_only=True)
class RobustSnrPivot(Pivot):
    """T = (1 - ρ) var(y) less the mean error variance."""

    robust: RobustSums

    def tails(self, candidate: float) -> tuple[float, float]:
        robust, sums = self.robust, self.robust.sums
        n, p, k = sums.total_df, sums.p, sums.k
        snr = min(candidate, 1e100)
        rho = snr / (1 + snr)
        unexplained = 1 / (1 + snr)
        mean_variance = max(robust.error_variance, 1.0)

        # Equation (15): T, and the variance of NT as estimated and under equal variances.
        deviation = unexplained * (sums.explained + k) / n - robust.error_variance
        of_squares = 4 * n * (rho * mean_variance) ** 2
        linear = 4 * n * rho * unexplained * mean_variance * robust.along_signal
        if_equal = 4 * n * rho + robust.equal_hollow
        variance = max(of_squares + linear + robust.hollow.at(deviation), if_equal)

        # Equation (16): the ratio of sums of squares that the shrunk T stands for, in its law for Gaussian data.
        shrunk = deviation * math.sqrt(if_equal / variance)
        ratio = n * (1 + shrunk) / (k * unexplained) - 1
        gaussian = explained_tails(snr, p, k, ratio, noise=robust.noise / unexplained**2)

        # Equation (17): what fourth moments add to the variance of T.
        of_signal = sums.signal_variance(snr * mean_variance) * unexplained**2
        of_signal += (rho * mean_variance) ** 2 * (robust.signal_excess + robust.dependence) / n
        per_kurtosis = sums.error_weight(unexplained) * mean_variance**2
        cautious = n**2 * (of_signal + sums.kurtosis.cautious * per_kurtosis)
        plain = n**2 * (of_signal + sums.kurtosis.plain * per_kurtosis)
        above, below = widened(gaussian, 1 + cautious / variance, 1 + plain / variance)
        if deviation < 0:
            below = min(below, self._by_residuals(snr, plain))
        return above, below

    def _by_residuals(self, snr: float, of_fourth_moments: float) -> float:
        """Equation (18): the mean variance is at least that of e'e / N, which rules out large candidates."""
        robust, sums = self.robust, self.robust.sums
        n, p, k = sums.total_df, sums.p, sums.k
        rho = snr / (1 + snr)
        gaussian = explained_tails(snr, p, k, (sums.explained + k) * n / k**2 - 1)
        of_unequal = 4 * n * rho / (1 + snr) * (robust.along_signal - 1)
        if_equal = 4 * n * rho + robust.equal_hollow - robust.noise
        factor = 1 + (of_fourth_moments + of_unequal) / if_equal
        return widened(gaussian, factor, factor)[1]


def snr_pivot(full: FullFit) -> RobustSnrPivot:
    robust = RobustSums.of(full, with_errors=True)
    n = robust.sums.total_df
    mean_variance = robust.error_variance
    estimate = robust.strength / mean_variance
    # The standard deviations only start the search for the ends, and place the ramp at zero.
    snr = max(estimate, 0.0)
    sd_at_zero = math.sqrt(robust.hollow.below) / n
    sd = (1 + snr) * math.sqrt(4 * snr / (1 + snr) / n + (sd_at_zero / mean_variance) ** 2)
    return RobustSnrPivot(estimate=estimate, sd=sd, ramp=sd_at_zero / max(mean_variance, 1.0), robust=robust)


@dataclass(frozen=True, kw_only=True)
class RobustStrengthPivot(Pivot):
    """explained - e'De - Nη."""

    robust: RobustSums

    def tails(self, candidate: float) -> tuple[float, float]:
        robust, sums = self.robust, self.robust.sums
        n, p, k = sums.total_df, sums.p, sums.k
        strength = min(candidate, 1e100)
        deviation = n * (robust.strength - strength)

        # Equation (14): its variance under equal variances, by powers of σ², and as estimated.
        of_signal = 2 * n * strength * strength
        linear = 4 * n * strength
        if_equal = of_signal + linear + robust.equal_hollow
        variance = max(of_signal + linear * robust.along_signal + robust.hollow.at(deviation), if_equal)

        # As in (16) and (17): shrink it, refer it to its law for Gaussian data, and widen that for fourth moments.
        shrunk = deviation * math.sqrt(if_equal / variance)
        constant, slope = studentized(shrunk, (of_signal, linear, robust.equal_hollow), k)
        gaussian = explained_tails(strength, p, k, (p + slope) / k, n * strength + constant, robust.noise)
        of_fourth_moments = n**2 * sums.signal_variance(strength) + n * strength * strength * robust.signal_excess
        factor = 1 + of_fourth_moments / variance
        return widened(gaussian, factor, factor)


def strength_pivot(full: FullFit) -> RobustStrengthPivot:
    robust = RobustSums.of(full, with_errors=False)
    n = robust.sums.total_df
    strength = max(robust.strength, 0.0)
    sd_at_zero = math.sqrt(robust.hollow.below) / n
    sd = math.sqrt(sd_at_zero**2 + 2 * strength * (strength + 2 * robust.along_signal) / n)
    return RobustStrengthPivot(estimate=robust.strength, sd=sd, ramp=sd_at_zero, robust=robust)
