"""The maximum of Poisson's pseudo-likelihood Σw(yη - exp η), and the rows that keep it from existing.

It does not exist if some combination z of the regressors and effects is zero wherever y is positive, nowhere positive,
and negative in some rows. Those rows are separated: their means fall to zero, and leaving them out changes no other
estimate (Correia, Guimarães and Zylkin 2019). Once the other rows have converged, Newton's step is such a z.
"""

from collections.abc import Hashable

import numpy as np

from ..data.labels import Factor, largest_first
from ..geometry.absorbed import residualizer_of
from ..geometry.effects import Effects
from ..reading.null_fit import Local, descend
from ..shared.messages import NotApplicableError
from ..shared.progress import Progress
from ..shared.types import BoolArray, FloatArray

# A step certifies separation if it strays from such a z by this share of its largest fall, and that fall is large.
_STRAY, _FALL = 1e-6, 0.5


class _SeparatedError(Exception):
    def __init__(self, rows: BoolArray) -> None:
        self.rows = rows


def maximum(
    y: FloatArray, x: FloatArray, factors: dict[Hashable, Factor], weights: FloatArray, offset: FloatArray, steps: int
) -> tuple[BoolArray, FloatArray]:
    """Which rows are not separated, and their predictors η."""
    kept = np.ones(len(y), dtype=bool)
    for codes, _ in factors.values():  # The commonest kind needs no search.
        kept &= np.bincount(codes, y)[codes] > 0
    while True:
        rows = np.flatnonzero(kept)
        if len(rows) < 2 or not y.any():
            raise ValueError("The response is zero in all rows, or in all but one, so there is nothing to fit.")
        levels = [factors[name].take(rows).codes for name in largest_first(factors)]
        effects = Effects(levels, np.ones(len(rows))) if levels else None
        try:
            return kept, _newton(y[rows], x[rows], effects, weights[rows], offset[rows], steps)
        except _SeparatedError as separated:
            kept[rows[separated.rows]] = False
        except NotApplicableError:
            raise NotApplicableError(
                f"The Poisson fit did not converge in {steps} steps. Raise maxiter, check the units of the offset, and "
                "look for regressors with extreme values."
            ) from None


def _newton(
    y: FloatArray, x: FloatArray, effects: Effects | None, weights: FloatArray, offset: FloatArray, steps: int
) -> FloatArray:
    model, bar = residualizer_of(x, None, None, effects), Progress(None, "steps")
    # In this unit the stopping rule means the same for responses and weights of any scale.
    weights = weights / np.mean(weights * y)

    def local(predictors: FloatArray) -> Local:
        means = np.exp(predictors)

        def newton() -> tuple[FloatArray, float]:
            scores = weights * (y - means)
            step = model.weighted_fit(weights * means, scores)
            fall = -step.min()
            if fall > _FALL and max(np.abs(step[y > 0]).max(), step.max()) < _STRAY * fall:
                raise _SeparatedError(step < -np.sqrt(_STRAY) * fall)
            bar.advance(1)
            return step, float(step @ scores)

        return Local(float(weights @ (means - y * predictors)), newton)

    means = (y + y.mean()) / 2
    working = np.log(means) - offset + y / means - 1
    start = offset + model.weighted_fit(weights * means, weights * means * working)
    predictors, step = descend(start, local, "", steps)
    return predictors + step
