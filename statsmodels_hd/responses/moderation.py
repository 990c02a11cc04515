"""Empirical Bayes estimates of many variances (Smyth 2004).

Each estimate s² is σ²χ²(ν)/ν, and 1/σ² has the prior χ²(d₀)/(d₀s₀²). The mean and the variance of log s² give d₀ and
s₀². The posterior estimate is (d₀s₀² + νs²)/(d₀ + ν), and a t statistic with it has ν + d₀ degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..shared.types import FloatArray

# A variance counts as at least this share of the median, so that a few near zero do not decide the prior.
_SMALLEST = 1e-5


class Prior(NamedTuple):
    df: float
    variance: float

    @classmethod
    def of(cls, variances: FloatArray, df: float) -> "Prior":
        if len(variances) < 2:
            return NO_PRIOR
        variances = variances.clip(_SMALLEST * np.median(variances))
        logs = np.log(variances) - special.digamma(df / 2) + math.log(df / 2)
        excess = float(logs.var(ddof=1) - special.polygamma(1, df / 2))
        if excess <= 0:
            return cls(math.inf, float(variances.mean()))
        # The trigamma function lies between 1/x and 1/x + 1/x².
        bounds = 1 / excess, 2 / excess + 2 / math.sqrt(excess)
        half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, *bounds, rtol=1e-14)
        return cls(2 * half, math.exp(logs.mean() + special.digamma(half) - math.log(half)))

    def share(self, df: float) -> float:
        """Its weight beside an estimate on `df` degrees of freedom."""
        return 1.0 if math.isinf(self.df) else self.df / (self.df + df)

    def posterior(self, variances: FloatArray, df: float) -> FloatArray:
        return self.share(df) * self.variance + (1 - self.share(df)) * variances

    def total_df(self, df: float, count: int, joint: bool) -> float:
        """As in limma, a t statistic has no more than all the responses have together, and an F has no such limit."""
        return min(df + self.df, 1e10 if joint else df * count)


NO_PRIOR = Prior(0.0, 0.0)
