"""The public intervals."""

import numpy as np

from ..data.rows import are_names
from ..heritability.correlation import genetic_correlation
from ..heritability.overlap import note_if_in_kinship
from ..intervals.coheritability import coheritability_interval
from ..intervals.comparison import comparison_test
from ..intervals.error_variance import error_variance_interval
from ..intervals.norm import norm_interval
from ..intervals.options import IntervalOptions
from ..intervals.region import region
from ..intervals.signal import share_interval, strength_interval
from ..question.design import Design
from ..reading.adapters import read_fit
from ..reading.declared import Declared
from ..reading.request import Request
from ..reading.traits import read_traits
from ..results.intervals import BetaRegion, HDIntervalResult
from ..results.tests import HDTestResult
from ..shared.arguments import NOT_GIVEN, check_choice, check_coefficients, check_flag
from ..shared.messages import NotApplicableError
from ..shared.types import BlockLike, CoefficientsLike, Fitted, Selection
from .docstrings import INTERVALS
from .entry import method_of_fits


@method_of_fits(INTERVALS)
def norm_beta_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    squared: bool = False,
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: float = NOT_GIVEN,
    alternative: str = "two-sided",
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDIntervalResult:
    """Confidence interval for the Euclidean norm of the coefficients, corrected for its bias.

    The intercept is not part of the norm, and the norm is in the units of the columns.

    Parameters
    ----------
    squared : bool
        Report the squared norm. `value` is then a squared norm too.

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
    >>> np.round([norm.lower, norm.upper, norm.conventional], 2)
    array([0.62, 1.4 , 1.42])
    """
    options = IntervalOptions(alpha, value, alternative, calibration)
    design = Request(results, "norm_beta_ci", add=add, calibration=calibration).design_for(terms, controls)
    return norm_interval(design, options, check_flag(squared, "squared"))


@method_of_fits(INTERVALS)
def fve_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    method: str = "auto",
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: float = NOT_GIVEN,
    alternative: str = "two-sided",
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDIntervalResult:
    """Confidence interval for the fraction of variance explained: the population R², for any n and p.

    With controls, it is the fraction of what they leave.

    Returns
    -------
    HDIntervalResult

    Examples
    --------
    Noise alone gives an R² near p / n, and an interval that reaches zero:

    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> fve = sm.OLS(rng.normal(size=200), sm.add_constant(rng.normal(size=(200, 100)))).fit().fve_ci()
    >>> np.round([fve.conventional, fve.lower, fve.upper], 2)
    array([0.51, 0.  , 0.25])
    """
    options = IntervalOptions(alpha, value, alternative, calibration)
    return share_interval(_signal_design(results, "fve_ci", terms, controls, add), options, method, as_ratio=False)


@method_of_fits(INTERVALS)
def snr_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    method: str = "auto",
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: float = NOT_GIVEN,
    alternative: str = "two-sided",
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDIntervalResult:
    """Confidence interval for the signal-to-noise ratio ρ / (1 - ρ), where ρ is the fraction of variance explained.

    Returns
    -------
    HDIntervalResult
    """
    options = IntervalOptions(alpha, value, alternative, calibration)
    return share_interval(_signal_design(results, "snr_ci", terms, controls, add), options, method, as_ratio=True)


@method_of_fits(INTERVALS)
def signal_strength_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: float = NOT_GIVEN,
    alternative: str = "two-sided",
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDIntervalResult:
    """Confidence interval for the signal strength β'Σβ: the variance explained, in the units of the response.

    Returns
    -------
    HDIntervalResult
    """
    options = IntervalOptions(alpha, value, alternative, calibration)
    return strength_interval(_signal_design(results, "signal_strength_ci", terms, controls, add), options)


def _signal_design(
    results: Fitted, method: str, terms: Selection, controls: Selection, add: BlockLike | None
) -> Design:
    request = Request(results, method, add=add)
    design = request.design_for(terms, controls)
    design.dependence.checks.check_columns(design.block, design.controls, design.notes)
    if request.fit.relatedness is not None:
        note_if_in_kinship(request.fit.relatedness, design.block, design.notes)
    if request.fit.whitener is not None:
        design.notes.add("The variance explained is that of the whitened response, and so depends on the weights.")
    return design


