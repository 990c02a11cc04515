"""The distribution of the explained and unexplained sums of squares, for Gaussian regressors and errors.

Given the regressors, the explained sum is σ² times a noncentral χ²(p), and its noncentrality is SNR times a χ²(N),
with N = p + k. Averaging over that gives the moment generating function

    (1 - 2σ²(1 + SNR)s)^(-N/2) (1 - 2σ²s)^(k/2),

which is that of a quadratic form with a negative number of degrees of freedom. The same contour integral therefore
serves, where the usual series of beta distributions is too slow for large N or R² near one.
"""

import numpy as np

from .quadratic_form import QuadraticForm


def explained_tails(
    snr: float, p: int, k: int, ratio: float, shift: float = 0.0, noise: float = 0.0
) -> tuple[float, float]:
    """Both tails at `shift` of (explained - ratio * unexplained) / σ², plus a normal of variance `noise`."""
    weights, df = ([1.0, -ratio], [p, k]) if snr == 0 else ([1 + snr, 1.0, -ratio], [p + k, -k, k])
    return QuadraticForm(np.array(weights), np.array(df, dtype=float)).plus_normal(noise).tails(shift)
