"""The norm of the coefficients (Guo and Cheng, sections 2 and 3.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..calibration.corrected_norm import null_sd
from ..calibration.pivot import Pivot, WaldPivot, studentized
from ..calibration.quadratic_form import QuadraticForm
from ..geometry.design import Design
from ..results.intervals import HDIntervalResult, Scale
from ..shared.types import FloatArray
from .coefficients import Coefficients
from .options import EQUAL_VARIANCE, PUBLISHED, IntervalOptions, root


def constrained(b: FloatArray, g: FloatArray, squared_norm: float) -> FloatArray:
    """The most likely β of this squared norm, given independent b ~ N(β, g) with g[0] = max g = 1.

    It is b / (1 + tg) for some t > -1. If b has no component along the largest variance, no t reaches a large norm,
    and the remainder goes into that direction; a negligible component there gives the same in the limit.
    """
    if squared_norm == 0:
        return np.zeros_like(b)
    target = math.sqrt(squared_norm)
    b = np.append(max(abs(b[0]), 1e-30 * target), b[1:])

    def shrunk(log_u: float) -> FloatArray:
        return b / ((1 - g) + math.exp(log_u) * g)

    def excess(log_u: float) -> float:
        return math.log(float(np.linalg.norm(shrunk(log_u) / target)) + 1e-300)

    low = math.log(0.5 * b[0] / target)
    high = min(math.log(2 * max(float(np.linalg.norm(b)) / target, 1.0)) - math.log(max(g.min(), 1e-200)), 700.0)
    return shrunk(high if excess(high) >= 0 else optimize.brentq(excess, low, high, xtol=1e-13))


@dataclass(frozen=True, kw_only=True)
class NormPivot(Pivot):
    """‖b‖² - σ̂²tr G - c, studentized, against its distribution at the constrained estimate, in units where σ̂ = 1."""

    b: FloatArray
    g: FloatArray
    k: int

    def tails(self, candidate: float) -> tuple[float, float]:
        beta = constrained(self.b, self.g, candidate)
        variances = 0.0, 4 * float(beta**2 @ self.g), null_sd(self.g, self.k) ** 2
        constant, slope = studentized(self.estimate - candidate, variances, self.k)
        weights = np.append(self.g, -(self.g.sum() + slope) / self.k)
        df = np.append(np.ones_like(self.g), self.k)
        return QuadraticForm(weights, df, np.append(beta * np.sqrt(self.g), 0.0)).tails(constant)


def norm_interval(design: Design, options: IntervalOptions, squared: bool) -> HDIntervalResult:
    fit = Coefficients.of(design, "norm_beta_ci")
    b, g, k = fit.rotated, fit.g, fit.full.df
    estimate, sd_at_zero = float(b @ b - g.sum()), null_sd(g, k)  # Eq. 10, and ζ* of section 3.1.
    variance = float(4 * (b**2 @ g) - 2 * (g @ g) + 2 * g.sum() ** 2 / k)  # Before theorem 3.
    pivot: Pivot
    if options.published:
        pivot = WaldPivot(estimate=estimate, sd=root(variance), null_sd=sd_at_zero, published=True)
        if options.value == 0:
            design.notes.add(
                "Zero is tested with the signal-detection statistic, whose variance is not the interval's."
            )
    else:
        pivot = NormPivot(estimate=estimate, sd=math.sqrt(max(variance, sd_at_zero**2)), ramp=sd_at_zero, b=b, g=g, k=k)
    if np.ptp(np.log10(fit.geometry.norms[fit.geometry.kept])) > 1:
        design.notes.add("The columns differ over tenfold in scale, and the norm of the coefficients depends on units.")
    scale = Scale("linear", fit.unit * fit.unit) if squared else Scale("root", fit.unit)
    return options.result(
        pivot,
        scale,
        parameter="squared norm of the coefficients" if squared else "norm of the coefficients",
        conventional=scale.forward(float(b @ b)),
        method="guo-cheng",
        assumptions=f"{EQUAL_VARIANCE}, and {PUBLISHED}" if options.published else f"{EQUAL_VARIANCE}; any design",
        nobs=design.nobs,
        context=design.context(fit.geometry),
        notes=design.notes,
    )
