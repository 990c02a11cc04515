"""The two tests of Li and Yao (2019): the squared residuals' coefficient of variation, and a likelihood ratio.

Their normal limits need Gaussian regressors of even leverage. Both statistics are free of scale, so under normal errors
their law given the design is that of the same statistic on Mz, which is simulated or fitted by its moments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..calibration.draws import FunctionDraws
from ..calibration.nulls import DrawsNull, NormalNull, Null
from ..calibration.stopping import calibrate_one
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..question.design import Design
from ..question.full_fit import FullFit
from ..results import routine
from ..results.tests import HDTestResult
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import EPS, TINY, BoolArray, FloatArray
from . import moments
from .residuals import residual_fit

CALIBRATIONS = ("auto", "simulation", "moments", "asymptotic")
# "auto" uses the moments from here on, where they are as accurate as the simulation and far cheaper.
TALL_ROWS, TALL_DF = 2000, 1000
_FEW_DF = 100


def coefficient_of_variation(resid: FloatArray) -> FloatArray:
    """T₂, the squared coefficient of variation of the squared residuals, by row (eq. 8)."""
    squares = resid**2
    return np.einsum("...i,...i", squares, squares) / squares.sum(axis=-1) ** 2 * resid.shape[-1] - 1


def likelihood_ratio(resid: FloatArray) -> FloatArray:
    """T₁, the log of the arithmetic over the geometric mean of the squared residuals, by row (eq. 5)."""
    squares = resid**2
    with np.errstate(divide="ignore"):
        return np.log(squares.mean(axis=-1)) - np.log(squares).mean(axis=-1)


@dataclass(frozen=True)
class LiYaoTest:
    method: str
    title: str
    symbol: str
    statistic: Callable[[FloatArray], FloatArray]
    # The mean, and n times the variance, of the published normal limit (eqs. 6 and 9).
    limit: tuple[float, float]
    from_moments: Callable[[Residualizer, BoolArray], Null]


CVT = LiYaoTest(
    "cvt", "Coefficient of variation test (Li and Yao)", "T2", coefficient_of_variation, (2.0, 24.0), moments.cvt_null
)
ALRT = LiYaoTest(
    "alrt",
    "Approximate likelihood ratio test (Li and Yao)",
    "T1",
    likelihood_ratio,
    (math.log(2) + np.euler_gamma, math.pi**2 / 2 - 2),
    moments.alrt_null,
)


def li_yao_test(
    design: Design, test: LiYaoTest, calibration: str, n_resamples: int | None, rng: np.random.Generator
) -> HDTestResult:
    full = residual_fit(design, f"het_test_{test.method}")
    residualizer = full.residualizer
    if calibration == "auto":
        calibration = "moments" if design.nobs > TALL_ROWS and full.df > TALL_DF else "simulation"
    rows = _rows(full, test, calibration)
    resid = np.where(residualizer.diagonal > 0, full.resid / norm(full.resid), 0.0)
    value = float(test.statistic(resid[rows]))
    null: Null
    if calibration == "simulation":
        columns = slice(None) if rows.all() else rows
        draws = FunctionDraws(
            lambda _, normals: test.statistic(residualizer.remove(normals)[:, columns]),
            design.nobs,
            n_normals=design.nobs,
            work=2 * residualizer.basis.size,
        )
        found = calibrate_one(value, draws, n_resamples, rng)
        null, pvalue = DrawsNull.from_draws(found.draws), found.pvalue
    else:
        if calibration == "moments":
            null = test.from_moments(residualizer, rows)
            if full.df < _FEW_DF:
                design.notes.add("With so few residual degrees of freedom, calibration='simulation' is more accurate.")
        else:
            null = NormalNull(test.limit[0], math.sqrt(test.limit[1] / rows.sum()))
        pvalue = max(null.sf(value), TINY)
    if test is CVT and pvalue <= 0.05:
        design.notes.add(routine.CVT_REJECTS)
    published = ", and Gaussian regressors with even leverage (the published calibration; real designs often break it)"
    return HDTestResult(
        title=test.title,
        statistic=value,
        statistic_name=test.symbol,
        pvalue=pvalue,
        method=test.method,
        calibration=calibration,
        nobs=design.nobs,
        null_hypothesis="the errors are normal and all have the same variance",
        assumptions="independent normal errors" + (published if calibration == "asymptotic" else ""),
        context=full.context(),
        notes=[routine.KURTOSIS, *design.notes],
        null=null,
        n_resamples=found.count if calibration == "simulation" else None,
    )


def _rows(full: FullFit, test: LiYaoTest, calibration: str) -> BoolArray:
    """The rows that enter the statistic."""
    design, informative = full.design, full.residualizer.diagonal > 0
    rows = informative.copy()
    if calibration != "asymptotic":
        design.note_leverage_one(full.residualizer)
    elif not informative.all():
        rows[:] = True
        design.notes.warn(
            f"The published calibration counts the zero residuals of {plural(int((~informative).sum()), 'row')} of "
            f"leverage one ({listing(design.row_labels[~informative])}) as evidence, so it rejects a true null far "
            "too often. The default calibration leaves them out."
        )
    if test is ALRT:
        # A residual is zero if it is within the rounding error of the response.
        zero = informative & (np.abs(full.resid) * full.scale <= 16 * EPS * np.abs(design.y).max())
        if 2 * zero.sum() > informative.sum():
            raise NotApplicableError(
                "Most residuals are exactly zero, and the ALRT takes their logarithms. The errors are not continuous; "
                "use het_test_score() instead."
            )
        if zero.any():
            design.notes.warn(
                f"Left out {plural(int(zero.sum()), 'row')} with a residual of exactly zero, which has no logarithm: "
                f"{listing(design.row_labels[zero])}. The response may be too coarsely rounded for this test."
            )
        rows &= ~zero
    return rows
