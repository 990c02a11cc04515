"""The error variance σ², or the mean of the errors' variances (Guo and Cheng 2021, section 3.3).

The estimate is referred to σ² χ²(ν) / ν, with Satterthwaite's ν = 2 / (2 / k + κ Σm² / k²) for k residual degrees of
freedom and errors of excess kurtosis κ. The textbook ν = k holds for normal errors alone. The robust estimate is
(e'e + e'De) / n, and the noise of e'De joins that law: equations (19) and (20) of docs/derivations.rst.
"""

import math
from dataclasses import dataclass, replace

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

# With fewer degrees of freedom the upper end would pass eight times the estimate, and say nothing. The floor costs
# coverage under very heavy tails, for a far shorter interval. The study `ablation` varies it.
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
    n, k = full.design.nobs, full.df
    corrected = Corrected.of_fitted(full, None)
    form = corrected.form
    kurtosis = robust_kurtosis(full)
    estimate = (k + corrected.bias) / n

    # Equation (19).
    plain, cautious = _relative_variances(full, kurtosis)
    df = min(max(2 / cautious, _FEWEST_DF), 2 / plain)
    corrected.add_notes(n**2 * plain + form.noise)
    note_heavy_tails(full, kurtosis)

    # Equation (20). The noise grows with the candidate, so the upper end needs no margin.
    hollow = replace(corrected, margins=(0, 0)).hollow
    in_chi_square = (form.equal_variance - form.noise) * max(estimate, 1.0) ** 2
    noise = Guarded(
        above=max(hollow.above - in_chi_square, form.noise) / n**2,
        below=max(hollow.below - in_chi_square, form.noise) / n**2,
    )
    sd = math.sqrt(plain * max(estimate, 1.0) ** 2 + noise.below)
    return RobustVariancePivot(
        estimate=estimate, sd=sd, df_above=df, df_below=df, noise=noise, least=k / n, shown=min(k, n - 1) / n
    )


def _relative_variances(full: FullFit, kurtosis: ErrorKurtosis) -> tuple[float, float]:
    """Of σ̂² / σ², at the plain and at the cautious kurtosis."""
    k, m = full.df, full.residualizer.diagonal
    per_kurtosis = float(m @ m) / k**2
    return 2 / k + kurtosis.plain * per_kurtosis, 2 / k + kurtosis.cautious * per_kurtosis


def _equal_variance_pivot(full: FullFit) -> VariancePivot:
    plain, cautious = _relative_variances(full, ErrorKurtosis.of(full))
    return VariancePivot(estimate=1.0, sd=math.sqrt(plain), df_above=2 / plain, df_below=2 / cautious)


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
        pivot = _equal_variance_pivot(full)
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
        if_equal=lambda: _equal_variance_pivot(full),
    )
