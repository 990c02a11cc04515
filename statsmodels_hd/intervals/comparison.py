"""The test that two regressions have the same coefficients."""

import math
from dataclasses import replace

import numpy as np

from ..calibration.nulls import NoisyRatioNull, NormalNull, Null, RatioNull
from ..question.design import Design
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError
from ..shared.types import TINY
from .options import IntervalOptions
from .pair import Pair


def _robust_moments(pair: Pair, first: float, second: float) -> tuple[float, float, float]:
    """The bias, the noise of its estimate, and the variance beyond that under equal variances."""
    one, two = pair.fits
    parts, excess = [(first**2, one), (second**2, two)], 0.0
    if pair.paired:
        resid = first * one.full.resid / one.full.variance**0.5 - second * two.full.resid / two.full.variance**0.5
        difference = replace(one.full, resid=resid)
        parts = [(difference.variance, replace(one, full=difference))]
    else:
        excess = (
            4 * (first * second) ** 2 * float(np.sum((pair.roots[0].T @ pair.roots[1]) ** 2)) * (pair.overlap() - 1)
        )
    bias = noise = 0.0
    for variance, fit in parts:
        corrected, form = fit.corrected, fit.corrected.form
        corrected.add_notes(form.equal_variance)
        bias, noise = bias + variance * corrected.bias, noise + variance**2 * form.noise
        excess += variance**2 * (corrected.hollow.above - form.equal_variance)
    return bias, noise, excess


def comparison_test(designs: tuple[Design, Design], options: IntervalOptions) -> HDTestResult:
    """‖b₁ - b₂‖² less its bias Σσ̂²tr G, over its null standard deviation.

    It is referred to the ratio of quadratic forms that it is under normal errors, at the estimated σ₁ / σ₂.
    """
    pair = Pair.of(designs, options, "compare_beta_test")
    unit = max(pair.units)
    first, second = (share / unit for share in pair.units)
    gap = first * pair.b[0] - second * pair.b[1]
    if pair.paired:
        variance = first**2 + second**2 - 2 * pair.correlation * first * second
        if variance < 1e-13:
            raise NotApplicableError("The two fits have the same residuals, so their difference has no error to test.")
        roots, df = [math.sqrt(variance) * pair.roots[0]], np.array(pair.df[:1], dtype=float)
    else:
        roots, df = [first * pair.roots[0], second * pair.roots[1]], np.array(pair.df, dtype=float)
    values = np.linalg.svd(np.hstack(roots), compute_uv=False) ** 2
    biases = np.array([np.sum(root**2) for root in roots])
    sd = math.sqrt(2 * (values @ values) + 2 * np.sum(biases**2 / df))
    below = np.append(np.zeros_like(values), biases / df * sd / biases.sum())
    exact = RatioNull(np.append(values, -biases / df), below, np.append(np.ones_like(values), df))
    null: Null = NormalNull() if options.published else exact
    bias = float(biases.sum())
    if options.robust:
        bias, noise, excess = _robust_moments(pair, first, second)
        null, sd = NoisyRatioNull.of(exact, noise), sd * math.sqrt(1 + excess / (sd**2 + noise))
    statistic = (float(gap @ gap) - bias) / sd
    return HDTestResult(
        title="Test of equal coefficients in two regressions",
        statistic=statistic,
        statistic_name="z",
        pvalue=max(null.sf(statistic), TINY),
        method="guo-cheng",
        calibration=options.resolved,
        nobs=pair.nobs,
        null_hypothesis="the tested coefficients are the same in the two regressions",
        assumptions=pair.assumptions(options) + ("; many well-conditioned columns" if options.published else ""),
        context=pair.context,
        notes=pair.notes,
        details={
            "distance": unit * math.sqrt(max(statistic * sd, 0.0)),
            "conventional_distance": unit * float(np.linalg.norm(gap)),
        },
        null=null,
    )
