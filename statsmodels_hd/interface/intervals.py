"""The public intervals."""

from typing import Any

from ..geometry.design import Design
from ..intervals.coheritability import coheritability_interval
from ..intervals.comparison import comparison_test
from ..intervals.error_variance import error_variance_interval
from ..intervals.norm import norm_interval
from ..intervals.query import Query
from ..intervals.region import region
from ..intervals.signal import share_interval, strength_interval
from ..results.intervals import BetaRegion, HDIntervalResult
from ..results.tests import HDTestResult
from ..shared.arguments import check_choice, check_coefficients, check_flag
from .request import Request, linear_design


def norm_beta_ci(
    results: Any,
    alpha: float = 0.05,
    *,
    squared: bool = False,
    terms: Any = None,
    controls: Any = None,
    add: Any = None,
    value: float = 0,
    alternative: str = "two-sided",
    calibration: str = "auto",
) -> HDIntervalResult:
    """Confidence interval for the Euclidean norm of the coefficients, corrected for its bias.

    The intercept is not part of the norm, and the norm is in the units of the columns.

    Parameters
    ----------
    results : statsmodels results
        A fit of OLS, WLS or GLS with residual degrees of freedom. As a method, this is the fit itself.
    alpha : float
        One minus the confidence level.
    squared : bool
        Report the squared norm. `value` is then a squared norm too.
    terms, controls, add : optional
        The block of coefficients, as for `hd_global_test`.
    value : float
        The null value of the test that comes with the interval.
    alternative : {"two-sided", "larger", "smaller"}
        The alternative of that test. A one-sided test comes with a one-sided interval.
    calibration : {"auto", "asymptotic"}
        "auto" inverts a finite-sample test, and the result calls it "finite-sample". "asymptotic" is as Guo and Cheng
        publish it.

    Returns
    -------
    HDIntervalResult

    Examples
    --------
    The true norm is 1. Least squares overstates it:

    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 100))
    >>> norm = sm.OLS(x[:, 0] + rng.normal(size=200), sm.add_constant(x)).fit().norm_beta_ci()
    >>> norm.lower < 1 < norm.upper < norm.conventional
    True
    """
    query = Query(alpha, value, alternative, calibration)
    design = linear_design(Request(results, add=add), "norm_beta_ci", terms, controls)
    return norm_interval(design, query, check_flag(squared, "squared"))


def fve_ci(
    results: Any,
    alpha: float = 0.05,
    *,
    method: str = "auto",
    terms: Any = None,
    controls: Any = None,
    add: Any = None,
    value: float = 0,
    alternative: str = "two-sided",
    calibration: str = "auto",
) -> HDIntervalResult:
    """Confidence interval for the fraction of variance explained: the population R², for any n and p.

    With controls, it is the fraction of what they leave.

    Parameters
    ----------
    results, alpha, terms, controls, add, value, alternative, calibration
        As for `norm_beta_ci`, but the fit may have more columns than rows.
    method : {"auto", "guo-cheng", "reml", "eigenprism", "moments"}
        "guo-cheng" works from the least-squares fit. Without residual degrees of freedom a further assumption must
        identify the answer: random coefficients of equal variance for "reml", and independent Gaussian columns for
        "eigenprism" and "moments". "auto" is "guo-cheng" where it exists, and otherwise "reml".

    Returns
    -------
    HDIntervalResult

    Examples
    --------
    Noise alone gives an R² near p / n, and an interval that reaches zero:

    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> fve = sm.OLS(rng.normal(size=200), sm.add_constant(rng.normal(size=(200, 100)))).fit().fve_ci()
    >>> fve.conventional > 0.4, fve.lower
    (True, 0.0)
    """
    query = Query(alpha, value, alternative, calibration)
    return share_interval(_signal_design(results, "fve_ci", terms, controls, add), query, method, as_ratio=False)


def snr_ci(
    results: Any,
    alpha: float = 0.05,
    *,
    method: str = "auto",
    terms: Any = None,
    controls: Any = None,
    add: Any = None,
    value: float = 0,
    alternative: str = "two-sided",
    calibration: str = "auto",
) -> HDIntervalResult:
    """Confidence interval for the signal-to-noise ratio ρ / (1 - ρ), where ρ is the fraction of variance explained.

    Parameters
    ----------
    results, alpha, method, terms, controls, add, value, alternative, calibration
        As for `fve_ci`.

    Returns
    -------
    HDIntervalResult
    """
    query = Query(alpha, value, alternative, calibration)
    return share_interval(_signal_design(results, "snr_ci", terms, controls, add), query, method, as_ratio=True)


