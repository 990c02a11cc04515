"""The parameters that mean the same in several functions, described once."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])

_HEADING = "Parameters\n----------\n"

COMMON = """
results : statsmodels results
    A fit of OLS, WLS, GLS or MixedLM. The tests of coefficients also take GLM, GEE, Logit, Probit, Poisson,
    NegativeBinomial, MNLogit, PHReg, and OLS of several responses. As a method, this is the fit itself.
terms : optional
    The columns in question: names, formula terms, positions or a mask. By default, all but the intercept.
controls : optional
    In place of `terms`, the columns that are kept beside the intercept.
add : DataFrame, dict, array, sparse matrix, Dask array, str or list of str, optional
    A block outside the model, terms to add to its formula, or names of columns in its data. The whole model is then the
    controls. A pandas frame is matched to the fit by its index, and any other block by position.
r_matrix : str, array, tuple or DataFrame, optional
    In place of `terms`, linear combinations of the model's coefficients, as ``t_test`` takes them: text such as
    ``"a - b, (a + c) / 2 = 1"``, a matrix R with a column for each coefficient, or a tuple (R, q).
dependence : Clustered, TimeSeries or Spatial, optional
    Which errors may be correlated, in place of what the fit's ``cov_type`` declares. Where a method takes two fits, it
    is read against each.
adjust : optional
    Further controls, of any number, in any form that `add` takes. The fit must be by OLS or WLS. They are not removed
    exactly, as the model's own are, but under an assumption that the summary states.
standardize : bool
    Scale each tested column to unit variance after the controls are removed. The papers do not.
cells : str, list of str or array, optional
    The cells of a factorial design: columns of the model's data, or one label a row. Their means join the controls,
    permutations stay within them, and "zhong-chen" uses its factorial statistic.
n_resamples : int or "auto"
    The number of draws, where the calibration makes any. "auto" makes as many as the p-value needs, from 199 for a
    large one to 9999. Near 0.05 its Monte Carlo error is then at most 7% of itself.
progress : bool, optional
    Whether to show the progress on standard error. By default it appears after two seconds.
rng : int, Generator or None
    Whatever ``numpy.random.default_rng`` takes. The default is fixed, so a call repeats.
"""

TESTS = """
method : {"adaptive", "lan-wang-tsai", "zhong-chen", "wang-xu", "guo-cheng", "goeman", "max", "f"}
    The statistic. The adaptive test combines five that look for different kinds of signal.
calibration : {"auto", "wild", "permutation", "exact", "asymptotic"}
    How the statistic becomes a p-value. "wild" allows independent errors of any shape and variance, or the fit's
    clusters or time series; "permutation" needs exchangeable errors; "exact" needs normal errors; "asymptotic" is as
    published. "auto" is "wild", except for the F test of a linear fit without a robust `cov_type`, where it is "exact".
weights : array or Series, optional
    A weight w for each tested column, applied after `standardize`, so that K = X diag(w) X'. A Series is matched by
    name. The adaptive test's member "max" only leaves out the columns of weight zero.
directional : bool, float or "auto"
    Adds this multiple of (X1)(X1)' to K, with X weighted, for power against effects of one sign. True is 1. "auto"
    takes the best of a grid from no direction to a pure burden test, as SKAT-O does.
missing : {"raise", "mean"}
    For gaps in `add`: an error that names them, or the column's mean in their place, with a note.
"""

SCANS = """
correction : str or None
    "maxt" is Westfall and Young's step-down on shared draws, which controls the family-wise error and gains from
    correlation. The methods of ``statsmodels.stats.multitest.multipletests`` work too.
alpha : float
    The level of that correction.
missing : {"skip", "raise", "mean"}
    For gaps in `add`: leave untested what has them, raise an error, or put the column's mean in their place.
"""

INTERVALS = """
other : statsmodels results
    The second fit: an independent sample, or another response on the same design. Columns are matched by name.
alpha : float
    One minus the confidence level.
method : {"auto", "guo-cheng", "reml", "eigenprism", "moments", "moments-unknown"}
    "guo-cheng" works from the least-squares fit. Without residual degrees of freedom a further assumption must
    identify the answer: random coefficients of equal variance for "reml", independent Gaussian columns for
    "eigenprism" and "moments", and coefficients unrelated to the columns' covariance for "moments-unknown".
    "auto" is "guo-cheng" where it exists, and otherwise "reml".
value : float
    The null value of the test that comes with the interval. The summary shows that test if you give one.
alternative : {"two-sided", "larger", "smaller"}
    The alternative of that test. A one-sided test comes with a one-sided interval.
calibration : {"auto", "robust", "finite-sample", "asymptotic"}
    "robust" allows unequal variances, and the fit's clusters. "finite-sample" assumes independent errors of equal
    variance, and is shorter where leverages come near one. "asymptotic" is as Guo and Cheng publish it. "auto" is
    "robust" wherever the fit has residuals.
"""


def _entries(text: str) -> dict[str, str]:
    entries = re.split(r"\n(?=\S)", text.strip())
    return {name.strip(): entry for entry in entries for name in entry.partition(" :")[0].split(",")}


def documented(*shared: str) -> Callable[[F], F]:
    """Complete a docstring's Parameters section, which lists only those that are the function's own."""

    def complete(function: F) -> F:
        if function.__doc__ is None:  # Under python -OO.
            return function
        head, _, tail = inspect.cleandoc(function.__doc__).partition("\n\nReturns\n")
        head, _, own = head.partition(f"\n\n{_HEADING}")
        known = _entries("\n".join(part.strip() for part in (COMMON, *shared, own)))
        listed = "\n".join(dict.fromkeys(known[name] for name in inspect.signature(function).parameters))
        function.__doc__ = f"{head}\n\n{_HEADING}{listed}\n\nReturns\n{tail}"
        return function

    return complete
