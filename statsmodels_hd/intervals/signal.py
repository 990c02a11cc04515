"""The intervals for the size of the signal, and the choice of a method for them."""

import math

from ..calibration.pivot import Pivot
from ..geometry.design import Design
from ..results.intervals import HDIntervalResult, Scale
from ..shared.arguments import check_choice
from ..shared.messages import NotApplicableError
from . import explained, wide
from .options import EQUAL_VARIANCE, PUBLISHED, IntervalOptions, least_squares, warn_if_robust

_RANDOM_ROWS = f"{EQUAL_VARIANCE}, and rows drawn at random from one population"
_INDEPENDENT_COLUMNS = "independent Gaussian columns, which is what identifies the answer; normal errors"
_WITHOUT_FIT = {
    "reml": (
        wide.reml,
        "random coefficients of equal variance on the standardized columns, which is what identifies the answer; "
        "normal errors",
    ),
    "eigenprism": (wide.eigenprism, _INDEPENDENT_COLUMNS),
    "moments": (wide.moments, _INDEPENDENT_COLUMNS),
}
METHODS = ("auto", "guo-cheng", *_WITHOUT_FIT)


def _automatic(design: Design) -> str:
    """Least squares, unless it has no residuals, or only the few that duplicate rows leave in a wide design."""
    geometry = design.geometry()
    spare = geometry.df - geometry.rank
    return "guo-cheng" if geometry.ncols < geometry.df or spare >= 0.1 * geometry.df else "reml"


def share_interval(design: Design, options: IntervalOptions, method: str, *, as_ratio: bool) -> HDIntervalResult:
    """The fraction of variance explained ρ, or if `as_ratio` the signal-to-noise ratio ρ / (1 - ρ)."""
    check_choice(method, "method", METHODS)
    method = _automatic(design) if method == "auto" else method
    geometry = design.geometry()
    from_fraction = Scale("odds" if as_ratio else "linear")
    pivot: Pivot
    if method == "guo-cheng":
        full = least_squares(design, "snr_ci" if as_ratio else "fve_ci")
        conventional = full.explained / (full.unexplained if as_ratio else full.explained + full.unexplained)
        if options.published:
            pivot, scale = explained.published_pivots(full)[0], from_fraction
        else:
            pivot, scale = explained.snr_pivot(full), Scale("linear" if as_ratio else "fraction")
        assumptions = f"{_RANDOM_ROWS}; {PUBLISHED}" if options.published else _RANDOM_ROWS
    else:
        estimator, assumptions = _WITHOUT_FIT[method]
        if options.published and method == "reml":
            raise NotApplicableError(
                "method='reml' has no calibration='asymptotic'. Leave calibration at 'auto', or use "
                "method='eigenprism' or 'moments', which are as published."
            )
        warn_if_robust(design)
        observed = design.observed()
        pivot, scale, conventional = estimator(observed), from_fraction, math.nan
        if method != "reml" and wide.looks_correlated(observed):
            design.notes.warn(
                f"The columns are clearly correlated, and method={method!r} assumes that they are independent. The "
                "interval may be far off; method='reml' allows any columns."
            )
    parameter = "signal-to-noise ratio" if as_ratio else "fraction of variance explained"
    if design.controls.rank > design.controls.has_level:
        design.notes.add("The variance explained is a fraction of what the controls leave.")
    return options.result(
        pivot,
        scale,
        parameter=parameter,
        conventional=conventional,
        method=method,
        assumptions=assumptions,
        nobs=design.nobs,
        context=design.context(geometry),
        notes=design.notes,
    )


def strength_interval(design: Design, options: IntervalOptions) -> HDIntervalResult:
    """The signal strength η = β'Σβ."""
    geometry = design.geometry()
    full = least_squares(design, "signal_strength_ci")
    pivot = explained.published_pivots(full)[1] if options.published else explained.strength_pivot(full)
    return options.result(
        pivot,
        Scale("linear", full.variance * full.scale * full.scale),
        parameter="signal strength",
        conventional=full.explained * full.scale * full.scale / design.nobs,
        method="guo-cheng",
        assumptions=f"{_RANDOM_ROWS}; {PUBLISHED}" if options.published else _RANDOM_ROWS,
        nobs=design.nobs,
        context=design.context(geometry),
        notes=design.notes,
    )