def signal_strength_ci(
    results: Any,
    alpha: float = 0.05,
    *,
    terms: Any = None,
    controls: Any = None,
    add: Any = None,
    value: float = 0,
    alternative: str = "two-sided",
    calibration: str = "auto",
) -> HDIntervalResult:
    """Confidence interval for the signal strength β'Σβ: the variance explained, in the units of the response.

    Parameters
    ----------
    results, alpha, terms, controls, add, value, alternative, calibration
        As for `norm_beta_ci`.

    Returns
    -------
    HDIntervalResult
    """
    query = Query(alpha, value, alternative, calibration)
    return strength_interval(_signal_design(results, "signal_strength_ci", terms, controls, add), query)


def _signal_design(results: Any, method: str, terms: Any, controls: Any, add: Any) -> Design:
    request = Request(results, add=add)
    design = linear_design(request, method, terms, controls)
    if request.fit.whitener is not None:
        design.notes.add("The variance explained is that of the whitened response, and so depends on the weights.")
    return design


def error_variance_ci(
    results: Any,
    alpha: float = 0.05,
    *,
    terms: Any = None,
    controls: Any = None,
    add: Any = None,
    value: float = 0,
    alternative: str = "two-sided",
    calibration: str = "auto",
) -> HDIntervalResult:
    """Confidence interval for the error variance, allowing for errors that are not normal.

    The conventional estimate that it reports is the mean squared residual.

    Parameters
    ----------
    results, alpha, add, value, alternative, calibration
        As for `norm_beta_ci`.
    terms, controls : optional
        Checked, but without effect: the error variance is that of the whole model.

    Returns
    -------
    HDIntervalResult
    """
    query = Query(alpha, value, alternative, calibration)
    return error_variance_interval(
        linear_design(Request(results, add=add), "error_variance_ci", terms, controls), query
    )


def beta_region(
    results: Any,
    alpha: float = 0.05,
    *,
    terms: Any = None,
    controls: Any = None,
    add: Any = None,
    value: Any = 0,
    alternative: str = "larger",
    calibration: str = "auto",
) -> BetaRegion:
    """Confidence region for the coefficients, by their distance from the least-squares estimate.

    Parameters
    ----------
    results, alpha, terms, controls, add, calibration
        As for `norm_beta_ci`.
    value : float, array or Series
        The coefficients that the accompanying test is of.
    alternative : {"larger", "two-sided"}
        "larger" excludes points that are too far, and gives a ball (Guo and Cheng's CR1). "two-sided" also excludes
        those that are too near, and gives a shell (CR2).

    Returns
    -------
    BetaRegion
    """
    query = Query(alpha, 0, check_choice(alternative, "alternative", ("larger", "two-sided")), calibration)
    design = linear_design(Request(results, add=add), "beta_region", terms, controls)
    return region(design, query, check_coefficients(value, design.names, "value"))


def compare_beta_test(
    results: Any, other: Any, *, terms: Any = None, controls: Any = None, calibration: str = "auto"
) -> HDTestResult:
    """Test whether two regressions have the same coefficients, intercepts aside.

    The fits are two independent samples, or two responses on the same design. Their columns are matched by name.

    Parameters
    ----------
    results, other : statsmodels results
        The two fits, each as for `norm_beta_ci`. Their error variances may differ.
    terms, controls, calibration
        As for `norm_beta_ci`, applied to both fits.

    Returns
    -------
    HDTestResult
    """
    query = Query(0.05, 0, "larger", calibration)
    return comparison_test(_two_designs(results, other, "compare_beta_test", terms, controls), query)


def coheritability_ci(
    results: Any,
    other: Any,
    alpha: float = 0.05,
    *,
    terms: Any = None,
    controls: Any = None,
    value: float = 0,
    alternative: str = "two-sided",
    calibration: str = "auto",
) -> HDIntervalResult:
    """Confidence interval for the cosine of the angle between the coefficients of two regressions.

    Parameters
    ----------
    results, other
        As for `compare_beta_test`.
    alpha, terms, controls, value, alternative
        As for `norm_beta_ci`.
    calibration : {"auto", "asymptotic"}
        "auto" inverts a test, and "asymptotic" uses the delta method.

    Returns
    -------
    HDIntervalResult
    """
    query = Query(alpha, value, alternative, calibration)
    return coheritability_interval(_two_designs(results, other, "coheritability_ci", terms, controls), query)


def _two_designs(results: Any, other: Any, method: str, terms: Any, controls: Any) -> tuple[Design, Design]:
    return (
        linear_design(Request(results), method, terms, controls),
        linear_design(Request(other, argument="other"), method, terms, controls),
    )