@method_of_fits(INTERVALS)
def error_variance_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: float = NOT_GIVEN,
    alternative: str = "two-sided",
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDIntervalResult:
    """Confidence interval for the error variance, or for the mean of the variances if they differ.

    The conventional estimate that it reports is the mean squared residual.

    Parameters
    ----------
    terms, controls : optional
        Checked, but without effect: the error variance is that of the whole model.

    Returns
    -------
    HDIntervalResult
    """
    options = IntervalOptions(alpha, value, alternative, calibration)
    request = Request(results, "error_variance_ci", add=add, calibration=calibration)
    design = request.design_for(terms, controls)
    if (roots := request.fit.whitener) is not None and roots.ndim == 1:
        design.notes.add(
            f"The error variance is that of a row of weight one, and the weights average {np.mean(roots**2):.4g}. For "
            "sampling weights, divide them by their mean to get the variance in the units of the response."
        )
    return error_variance_interval(design, options)


@method_of_fits(INTERVALS)
def beta_region(
    results: Fitted,
    alpha: float = 0.05,
    *,
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    value: CoefficientsLike = NOT_GIVEN,
    alternative: str = "larger",
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> BetaRegion:
    """Confidence region for the coefficients, by their distance from the least-squares estimate.

    Parameters
    ----------
    value : float, array or Series
        The coefficients that the accompanying test is of.
    alternative : {"larger", "two-sided"}
        "larger" excludes points that are too far, and gives a ball (Guo and Cheng's CR1). "two-sided" also excludes
        those that are too near, and gives a shell (CR2).

    Returns
    -------
    BetaRegion
    """
    options = IntervalOptions(alpha, 0, check_choice(alternative, "alternative", ("larger", "two-sided")), calibration)
    design = Request(results, "beta_region", add=add, calibration=calibration).design_for(terms, controls)
    return region(design, options, check_coefficients(value, design.names, "value"), value is not NOT_GIVEN)


@method_of_fits(INTERVALS)
def compare_beta_test(
    results: Fitted,
    other: Fitted,
    *,
    terms: Selection = None,
    controls: Selection = None,
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDTestResult:
    """Test whether two regressions have the same coefficients, intercepts aside.

    Returns
    -------
    HDTestResult
    """
    options = IntervalOptions(0.05, 0, "larger", calibration)
    requests = _two_requests(results, other, "compare_beta_test", dependence)
    return comparison_test(_designs(requests, terms, controls), options)


@method_of_fits(INTERVALS)
def coheritability_ci(
    results: Fitted,
    other: Fitted,
    alpha: float = 0.05,
    *,
    terms: Selection = None,
    controls: Selection = None,
    value: float = NOT_GIVEN,
    alternative: str = "two-sided",
    calibration: str = "auto",
    dependence: Declared | None = None,
    add: BlockLike | None = None,
    method: str = "auto",
    standardize: bool = True,
    progress: bool | None = None,
) -> HDIntervalResult:
    """Confidence interval for how alike the coefficients of two regressions are: their cosine, or genetic correlation.

    Parameters
    ----------
    other : statsmodels results
        The fit of the second trait. For "reml" it may be on the same, overlapping or separate samples.
    add : DataFrame, array, sparse matrix or Dask array, optional
        Markers outside both models, with a row for each sample of either. For samples that differ, give a frame whose
        index holds the labels of both fits.
    method : {"auto", "guo-cheng", "reml"}
        "guo-cheng" is the cosine of the angle between the least-squares coefficients, corrected for bias. "reml" is the
        correlation of random coefficients, for any number of columns. "auto" is the first where it exists.
    standardize : bool
        Whether "reml" scales each marker to unit variance. If False, its matrix is that of `kinship`.

    Returns
    -------
    HDIntervalResult
    """
    options = IntervalOptions(alpha, value, alternative, calibration)
    requests = _two_requests(results, other, "coheritability_ci", dependence, add)
    if check_choice(method, "method", ("auto", "guo-cheng", "reml")) == "auto":
        wide = (len(each.candidates.names) + each.added * len(each.fit.names) >= each.fit.nobs for each in requests)
        method = "reml" if any(wide) and terms is None else "guo-cheng"
    if method == "guo-cheng":
        return coheritability_interval(_designs(requests, terms, controls), options)
    if calibration != "auto":
        raise NotApplicableError("method='reml' has the profile likelihood alone. Leave calibration at 'auto'.")
    by_position = add is not None and not are_names(add, requests[0].fit.rows)
    traits = read_traits(requests, terms, controls, check_flag(standardize, "standardize"), by_position)
    return genetic_correlation(traits, options)


def _two_requests(
    results: Fitted, other: Fitted, method: str, dependence: Declared | None, add: BlockLike | None = None
) -> tuple[Request, Request]:
    return Request(results, method, add=add), Request(read_fit(other, "other", dependence), method, add=add)


def _designs(requests: tuple[Request, Request], terms: Selection, controls: Selection) -> tuple[Design, Design]:
    return requests[0].design_for(terms, controls), requests[1].design_for(terms, controls)
