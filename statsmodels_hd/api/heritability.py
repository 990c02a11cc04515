"""The heritability after a fit with kinship."""

import numpy as np
from scipy import stats

from ..geometry.residualizer import Residualizer
from ..heritability.shares import share_pivots
from ..question import applicability
from ..question.relatedness import SAMPLE
from ..reading.adapters import read_fit
from ..results.heritability import HeritabilityResult
from ..shared.arguments import check_alpha
from ..shared.messages import NotApplicableError, Notes, listing
from ..shared.types import Fitted
from .entry import method_of_fits

# From this excess kurtosis of the residuals on there is a note. Log-normal errors have far more.
_HEAVY = 3.0


@method_of_fits()
def h2_ci(
    results: Fitted,
    alpha: float = 0.05,
    *,
    progress: bool | None = None,
) -> HeritabilityResult:
    """Confidence intervals for the heritability and its parts, from the profile of the restricted likelihood.

    Parameters
    ----------
    results : HDOLSResults
        A fit of `gls` with one kinship matrix or several.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    HeritabilityResult
        A row for each matrix, and one for their total. Each is a share of the variance that the model's columns leave.

    Examples
    --------
    >>> import numpy as np, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> markers = rng.binomial(2, 0.4, (500, 200))
    >>> y = markers[:, :100] @ rng.normal(size=100) / 7 + rng.normal(size=500)
    >>> halves = {"first": smhd.kinship(markers[:, :100]), "second": smhd.kinship(markers[:, 100:])}
    >>> smhd.GLS(y, np.ones(500), kinship=halves).fit().h2_ci().summary_frame().round(2)
            estimate    sd  pvalue  lower  upper
    first       0.49  0.05     0.0   0.39   0.59
    second      0.00  0.02     0.5   0.00   0.03
    total       0.49  0.05     0.0   0.39   0.59
    """
    alpha, fit, notes = check_alpha(alpha), read_fit(results), Notes()
    applicability.check("h2_ci", fit.kind, fit.name, fit.dependence, notes)
    if (found := fit.relatedness) is None:
        raise NotApplicableError(
            "h2_ci needs a kinship matrix. Fit statsmodels_hd.gls(formula, data, "
            "kinship=statsmodels_hd.kinship(markers))."
        )
    controls = Residualizer.from_columns(np.asarray(fit.exog, dtype=float))
    resid = controls.remove(fit.endog)
    kurtosis = float(stats.kurtosis(resid / np.abs(resid).max()))
    if len(np.unique(fit.endog)) == 2:
        notes.add("The response is binary, so the shares are on its observed scale, and not on that of a liability.")
    elif kurtosis > _HEAVY:
        notes.add("The residuals have heavy tails, which the intervals allow for in part. Transform the response.")
    pivots = share_pivots(found, resid, controls, kurtosis, alpha)
    return HeritabilityResult(
        title="Heritability",
        statistic_name="z",
        method="reml",
        calibration="profile likelihood",
        nobs=fit.nobs,
        null_hypothesis="the share is zero",
        assumptions="normal errors whose covariance is a sum of the matrices and the identity",
        context={"Response": fit.response, "Controls": listing(fit.names, 4)},
        notes=notes,
        details={"share of the sample effect": found.shares[SAMPLE]} if SAMPLE in found.shares else {},
        names=list(pivots),
        pivots=list(pivots.values()),
        alpha=alpha,
    )
