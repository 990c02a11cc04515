"""The guard of every adapter: the design that it rebuilds must give the fit's own estimates.

Every supported estimate b solves equations X'u(b) = 0, where u has each row's score. So one product, with the rows,
weights, effects and working covariance as they were rebuilt, tells whether they are the fit's. An iteration that
stopped early leaves scores that are not zero. That fit passes if its own library finds the same scores, and still has
the data that it had.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..geometry.rank import norm
from ..shared.messages import NotApplicableError, listing
from ..shared.types import EPS, FloatArray

if TYPE_CHECKING:
    from .fit import Fit

# A score may be this many standard errors from zero, which is far below what any reported figure shows.
_TOLERANCE = 1e-3


class Equations(NamedTuple):
    """columns' @ scores = targets at the estimates. The scores are differences of terms of the size of `response`."""

    columns: Any
    scores: FloatArray
    response: FloatArray
    targets: FloatArray | float = 0.0
    # Those that the equations are taken at, if they are not the fit's own.
    estimates: FloatArray | None = None


def require_reproduced(fit: "Fit") -> None:
    with np.errstate(all="ignore"):
        columns, scores, response, targets, estimates = fit.equations()
        estimates = fit.estimates if estimates is None else estimates
        totals = columns.T @ scores - targets
        unsolved = (_slack(columns, scores, response, estimates) < np.abs(totals).T).T
        if not unsolved.any() or fit.accounts_for(totals):
            return
    names = [*fit.names, *["the instruments"] * columns.shape[1]]
    failed = dict.fromkeys(names[at] for at in np.nonzero(unsolved)[0])
    raise NotApplicableError(
        f"The data that this {fit.name} fit holds do not reproduce its estimates (see {listing(list(failed), 3)}), so "
        f"any figure would be of another model. {fit.why_not_reproduced}"
    )


def _slack(columns: Any, scores: FloatArray, response: FloatArray, estimates: FloatArray) -> FloatArray:
    """How far from zero each column's total may be: a sliver of its standard error, plus the fit's rounding error.

    statsmodels inverts the columns as they are, so the largest of them sets the rounding error of all.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns, dtype=float))
    precision = np.finfo(columns.dtype).eps if columns.dtype.kind == "f" else EPS
    standard_errors = lengths * norm(scores) / np.sqrt(len(scores))
    rounding = np.sqrt(precision) * lengths * norm(response)
    inversion = 100 * precision * norm(lengths) * (norm(response) + norm(lengths) * norm(estimates))
    return _TOLERANCE * standard_errors + rounding + inversion


def are_parallel(ours: FloatArray, theirs: FloatArray) -> bool:
    """Whether two vectors of scores agree but for the dispersion, by which some libraries divide."""
    return norm(ours / norm(ours) - theirs / (norm(theirs) or 1.0)) < 1e-3


def repeats_its_objective(results: Any) -> bool:
    """Whether the model's data still give the value at which statsmodels' optimizer stopped.

    Under separation some chances underflow to zero, and that value is NaN.
    """
    recorded = getattr(results, "mle_retvals", {}).get("fopt")
    now = -results.model.loglike(np.asarray(results.params)) / len(results.model.endog)
    return recorded is not None and bool(np.isclose(now, recorded, rtol=1e-6, equal_nan=True))
