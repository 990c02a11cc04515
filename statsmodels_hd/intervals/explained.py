"""Variance explained, signal-to-noise ratio and signal strength from least squares (Guo and Cheng, section 3.4).

These describe the population that the rows were drawn from, so the regressors count as random. Everything here is in
units where σ̂ = 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..calibration.pivot import Pivot, WaldPivot, studentized, widened
from ..calibration.r_squared import explained_tails
from ..question.full_fit import FullFit
from .options import root
from .shape import ErrorKurtosis, published_fourth_moment, signal_cumulant


@dataclass(frozen=True)
class Sums:
    """The explained sum of squares on p degrees of freedom, and what corrects its distribution for heavy tails."""

    explained: float
    p: int
    k: int
    kurtosis: ErrorKurtosis
    signal_cumulant: float
    # Σm², Σm m₀ and Σm₀², for the diagonals of the full model's and the controls' residual makers.
    diagonals: tuple[float, float, float]

    @classmethod
    def of(cls, full: FullFit, kurtosis: ErrorKurtosis | None = None) -> "Sums":
        kurtosis = kurtosis or ErrorKurtosis.of(full)
        m, m0 = full.residualizer.diagonal, full.design.controls.diagonal
        diagonals = float(m @ m), float(m @ m0), float(m0 @ m0)
        cumulant = signal_cumulant(full, kurtosis.plain)
        return cls(full.explained / full.variance, len(full.scores), full.df, kurtosis, cumulant, diagonals)

    @property
    def total_df(self) -> int:
        return self.p + self.k

    @property
    def estimate(self) -> float:
        """The unbiased estimate of the signal strength."""
        return (self.explained - self.p) / self.total_df

    @property
    def null_sd(self) -> float:
        return math.sqrt(2 * self.p / (self.k * self.total_df))

    def error_weight(self, share: float) -> float:
        """Σ(m / k - share m₀ / N)²: the variance that a unit of error kurtosis adds to σ̂² - share * var(y)."""
        full, cross, controls = self.diagonals
        k, share = self.k, share / self.total_df
        return max(full / k**2 - 2 * share * cross / k + share**2 * controls, 0.0)

    def signal_variance(self, strength: float) -> float:
        """The variance that the signal's kurtosis adds to its sample variance, if it has this strength."""
        seen, noise = max(self.estimate, self.null_sd), self.p / self.total_df
        factor = min(strength / seen, 1.0) * (strength + noise) / (seen + noise)
        return self.signal_cumulant * factor * factor / self.total_df


@dataclass(frozen=True, kw_only=True)
class SnrPivot(Pivot):
    """R² against its distribution for Gaussian data, with its normal score widened for excess kurtosis."""

    sums: Sums

    def tails(self, candidate: float) -> tuple[float, float]:
        sums, snr = self.sums, min(candidate, 1e100)
        gaussian = gaussian_variance(sums, snr)
        signal = sums.signal_variance(snr) / (1 + snr) ** 2
        weight = sums.error_weight(1 / (1 + snr))
        factors = (1 + (signal + k * weight) / gaussian for k in (sums.kurtosis.cautious, sums.kurtosis.plain))
        return widened(explained_tails(snr, sums.p, sums.k, sums.explained / sums.k), *factors)


def gaussian_variance(sums: Sums, snr: float) -> float:
    """The variance of log(1 - adjusted R²) for Gaussian data."""
    return 2 / sums.k - 2 / sums.total_df + 4 * snr / (1 + snr) / sums.total_df


def snr_pivot(full: FullFit) -> SnrPivot:
    sums = Sums.of(full)
    inside = max(sums.estimate, 0.0)
    sd = (1 + inside) * math.sqrt(gaussian_variance(sums, inside))
    return SnrPivot(estimate=sums.estimate, sd=sd, ramp=sums.null_sd, sums=sums)


@dataclass(frozen=True, kw_only=True)
class StrengthPivot(Pivot):
    """explained - pσ̂² - Nη, studentized, against its distribution for Gaussian data, widened for excess kurtosis."""

    sums: Sums

    def tails(self, candidate: float) -> tuple[float, float]:
        sums, strength = self.sums, min(candidate, 1e100)
        n, p, k = sums.total_df, sums.p, sums.k
        # Given η the explained sum estimates σ² too. The two estimates are averaged by their precisions.
        remainder = sums.explained - n * strength
        variance = 1.0
        for _ in range(3):
            snr = strength / variance
            precision = p**2 / (p + n * snr * (2 + snr))
            variance = (k + precision * max(remainder / p, 0.0)) / (k + precision)
        snr = strength / variance
        extra = sums.signal_variance(strength) / variance**2 + sums.kurtosis.plain * sums.error_weight(1.0)
        factor = 1 + extra / strength_variance(sums, snr)
        variances = 2 * n * strength * strength, 4 * n * strength, (n * sums.null_sd) ** 2
        constant, slope = studentized(remainder - p, variances, k)
        return widened(explained_tails(snr, p, k, (p + slope) / k, n * snr + constant / variance), factor, factor)


def strength_variance(sums: Sums, snr: float) -> float:
    """The variance of the estimate of η, over σ⁴, for Gaussian data."""
    return sums.null_sd**2 + 2 * snr * (2 + snr) / sums.total_df


def strength_pivot(full: FullFit) -> StrengthPivot:
    sums = Sums.of(full)
    sd = math.sqrt(strength_variance(sums, max(sums.estimate, 0.0)))
    return StrengthPivot(estimate=sums.estimate, sd=sd, ramp=sums.null_sd, sums=sums)


def published_pivots(full: FullFit) -> tuple[WaldPivot, WaldPivot]:
    """The published pivots for ρ (theorem 5) and for η (eq. 16).

    The paper centres the data. Each control beyond the intercept takes one from its n.
    """
    design, p = full.design, len(full.scores)
    n = design.nobs - max(design.controls.rank - 1, 0)
    tau, eta = p / n, (full.explained / full.variance - p) / n
    nu4 = published_fourth_moment(full, (full.residualizer.rank - design.controls.has_level) / design.nobs)
    y4 = float(np.mean(np.square((design.null_resid / full.scale) ** 2 / full.variance)))
    of_rho = (
        2 * tau / (1 - tau)
        - (2 + 4 * tau / (tau - 1)) * eta
        + (y4 - nu4 + eta**2 * (4 * tau - 2) / (1 - tau))
        + eta**2 * nu4
    ) / (n * (eta + 1) ** 4)
    of_eta = (y4 - nu4 - 2 * eta - eta**2 + 2 * p / (n - p)) / n
    return (
        WaldPivot(estimate=eta / (eta + 1), sd=root(of_rho), highest=1.0, published=True),
        WaldPivot(estimate=eta, sd=root(of_eta), published=True),
    )
