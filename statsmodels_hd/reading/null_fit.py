"""What the null fits of all nonlinear models share: the checks for convergence and separation.

Under separation the likelihood has its maximum at infinity. The fit then predicts some rows perfectly, and their
residuals are what the optimizer happened to leave. Scaled to unit variance, those would pass for data.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..question.design import Design
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import BoolArray, FloatArray

# Newton's method stops when a step would gain less than this. Under separation that is about the sum of the chances
# that are falling to zero, so a chance below `IMPOSSIBLE` is one of those.
_DECREMENT, IMPOSSIBLE = 1e-11, 1e-8
# Where rounding error in the likelihood hides any further gain, this is near enough.
_ROUGH_DECREMENT = 1e-6

# Minus a log-likelihood, with its gradient and its Hessian.
Loss = Callable[[FloatArray], tuple[float, FloatArray, FloatArray]]


class Maximum(NamedTuple):
    coefficients: FloatArray
    # Whether some direction has lost all the information that it had at the start.
    separated: bool


def not_converged(way_out: str) -> NotApplicableError:
    return NotApplicableError(f"The fit of the null model (the controls alone) did not converge. {way_out}")


def maximize(loss: Loss, size: int, way_out: str) -> Maximum:
    """Newton's method from zero, with halved steps. statsmodels' optimizers stop too early to tell separation."""
    coefficients = np.zeros(size)
    with np.errstate(all="ignore"):
        value, gradient, hessian = loss(coefficients)
    if not (np.isfinite(value) and np.isfinite(hessian).all()):
        raise not_converged("The offset or the null value is so large that the likelihood overflows. Check its units.")
    # In these coordinates the information starts as the identity. Directions that have none are aliased.
    values, vectors = np.linalg.eigh(hessian)
    real = values > 1e-10 * max(values.max(initial=0.0), 1e-3)
    axes = vectors[:, real] / np.sqrt(values[real])
    stalled = False
    with np.errstate(all="ignore"):
        for _ in range(200):
            values, vectors = np.linalg.eigh(axes.T @ hessian @ axes)
            step = axes @ vectors @ (gradient @ axes @ vectors / values.clip(1e-15))
            if step @ gradient < (_ROUGH_DECREMENT if stalled else _DECREMENT):
                separated = bool(values.min(initial=1.0) < IMPOSSIBLE / 10)
                return Maximum(coefficients if separated else coefficients - step, separated)
            if stalled:
                break
            for length in 0.5 ** np.arange(40):
                found = loss(coefficients - length * step)
                if found[0] <= value + 1e-13 * abs(value) and np.isfinite(found[2]).all():
                    break
            else:
                length, found = 0.0, (value, gradient, hessian)
            stalled = length < 1 and found[0] >= value - 1e-13 * abs(value)
            coefficients, (value, gradient, hessian) = coefficients - length * step, found
    raise not_converged(f"The controls may predict the response perfectly. {way_out}")


def without(design: Design, perfect: BoolArray) -> Design:
    """The design without the rows that the null model predicts perfectly, with a note, or an error if none are left."""
    if not perfect.any():
        return design
    rest = None if perfect.all() else design.on_rows(np.flatnonzero(~perfect))
    if rest is None or rest.controls.df < 2:
        raise NotApplicableError(
            f"Complete separation in the null model: the controls predict {design.response!r} perfectly (or it is "
            "constant), so nothing is left to explain. Use fewer controls."
        )
    design.notes.warn(
        f"Separation in the null model: the controls predict {plural(int(perfect.sum()), 'row')} perfectly "
        f"({listing(design.row_labels[perfect])}). They hold no information on the tested columns, and are left out."
    )
    return rest
