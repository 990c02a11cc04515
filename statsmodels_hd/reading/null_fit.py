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


class Local(NamedTuple):
    """Minus a log-likelihood at one point, and what computes Newton's step from there with its decrement."""

    value: float
    newton: Callable[[], tuple[FloatArray, float]]


class Maximum(NamedTuple):
    coefficients: FloatArray
    # Whether some direction has lost all the information that it had at the start.
    separated: bool


def not_converged(way_out: str) -> NotApplicableError:
    return NotApplicableError(f"The fit of the null model (the controls alone) did not converge. {way_out}")


def descend(
    start: FloatArray, local: Callable[[FloatArray], Local], way_out: str, steps: int = 200
) -> tuple[FloatArray, FloatArray]:
    """Newton's method with halved steps. It returns the last point, and the negligible step that is left from there.

    statsmodels' optimizers stop too early to tell separation.
    """
    with np.errstate(all="ignore"):
        point, here, stalled = start, local(start), False
        if not np.isfinite(here.value):
            raise not_converged("The offset or null value is so large that the likelihood overflows. Check its units.")
        for _ in range(steps):
            step, decrement = here.newton()
            if decrement < (_ROUGH_DECREMENT if stalled else _DECREMENT):
                return point, step
            if stalled:
                break
            rounding = 1e-13 * abs(here.value)
            for length in 0.5 ** np.arange(40):
                there = local(point + length * step)
                if there.value <= here.value + rounding:
                    break
            else:
                length, there = 0.0, here
            stalled = length < 1 and there.value >= here.value - rounding
            point, here = point + length * step, there
    raise not_converged(f"The controls may predict the response perfectly. {way_out}")


def maximize(loss: Loss, size: int, way_out: str) -> Maximum:
    """From coefficients of zero, for a likelihood whose Hessian is not that of a weighted regression."""
    with np.errstate(all="ignore"):
        at_zero = loss(np.zeros(size))
    # In these coordinates the information starts as the identity. Directions that have none are aliased.
    values, vectors = np.linalg.eigh(np.nan_to_num(at_zero[2], posinf=0.0, neginf=0.0))
    real = values > 1e-10 * max(values.max(initial=0.0), 1e-3)
    axes = vectors[:, real] / np.sqrt(values[real])
    least_information = 1.0

    def local(coefficients: FloatArray) -> Local:
        value, gradient, hessian = loss(coefficients) if coefficients.any() else at_zero

        def newton() -> tuple[FloatArray, float]:
            nonlocal least_information
            values, vectors = np.linalg.eigh(axes.T @ hessian @ axes)
            least_information = values.min(initial=1.0)
            step = -axes @ vectors @ (gradient @ axes @ vectors / values.clip(1e-15))
            return step, -float(step @ gradient)

        return Local(value if np.isfinite(hessian).all() else np.inf, newton)

    coefficients, step = descend(np.zeros(size), local, way_out)
    separated = bool(least_information < IMPOSSIBLE / 10)
    return Maximum(coefficients if separated else coefficients + step, separated)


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
