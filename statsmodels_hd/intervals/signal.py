"""The intervals for the size of the signal, and the choice of a method for them."""

import math
from dataclasses import replace
from functools import partial

from ..calibration.pivot import Pivot
from ..question.design import Design
from ..question.full_fit import FullFit
from ..results.intervals import HDIntervalResult, Scale
from ..shared.arguments import check_choice
from ..shared.messages import NotApplicableError
from . import explained, robust_explained, wide, wide_checks
from .options import EQUAL_VARIANCE, PUBLISHED, IntervalOptions

_INDEPENDENT_COLUMNS = "independent Gaussian columns, which is what identifies the answer; normal errors"
_WITHOUT_FIT = {
    "reml": (
        wide.reml,
        "random coefficients of equal variance on the standardized columns, which is what identifies the answer; "
        "normal errors",
    ),
    "eigenprism": (wide.eigenprism, _INDEPENDENT_COLUMNS),
    "moments": (wide.moments, _INDEPENDENT_COLUMNS),
    "moments-unknown": (
        wide.moments_unknown,
        "Gaussian columns, and coefficients that favour no direction of their covariance, which is what identifies the "
        "answer; normal errors",
    ),
}
_OF_INDEPENDENT_COLUMNS = "the share ‖β‖² / (‖β‖² + σ²), which is β'Σβ / var(y) only for independent columns"
_PARAMETERS = {
    "guo-cheng": "the share β'Σβ / var(y), for these coefficients",
    "reml": "the share that random coefficients of variance τ² explain on average, pτ² / (pτ² + σ²)",
    "eigenprism": _OF_INDEPENDENT_COLUMNS,
    "moments": _OF_INDEPENDENT_COLUMNS,
    "moments-unknown": "the share β'Σβ / var(y), if β'Σᵏβ is proportional to tr Σᵏ",
}
_OTHER_SIDE = {
    True: "; method='reml' has that of random coefficients, which needs no residuals",
    False: "; method='guo-cheng' has that of these very coefficients, given residuals",
}
METHODS = ("auto", "guo-cheng", *_WITHOUT_FIT)


def _assumptions(full: FullFit, options: IntervalOptions) -> str:
    errors = full.design.dependence.assumption if options.robust else EQUAL_VARIANCE
    return f"{errors}, and rows drawn at random from one population" + f"; {PUBLISHED}" * options.published


def _automatic(design: Design) -> str:
    """Least squares, unless it has no residuals, or only the few that duplicate rows leave in a wide design."""
    geometry = design.span()
    spare = geometry.df - geometry.rank
    return "guo-cheng" if geometry.ncols < geometry.df or spare >= 0.1 * geometry.df else "reml"


def share_interval(design: Design, options: IntervalOptions, method: str, *, as_ratio: bool) -> HDIntervalResult:
    """The fraction of variance explained ρ, or if `as_ratio` the signal-to-noise ratio ρ / (1 - ρ)."""
    check_choice(method, "method", METHODS)
    method = _automatic(design) if method == "auto" else method
    wide_checks.note_duplicates(design, design.span())
    from_fraction = Scale("odds" if as_ratio else "linear")
    pivot: Pivot
    if_equal = None
    if method == "guo-cheng":
        full = options.least_squares(design, "snr_ci" if as_ratio else "fve_ci")
        conventional = full.explained / (full.unexplained if as_ratio else full.explained + full.unexplained)
        if options.published:
            pivot, scale = explained.published_pivots(full)[0], from_fraction
        else:
            pivot = (robust_explained.snr_pivot if options.robust else explained.snr_pivot)(full)
            scale = Scale("linear" if as_ratio else "fraction")
        assumptions, if_equal = _assumptions(full, options), partial(explained.snr_pivot, full)
    else:
        estimator, assumptions = _WITHOUT_FIT[method]
        if options.published and method == "reml":
            raise NotApplicableError(
                "method='reml' has no calibration='asymptotic'. Leave calibration at 'auto', or use "
                "method='eigenprism' or 'moments', which are as published."
            )
        if options.calibration == "robust":
            raise NotApplicableError(
                f"method={method!r} has no calibration='robust': without residuals, unequal variances cannot be told "
                "from signal. Leave calibration at 'auto', which assumes equal variances here."
            )
        options = options if options.published else replace(options, calibration="finite-sample")
        options.check_cov_type(design)
        observed = design.observed()
        # Dicker's estimator for an unknown covariance is published for the columns in their own units.
        seen = design.observed(False) if options.published and method == "moments-unknown" else observed
        pivot, scale, conventional = estimator(seen), from_fraction, math.nan
        wide_checks.note_boundary(design, pivot.estimate)
        fitted = pivot if method == "reml" else wide.reml(observed)
        wide_checks.note_misfit(design, wide.Spectrum.of(observed), fitted.estimate)
        if assumptions is _INDEPENDENT_COLUMNS and wide.looks_correlated(observed):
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
        context=design.context() | {"Estimates": _PARAMETERS[method] + _OTHER_SIDE[method == "guo-cheng"]},
        notes=design.notes,
        if_equal=if_equal,
    )


def strength_interval(design: Design, options: IntervalOptions) -> HDIntervalResult:
    """The signal strength η = β'Σβ."""
    full = options.least_squares(design, "signal_strength_ci", design.span())
    pivot: Pivot
    if options.published:
        pivot = explained.published_pivots(full)[1]
    else:
        pivot = (robust_explained.strength_pivot if options.robust else explained.strength_pivot)(full)
    return options.result(
        pivot,
        Scale("linear", full.variance * full.scale * full.scale),
        parameter="signal strength",
        conventional=full.explained * full.scale * full.scale / design.nobs,
        method="guo-cheng",
        assumptions=_assumptions(full, options),
        nobs=design.nobs,
        context=design.context(),
        notes=design.notes,
        if_equal=partial(explained.strength_pivot, full),
    )
