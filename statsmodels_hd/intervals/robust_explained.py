"""The signal-to-noise ratio and the signal strength under unequal variances and clusters, in units where σ̂ = 1.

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
    # The variance of ε'Cε, and the part of it under equal variances that is due to e'De.
    hollow: Guarded
    noise: float
    # μ'Ωμ / μ'μ.
    along_signal: float
    # What is added to Var(μ²) / η² by clusters, and to the variance of N(η̂ - snr σ̂²) by errors that depend on μ.
    signal_excess: float
    dependence: float

    @classmethod
    def of(cls, full: FullFit, with_errors: bool) -> "RobustSums":
        corrected, sums = Corrected.of_fitted(full, full.design.controls), Sums.of(full, robust_kurtosis(full))
        along = math.prod(corrected.along(full.fitted))
        found = cls(sums, corrected.bias, corrected.hollow, corrected.form.noise, along, *signal_excess(full))
        if with_errors:
            note_heavy_tails(full, sums.kurtosis)
        inside = max(sums.estimate, 0.0)
        relative = gaussian_variance(sums, inside) if with_errors else strength_variance(sums, inside)
        corrected.add_notes(relative * sums.total_df**2 + found.noise)
        return found

    @property
    def strength(self) -> float:
        return (self.sums.explained - self.bias) / self.sums.total_df

    @property
    def error_variance(self) -> float:
        return (self.sums.k + self.bias) / self.sums.total_df

    @property
    def equal_hollow(self) -> float:
        return (self.sums.total_df * self.sums.null_sd) ** 2 + self.noise


@dataclass(frozen=True, kw_only=True)
class RobustSnrPivot(Pivot):
    """T = (1 - ρ) var(y) less the mean error variance."""

    robust: RobustSums

    def tails(self, candidate: float) -> tuple[float, float]:
        robust, sums, snr = self.robust, self.robust.sums, min(candidate, 1e100)
        n, k, share, rho = sums.total_df, sums.k, 1 / (1 + snr), snr / (1 + snr)
        level = max(robust.error_variance, 1.0)
        model = 4 * rho * n + robust.equal_hollow
        deviation = share * (sums.explained + k) / n - robust.error_variance
        estimated = 4 * rho * n * level * (rho * level + share * robust.along_signal) + robust.hollow.at(deviation)
        deviation /= math.sqrt(max(estimated / model, 1.0))
        ratio = n * (1 + deviation) / (k * share) - 1
        tails = explained_tails(snr, sums.p, k, ratio, noise=robust.noise / share**2)
        extra = sums.signal_variance(snr * level) * share**2
        extra += (rho * level) ** 2 * (robust.signal_excess + robust.dependence) / n
        weight, whole = sums.error_weight(share) * level**2, max(estimated, model) / n**2
        cautious, plain = (extra + excess * weight for excess in (sums.kurtosis.cautious, sums.kurtosis.plain))
        above, below = widened(tails, 1 + cautious / whole, 1 + plain / whole)
        if deviation < 0:
            # The mean variance is at least that of e'e / N, which rules out large candidates however noisy e'De is.
            tails = explained_tails(snr, sums.p, k, (sums.explained + k) * n / k**2 - 1)
            factor = (plain * n**2 + 4 * rho * share * n * (robust.along_signal - 1)) / (model - robust.noise)
            below = min(below, widened(tails, 1 + factor, 1 + factor)[1])
        return above, below


def snr_pivot(full: FullFit) -> RobustSnrPivot:
    robust = RobustSums.of(full, with_errors=True)
    sums, level = robust.sums, robust.error_variance
    estimate = (sums.explained + sums.k) / sums.total_df / level - 1
    inside, null_sd = max(estimate, 0.0), math.sqrt(robust.hollow.below) / sums.total_df
    sd = (1 + inside) * math.sqrt(4 * inside / (1 + inside) / sums.total_df + (null_sd / level) ** 2)
    return RobustSnrPivot(estimate=estimate, sd=sd, ramp=null_sd / max(level, 1.0), robust=robust)


@dataclass(frozen=True, kw_only=True)
class RobustStrengthPivot(Pivot):
    """explained - e'De - Nη."""

    robust: RobustSums

    def tails(self, candidate: float) -> tuple[float, float]:
        robust, sums, strength = self.robust, self.robust.sums, min(candidate, 1e100)
        n, p, k = sums.total_df, sums.p, sums.k
        variances = 2 * n * strength * strength, 4 * n * strength, robust.equal_hollow
        estimated = max(
            variances[0] + variances[1] * robust.along_signal + robust.hollow.at(robust.strength - strength),
            sum(variances),
        )
        deviation = n * (robust.strength - strength) / math.sqrt(estimated / sum(variances))
        constant, slope = studentized(deviation, variances, k)
        tails = explained_tails(strength, p, k, (p + slope) / k, n * strength + constant, robust.noise)
        extra = n**2 * sums.signal_variance(strength) + n * strength * strength * robust.signal_excess
        return widened(tails, 1 + extra / estimated, 1 + extra / estimated)


def strength_pivot(full: FullFit) -> RobustStrengthPivot:
    robust = RobustSums.of(full, with_errors=False)
    n, inside = robust.sums.total_df, max(robust.strength, 0.0)
    null_sd = math.sqrt(robust.hollow.below) / n
    sd = math.sqrt(null_sd**2 + 2 * inside * (inside + 2 * robust.along_signal) / n)
    return RobustStrengthPivot(estimate=robust.strength, sd=sd, ramp=null_sd, robust=robust)
