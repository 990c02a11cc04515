"""The error variance (Guo and Cheng, section 3.3)."""

import math
from dataclasses import dataclass

from scipy import special

from ..calibration.pivot import Pivot, WaldPivot
from ..geometry.design import Design
from ..results.intervals import HDIntervalResult, Scale
from .options import EQUAL_VARIANCE, PUBLISHED, IntervalOptions, least_squares, root
from .shape import ErrorKurtosis, published_fourth_moment


@dataclass(frozen=True, kw_only=True)
class VariancePivot(Pivot):
    """σ̂² / σ² as a χ² over its degrees of freedom, in units where σ̂ = 1. Each tail has its own."""

    df_above: float
    df_below: float

    def tails(self, candidate: float) -> tuple[float, float]:
        if candidate == 0:
            return 0.0, 1.0
        above, below = self.df_above / 2, self.df_below / 2
        return float(special.gammaincc(above, above / candidate)), float(special.gammainc(below, below / candidate))


def error_variance_interval(design: Design, options: IntervalOptions) -> HDIntervalResult:
    full = least_squares(design, "error_variance_ci")
    n, k = design.nobs, full.df
    design.note_leverage_one(full.projection)
    pivot: Pivot
    if options.published:
        tau = (full.projection.rank - design.controls.has_level) / n
        variance = (published_fourth_moment(full, tau) + (3 * tau - 1) / (1 - tau)) / n  # Proposition 1.
        pivot = WaldPivot(estimate=1.0, sd=root(variance), published=True)
    else:
        kurtosis, m = ErrorKurtosis.of(full), full.projection.diagonal
        plain, cautious = (2 / k + excess * float(m @ m) / k**2 for excess in (kurtosis.plain, kurtosis.cautious))
        pivot = VariancePivot(estimate=1.0, sd=math.sqrt(plain), df_above=2 / plain, df_below=2 / cautious)
    scale = Scale("linear", full.variance * full.scale * full.scale)
    return options.result(
        pivot,
        scale,
        parameter="error variance",
        conventional=scale.forward(k / n),
        method="guo-cheng",
        assumptions=f"{EQUAL_VARIANCE}, and {PUBLISHED}" if options.published else f"{EQUAL_VARIANCE}; any design",
        nobs=n,
        context=full.context(),
        notes=design.notes,
    )
