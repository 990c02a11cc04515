"""The test that two regressions have the same coefficients."""

import math

import numpy as np

from ..calibration.nulls import NormalNull, Null, RatioNull
from ..geometry.design import Design
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError
from ..shared.types import TINY
from .options import IntervalOptions
from .pair import Pair


def comparison_test(designs: tuple[Design, Design], options: IntervalOptions) -> HDTestResult:
    """‖b₁ - b₂‖² less its bias Σσ̂²tr G, over its null standard deviation.

    The default refers it to the ratio of quadratic forms that it is under normal errors, at the estimated σ₁ / σ₂.
    """
    pair = Pair.of(designs, "compare_beta_test")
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
    statistic = float(gap @ gap - biases.sum()) / sd
    null: Null = NormalNull()
    if not options.published:
        below = np.append(np.zeros_like(values), biases / df * sd / biases.sum())
        null = RatioNull(np.append(values, -biases / df), below, np.append(np.ones_like(values), df))
    return HDTestResult(
        title="Test of equal coefficients in two regressions",
        statistic=statistic,
        statistic_name="z",
        pvalue=max(null.sf(statistic), TINY),
        method="guo-cheng",
        calibration=options.resolved,
        nobs=pair.nobs,
        null_hypothesis="the tested coefficients are the same in the two regressions",
        assumptions=pair.assumptions + ("; many well-conditioned columns" if options.published else ""),
        context=pair.context,
        notes=pair.notes,
        details={
            "distance": unit * math.sqrt(max(statistic * sd, 0.0)),
            "conventional_distance": unit * float(np.linalg.norm(gap)),
        },
        null=null,
    )
