"""The error variance σ², or the mean of the errors' variances (Guo and Cheng 2021, section 3.3).

The estimate is referred to σ² χ²(ν) / ν, with Satterthwaite's ν = 2 / (2 / k + κ Σm² / k²) for k residual degrees of
freedom and errors of excess kurtosis κ. The textbook ν = k holds for normal errors alone. The robust estimate is
(e'e + e'De) / n, as in `robust`, and the noise of e'De joins that law.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy import special

from ..calibration.pivot import Pivot, WaldPivot
from ..calibration.quadratic_form import QuadraticForm
from ..question.design import Design
from ..question.full_fit import FullFit
from ..results.intervals import HDIntervalResult, Scale
from .options import IntervalOptions, root
from .robust import Corrected, Guarded
from .shape import ErrorKurtosis, note_heavy_tails, published_fourth_moment, robust_kurtosis

# With fewer degrees of freedom the upper end would pass eight times the estimate, and say nothing. On medical spending
# this costs a few points of coverage, for an interval a thirtieth as long (the study `populations`).
_FEWEST_DF = 4.0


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


@dataclass(frozen=True, kw_only=True)
class RobustVariancePivot(VariancePivot):
    """The same, plus a normal error whose variance is `noise` at the estimate, and grows with a larger candidate.

    What a larger candidate adds to `shown` must lie in the rows whose errors the residuals show least, and those are
    the rows that make e'De noisy.
    """

    noise: Guarded
    # e'e / n, whose mean is at most the mean variance. It rules out small candidates however large the noise is.
    least: float
    shown: float = 0.0

    def tails(self, candidate: float) -> tuple[float, float]:
        candidate = min(candidate, 1e100)
        growth = max((candidate - self.shown) / (max(self.estimate, 1.0) - self.shown), 1.0)
        noise = self.noise.at(candidate - self.estimate) * growth
        above, below = (
            QuadraticForm(np.array([candidate / df]), np.array([df])).plus_normal(noise).tails(self.estimate)
            for df in (self.df_above, self.df_below)
        )
        return min(above[0], super().tails(candidate / self.least)[0]), below[1]


def _robust_pivot(full: FullFit) -> RobustVariancePivot:
    """(e'e + e'De) / n, where D takes the bias out of the fitted values' sum of squares."""
    n, k, m = full.design.nobs, full.df, full.residualizer.diagonal
    corrected, kurtosis = Corrected.of_fitted(full, None), robust_kurtosis(full)
    plain, cautious = (2 / k + excess * float(m @ m) / k**2 for excess in (kurtosis.plain, kurtosis.cautious))
    estimate, form = (k + corrected.bias) / n, corrected.form
    corrected.add_notes(n**2 * plain + form.noise)
    note_heavy_tails(full, kurtosis)
    # The noise grows with the candidate, so the upper end needs no larger margin than the lower.
    variance = Guarded.of(corrected.parts, form.equal_variance).below
    hollow = corrected.allowing_for_bias(Guarded(variance, variance))
    # The χ² has the part of the hollow variance that σ̂² has under equal variances.
    counted = (form.equal_variance - form.noise) * max(estimate, 1.0) ** 2
    noise = Guarded(*(max(side - counted, form.noise) / n**2 for side in astuple(hollow)))
    sd = math.sqrt(plain * max(estimate, 1.0) ** 2 + noise.below)
    df = min(max(2 / cautious, _FEWEST_DF), 2 / plain)
    return RobustVariancePivot(
        estimate=estimate, sd=sd, df_above=df, df_below=df, noise=noise, least=k / n, shown=min(k, n - 1) / n
    )


def error_variance_interval(design: Design, options: IntervalOptions) -> HDIntervalResult:
    full = options.least_squares(design, "error_variance_ci")
    n, k = design.nobs, full.df
    design.note_leverage_one(full.residualizer)
    pivot: Pivot
    if options.published:
        tau = (full.residualizer.rank - design.controls.has_level) / n
        variance = (published_fourth_moment(full, tau) + (3 * tau - 1) / (1 - tau)) / n  # Proposition 1.
        pivot = WaldPivot(estimate=1.0, sd=root(variance), published=True)
    elif options.robust:
        pivot = _robust_pivot(full)
    else:
        kurtosis, m = ErrorKurtosis.of(full), full.residualizer.diagonal
        plain, cautious = (2 / k + excess * float(m @ m) / k**2 for excess in (kurtosis.plain, kurtosis.cautious))
        pivot = VariancePivot(estimate=1.0, sd=math.sqrt(plain), df_above=2 / plain, df_below=2 / cautious)
    scale = Scale("linear", full.variance * full.scale * full.scale)
    return options.result(
        pivot,
        scale,
        parameter="error variance",
        conventional=scale.forward(k / n),
        method="guo-cheng",
        assumptions=options.assumptions(full),
        nobs=n,
        context=full.context(),
        notes=design.notes,
    )
