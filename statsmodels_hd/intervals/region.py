"""Confidence regions for the coefficients (Guo and Cheng, eq. 14)."""

import math

import numpy as np

from ..calibration.corrected_norm import null_sd, ratio_weights
from ..calibration.nulls import NoisyRatioNull, NormalNull, Null, degrees_of_freedom, ratio_null
from ..question.design import Design
from ..results.intervals import BetaRegion
from ..shared.types import TINY, FloatArray
from .coefficients import Coefficients
from .options import EQUAL_VARIANCE, IntervalOptions


def region(design: Design, options: IntervalOptions, value: FloatArray, value_given: bool) -> BetaRegion:
    """The coefficients that Gₙ does not reject, and its test of `value`."""
    fit = Coefficients.of(design, options, "beta_region")
    g, k = fit.g, fit.full.df
    exact = ratio_null(*ratio_weights(g, k), degrees_of_freedom(len(g), len(g) + k))
    null: Null = NormalNull() if options.published else exact
    bias, spread = float(g.sum()), null_sd(g, k)
    if options.robust:
        corrected, form = fit.corrected, fit.corrected.form
        corrected.add_notes(form.equal_variance)
        null, bias = NoisyRatioNull.of(exact, form.noise), corrected.bias
        spread *= math.sqrt(corrected.hollow.above / form.equal_variance)
    statistic = (float(np.sum(((fit.values - value[fit.geometry.kept]) / fit.unit) ** 2)) - bias) / spread
    above = null.sf(statistic)
    return BetaRegion(
        title="Confidence region for the coefficients",
        statistic=statistic,
        statistic_name="G_n",
        pvalue=max(above if options.alternative == "larger" else 2 * min(above, 1 - above), TINY),
        method="guo-cheng",
        calibration=options.resolved,
        nobs=design.nobs,
        null_hypothesis="the coefficients equal the given values" if value.any() else "the coefficients are all zero",
        assumptions=f"{EQUAL_VARIANCE}, nearly normal" if null is exact else options.assumptions(fit.full),
        context=design.context(),
        notes=design.notes,
        null=null,
        value_given=value_given,
        coefficients=dict(zip(fit.names, fit.values.tolist(), strict=True)),
        alpha=float(options.alpha),
        alternative=options.alternative,
        unit=fit.unit,
        bias=bias,
        spread=spread,
    )
