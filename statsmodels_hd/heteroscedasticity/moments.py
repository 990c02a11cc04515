"""Null distributions of Li and Yao's statistics from their moments under normal errors, given the design.

Each statistic is free of scale and so independent of Σe², which turns its mean and variance into sums over the
residual maker M. The skewness is that of the same statistic on independent values, as many as give that variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..calibration.nulls import Null
from ..geometry.residualizer import Residualizer
from ..shared.types import BoolArray, FloatArray


@dataclass(frozen=True)
class InverseGammaNull(Null):
    """A shifted inverse gamma distribution (Pearson's type V), as Anscombe and Glynn fit to the sample kurtosis."""

    shape: float
    scale: float
    shift: float

    @classmethod
    def from_moments(cls, mean: float, variance: float, skewness: float) -> "InverseGammaNull":
        shape = 3 + 4 / skewness * (2 / skewness + math.sqrt(1 + 4 / skewness**2))
        scale = math.sqrt(variance * (shape - 2)) * (shape - 1)
        return cls(shape, scale, mean - scale / (shape - 1))

    def sf(self, x: float) -> float:
        return float(special.gammainc(self.shape, self.scale / (x - self.shift))) if x > self.shift else 1.0

    def isf(self, probability: float) -> float:
        return self.shift + self.scale / float(special.gammaincinv(self.shape, probability))


def cvt_null(residualizer: Residualizer, rows: BoolArray) -> InverseGammaNull:
    """T₂ + 1 = nΣe⁴ / (Σe²)² has the moments of nΣe⁴ over those of the squared χ² with k degrees of freedom."""
    n, k, m = int(rows.sum()), float(residualizer.df), residualizer.diagonal
    first = 3 * float(m @ m)
    spread = 72 * residualizer.weighted_square_sum(m) + 24 * residualizer.fourth_power_sum
    mean = n * first / (k * (k + 2))
    # The relative variance, arranged so that nothing cancels for large k.
    ratio = k * (k + 2) / ((k + 4) * (k + 6))
    relative = ratio * spread / first**2 - (8 * k + 24) / ((k + 4) * (k + 6))
    count = max(8 / (3 * relative) - 15, 10.0)
    skewness = 6 * (count**2 - 5 * count + 2) / ((count + 7) * (count + 9))
    skewness *= math.sqrt(6 * (count + 3) * (count + 5) / (count * (count - 2) * (count - 3)))
    return InverseGammaNull.from_moments(mean - 1, relative * mean**2, skewness)


def alrt_null(residualizer: Residualizer, rows: BoolArray) -> InverseGammaNull:
    """T₁ = log(Σe² / n) - mean(log e²), where Cov(log e²[i], log e²[j]) = 2 arcsin²(r[i, j]) for correlation r."""
    n, k, m = int(rows.sum()), residualizer.df, residualizer.diagonal[rows]
    mean = float(special.digamma(k / 2) - special.digamma(0.5) - math.log(n) - np.log(m).mean())
    inverse = np.zeros(residualizer.nobs)
    inverse[rows] = 1 / m
    squares = residualizer.weighted_square_sum(inverse) - n

    def beyond_square(r: FloatArray) -> FloatArray:
        return np.arcsin(np.clip(r, -1, 1)) ** 2 - r**2

    covariances = 2 * (squares + residualizer.pair_sum(beyond_square, np.sqrt(inverse)))
    variance = (n * math.pi**2 / 2 + covariances) / n**2 - float(special.polygamma(1, k / 2))
    count = (math.pi**2 / 2 - 2) / variance
    skewness = float(special.polygamma(2, count / 2) - special.polygamma(2, 0.5) / count**2) / variance**1.5
    return InverseGammaNull.from_moments(mean, variance, skewness)
