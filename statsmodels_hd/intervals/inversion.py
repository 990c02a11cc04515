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
from ..results.score_intervals import Profile
from ..shared.messages import NotApplicableError

# The profile is followed until it is this far out, which serves levels down to 0.001.
_FAR, _MOST_STEPS = 3.3, 12


def score_test(design: Design) -> tuple[float, float]:
    """For a design of one column: the normal score of its p-value, with the score's sign; and the coefficient's sd."""
    design = design.whitened()
    null, model = design.null_errors, design.model
    column = design.controls.remove(design.block.dense()[:, 0])
    length = norm(column)
    column = column / length
    bias = np.array([model.score_bias(column) / null.scale if model.score_bias else 0.0])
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
        before, step = start, sd
        for _ in range(_MOST_STEPS):
            try:
                reached, last = -side * z(b := before + side * step), -side * z(before)
            except NotApplicableError:  # The null model cannot be fitted so far out.
                break
            if (last < critical) != (reached < critical) or (last < -critical) != (reached < -critical):
                target = -side * (critical if max(last, reached) >= critical else -critical)
                optimize.brentq(lambda b, target=target: z(b) - target, before, b, xtol=2e-3 * sd)
            if reached > max(_FAR, critical) or critical < last > reached:
                break
            before, step = b, step * (2.0 if reached - last < 0.5 else 1.0)
    candidates = np.array(sorted(found))
    return Profile(candidates, np.array([found[b] for b in candidates]))
