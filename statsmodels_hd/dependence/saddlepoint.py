"""Two-sided tails of many weighted sums of two-point variables, by the saddlepoint (Lugannani and Rice 1980).

With K the cumulant generating function and K'(t) = x, let r = sqrt(2(tx - K(t))). Then P(sum >= x) is the normal tail
at r + log(t sqrt(K''(t)) / r) / r. The normal tail at x itself is far too small for a rare dummy and outcome.
"""

import numpy as np
from scipy import special

from ..shared.types import FloatArray
from .two_point import TwoPoint

# Below this many standard deviations the normal law serves. A sum that lies near a lattice leaves it sooner.
_NORMAL, _NORMAL_IF_LATTICE = 1.9, 1.0
# A unit counts as large above this share of the largest squared weight, and as small below that one.
_LARGE, _SMALL = 0.09, 0.01
_MOST_STEPS = 60


def two_sided(weights: FloatArray, law: TwoPoint, observed: FloatArray) -> FloatArray:
    """P(|Σ w[i] v[i]| >= |observed|) for each column w of `weights`, where v is drawn from the law."""
    sd = np.sqrt(law.variance @ np.square(weights)).clip(1e-300)
    sizes = np.abs(observed)
    (some,) = np.nonzero(sizes > _NORMAL_IF_LATTICE * sd)
    weights = weights.T[some]
    slack = _half_step(weights, law)
    sizes[some] = np.maximum(sizes[some] - slack, 0.0)
    pvalues = special.erfc(sizes / sd / np.sqrt(2))
    far = sizes[some] > sd[some] * np.where(slack > 0, _NORMAL_IF_LATTICE, _NORMAL)
    some = some[far]
    weights = weights[far] * (np.sign(observed[some]) / sd[some])[:, None]
    own_side, least = _upper_tails(weights, law, sizes[some] / sd[some])
    other_side = _upper_tails(-weights, law, sizes[some] / sd[some])[0] if law.skewed else own_side
    # A sum beyond what the draws can reach is as likely as the most extreme one that they can.
    pvalues[some] = np.minimum(np.maximum(own_side + other_side, least * (1 if law.skewed else 2)), 1.0)
    return pvalues


def _half_step(weights: FloatArray, law: TwoPoint) -> FloatArray:
    """The correction for continuity if the weights are either large or small, as a dummy's are. Otherwise zero."""
    squares = np.square(weights)
    top = squares.max(axis=1, keepdims=True)
    large = squares > _LARGE * top
    lattice = np.einsum("ij,ij->i", squares, ~large & (squares > _SMALL * top)) < _SMALL * squares.sum(axis=1)
    steps = np.abs(weights[lattice] * law.gap)
    found = np.zeros(len(weights))
    found[lattice] = steps.min(axis=1, where=large[lattice] & (steps > 0), initial=np.inf) / 2
    return np.nan_to_num(found, posinf=0.0)


def _upper_tails(weights: FloatArray, law: TwoPoint, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For rows of weights that give variance one: P(sum >= x), and the chance of the largest sum."""
    steps, base = weights * law.gap, weights @ law.partner
    chance = law.chance.clip(1e-12, 1 - 1e-12)
    odds = special.logit(chance)
    least = np.exp((steps > 0) @ np.log(chance) + (steps < 0) @ np.log1p(-chance))
    reachable = x < (base + np.maximum(steps, 0.0).sum(axis=1)) * (1 - 1e-9)
    t = np.minimum(x, 4 / np.abs(steps).max(axis=1, initial=1e-300))
    low, high, curvature = np.zeros_like(t), np.full_like(t, np.inf), np.ones_like(t)
    pending = np.flatnonzero(reachable)
    for _ in range(_MOST_STEPS):
        if not len(pending):
            break
        step, at = steps[pending], t[pending]
        mean = step * special.expit(odds + at[:, None] * step)
        gap = base[pending] + mean.sum(axis=1) - x[pending]
        curvature[pending] = np.einsum("ij,ij->i", mean, step - mean).clip(1e-300)
        low[pending], high[pending] = np.where(gap < 0, at, low[pending]), np.where(gap < 0, high[pending], at)
        newton, ceiling = at - gap / curvature[pending], np.minimum(high[pending], 4 * at)
        inside = (low[pending] < newton) & (newton < ceiling)
        moving = gap**2 > 1e-12 * curvature[pending]
        t[pending] = np.where(moving, np.where(inside, newton, (low[pending] + ceiling) / 2), at)
        pending = pending[moving]
    exponent = t * (x - base) - np.logaddexp(0.0, odds + t[:, None] * steps).sum(axis=1) - np.log1p(-chance).sum()
    r = np.sqrt(2 * np.maximum(exponent, 1e-12))
    # Barndorff-Nielsen's form cannot turn negative, and Chernoff's bound holds it near the end of the range.
    tails = np.minimum(special.ndtr(-r - np.log(t * np.sqrt(curvature) / r) / r), np.exp(-exponent))
    return np.where(reachable, tails, 0.0), least
