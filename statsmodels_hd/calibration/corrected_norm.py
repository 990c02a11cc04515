"""The law of ‖b - β‖² less its bias under normal errors, where b has variances σ²g and σ̂² has k degrees of freedom."""

import math

import numpy as np

from ..shared.types import FloatArray


def ratio_weights(g: FloatArray, k: int) -> tuple[FloatArray, FloatArray]:
    """Gₙ as a ratio: weights on the squared rotated scores, and last on the residual sum of squares."""
    return np.append(g, -g.sum() / k), np.append(np.zeros_like(g), null_sd(g, k) / k)


def null_sd(g: FloatArray, k: int) -> float:
    """ζ* / σ²: the standard deviation of the corrected squared norm when β = 0 (section 3.1)."""
    return math.sqrt(2 * (g @ g) + 2 * g.sum() ** 2 / k)
