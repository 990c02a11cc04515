"""An interval for one coefficient of a nonlinear model, by inverting the score test.

A candidate b enters the null fit as an offset, and is kept if the robust test of that one column does not reject. The
Wald interval rests on a quadratic likelihood, which fails with rare outcomes, and has no finite end under separation.

With many controls, fitting them biases the score at a true b other than zero, as it inflates the estimate. That
bias is taken off the score: for a GLM the first-order one (Bartlett 1953; McCullagh and Tibshirani 1990).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ..geometry.rank import norm
from ..question.design import Design
from ..results.score_intervals import LEVEL, Profile
from ..shared.messages import NotApplicableError

# The profile is followed until it is this far out, which serves levels down to 5e-8, or for so many steps.
_FAR, _MOST_STEPS = 5.5, 16


def score_test(design: Design) -> tuple[float, float]:
    """For a design of one column: the normal score of its p-value, with the score's sign; and the coefficient's sd."""
    design = design.whitened(as_estimated=True)
    null, model = design.null_errors, design.model
    column = design.controls.remove(design.block.dense()[:, 0])
    length = norm(column)
    column = column / length
    bias = np.array([model.score_bias(column) / null.scale])
    pvalue = design.dependence.score_pvalues(null, column[:, None], bias)[0]
    if math.isnan(pvalue):
        raise NotApplicableError(f"The score test of {design.names[0]} overflows at this value. Test a nearer one.")
    sd = model.link_unit * null.scale / math.sqrt(design.controls.df) / length
    return math.copysign(-special.ndtri(max(pvalue, 1e-300) / 2), null.resid @ column - bias[0]), sd


def profile(design_at: Callable[..., Design], start: float, alpha: float) -> Profile:
    """The normal scores of candidates around `start`, with the two ends at this level among them."""
    critical, found = -special.ndtri(alpha / 2), dict[float, float]()

    def z(b: float) -> float:
        if b not in found:
            found[b] = score_test(design_at(b, quiet=True))[0]
        return found[b]

    found[start], sd = score_test(design_at(start, quiet=True))
    for side in (1, -1):
        _follow(lambda distance, side=side: -side * z(start + side * sd * distance), critical)  # type: ignore[misc]
    candidates = np.array(sorted(found))
    return Profile(candidates, np.array([found[b] for b in candidates]))


def _follow(height: Callable[[float], float], critical: float) -> None:
    """Evaluate a profile that rises from distance zero, in standard deviations, and find where it passes `critical`.

    It can level off under separation, and then the steps double. With few clusters it can also turn back.
    """
    visited, step = [0.0], 1.0
    for _ in range(_MOST_STEPS):
        near, far = visited[-1], visited[-1] + step
        try:
            gain = height(far) - height(near)
            if gain < 0 and len(visited) > 1 and height(visited[-2]) < height(near) < critical:
                peak = _peak(height, visited[-2], far)
                if height(peak) >= critical:
                    near, far = visited[-2], peak
            # A profile starts below the lower of these if the estimate lies outside its interval.
            for level in (-critical, critical):
                if (height(near) < level) != (height(far) < level):
                    optimize.brentq(lambda at, level=level: height(at) - level, near, far, xtol=2e-3)
        except NotApplicableError:  # The null model cannot be fitted so far out.
            if height(near) >= critical:
                return
            step /= 3
            continue
        if height(far) > max(_FAR, critical) or (gain < LEVEL and max(height(near), height(far)) >= critical):
            return
        visited.append(far)
        step *= 2.0 if gain < 0.5 else 1.0


def _peak(height: Callable[[float], float], near: float, far: float) -> float:
    options = {"xatol": 0.02 * (far - near)}
    return optimize.minimize_scalar(lambda at: -height(at), bounds=(near, far), method="bounded", options=options).x
