"""The partial covariance test of Lan, Wang and Tsai (2014): e'Ke / e'e, centred and scaled.

Its published normal limit needs many columns without a dominant factor. On real designs its tail is far too light.
"""

import math

from ..geometry.sample import Sample
from ..shared.types import FloatArray
from .statistic import GramStatistic


class LanWangTsai(GramStatistic):
    """Z = T₂ / sqrt(2σ⁴ tr(Σ²)) (eq. 10), with T₂ = (e'Ke - σ² tr K) / n (eq. 9) and σ² = e'e / k."""

    title = "Lan-Wang-Tsai test"
    symbol = "Z"

    @staticmethod
    def line_for(unit: float, spread: float, df: int, nobs: int) -> tuple[float, float]:
        # The estimate of tr(Σ²) in their remark 1, (tr K² - (tr K)² / k) / (k (k + 1)).
        trace = spread / (df + 1)
        slope = df / (nobs * math.sqrt(2 * trace))
        return -slope, slope


class LanWangTsaiGLM(LanWangTsai):
    """Z for generalized linear models (section 5): the diagonal of K is dropped in place of its mean."""

    needs_rows = True

    def __call__(self, sample: Sample) -> FloatArray:
        return self.line()[1] * (sample.gram_form - sample.resid**2 @ self.geometry.gram_diagonal)
