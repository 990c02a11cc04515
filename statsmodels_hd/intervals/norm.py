"""The norm of the coefficients: ‖b‖² less its bias (Guo and Cheng, sections 2 and 3.1).

The default interval is this package's own: equations (21) and (22) of docs/derivations.rst.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..calibration.corrected_norm import null_sd
from ..calibration.pivot import Pivot, WaldPivot, studentized
from ..calibration.quadratic_form import QuadraticForm
from ..question.design import Design
from ..results.intervals import HDIntervalResult, Scale
from ..shared.types import FloatArray
from .coefficients import Coefficients
from .options import IntervalOptions, root
from .robust import Guarded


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
        return self._tails(self.estimate - candidate, beta, variances)

    def _tails(
        self, deviation: float, beta: FloatArray, variances: tuple[float, float, float], noise: float = 0.0
    ) -> tuple[float, float]:
        constant, slope = studentized(deviation, variances, self.k)
        weights = np.append(self.g, -(self.g.sum() + slope) / self.k)
        df = np.append(np.ones_like(self.g), self.k)
        return QuadraticForm(weights, df, np.append(beta * np.sqrt(self.g), 0.0)).plus_normal(noise).tails(constant)


@dataclass(frozen=True, kw_only=True)
class RobustNormPivot(NormPivot):
    """‖b‖² - e'De - c, shrunk by as much as its estimated variance exceeds that under equal variances.

    The law that it is referred to has the `noise` of e'De added.
    """

    hollow: Guarded
    noise: float
    # β'Vβ / β'Gβ at the constrained estimate, against the logarithm of its squared norm.
    log_norms: FloatArray
    inflations: FloatArray

    def tails(self, candidate: float) -> tuple[float, float]:
        beta = constrained(self.b, self.g, candidate)
        deviation = self.estimate - candidate

        # Equation (22).
        linear = 4 * float(beta**2 @ self.g)
        quadratic = null_sd(self.g, self.k) ** 2 + self.noise
        inflation = float(np.interp(math.log(candidate or 1.0), self.log_norms, self.inflations))
        variance = max(inflation * linear + self.hollow.at(deviation), linear + quadratic)
        shrunk = deviation * math.sqrt((linear + quadratic) / variance)
        return self._tails(shrunk, beta, (0.0, linear, quadratic), self.noise)


def _robust_pivot(fit: Coefficients) -> RobustNormPivot:
    b, g, k, corrected = fit.rotated, fit.g, fit.full.df, fit.corrected
    estimate = float(b @ b) - corrected.bias
    noise = corrected.form.noise
    # The constrained estimates of (21) on a grid of t, whose middle is b. The result then need not keep V.
    path = np.where(b == 0, 1e-30, b) / (1 - g + np.geomspace(1e4, 1e-4, 65)[:, None] * g)
    inflations = np.einsum("ij,ij->i", path @ corrected.spread.scores, path) / (path**2 @ g)
    inflations = np.maximum(inflations, 1.0) * fit.margin(b)
    linear = 4 * float(constrained(b, g, max(estimate, 0.0)) ** 2 @ g)
    corrected.add_notes(linear + corrected.form.equal_variance)
    return RobustNormPivot(
        estimate=estimate,
        sd=math.sqrt(linear * inflations[32] + corrected.hollow.below),
        ramp=math.sqrt(corrected.hollow.below),
        b=b,
        g=g,
        k=k,
        hollow=corrected.hollow,
        noise=noise,
        log_norms=np.log(np.sum(path**2, axis=1)),
        inflations=inflations,
    )


def norm_interval(design: Design, options: IntervalOptions, squared: bool) -> HDIntervalResult:
    fit = Coefficients.of(design, options, "norm_beta_ci")
    b, g, k = fit.rotated, fit.g, fit.full.df
    estimate, sd_at_zero = float(b @ b - g.sum()), null_sd(g, k)  # Eq. 10, and ζ* of section 3.1.
    variance = float(4 * (b**2 @ g) - 2 * (g @ g) + 2 * g.sum() ** 2 / k)  # Before theorem 3.
    equal = NormPivot(estimate=estimate, sd=math.sqrt(max(variance, sd_at_zero**2)), ramp=sd_at_zero, b=b, g=g, k=k)
    pivot: Pivot
    if options.published:
        pivot = WaldPivot(estimate=estimate, sd=root(variance), null_sd=sd_at_zero, published=True)
        if options.value == 0:
            design.notes.add(
                "Zero is tested with the signal-detection statistic, whose variance is not the interval's."
            )
    elif options.robust:
        pivot = _robust_pivot(fit)
    else:
        pivot = equal
    if np.ptp(np.log10(fit.geometry.norms[fit.geometry.kept])) > 1:
        design.notes.add("The columns differ over tenfold in scale, and the norm of the coefficients depends on units.")
    scale = Scale("linear", fit.unit * fit.unit) if squared else Scale("root", fit.unit)
    return options.result(
        pivot,
        scale,
        parameter="squared norm of the coefficients" if squared else "norm of the coefficients",
        conventional=scale.forward(float(b @ b)),
        method="guo-cheng",
        assumptions=options.assumptions(fit.full),
        nobs=design.nobs,
        context=design.context(),
        notes=design.notes,
        if_equal=lambda: equal,
    )
