"""The table with a row for each of many responses."""

import pandas as pd
from statsmodels.stats.multitest import multitest_alias

from ..coefficients.corrections import with_adjusted
from ..intervals.options import IntervalOptions
from ..reading.declared import Declared
from ..reading.request import Request
from ..reading.several import SeveralFit
from ..responses.table import response_table
from ..shared.arguments import check_choice, check_flag
from ..shared.messages import NotApplicableError
from ..shared.types import Fitted, Selection
from .entry import method_of_fits


@method_of_fits()
def hd_response_test(
    results: Fitted,
    terms: Selection = None,
    correction: str | None = "fdr_bh",
    moderate: bool = True,
    *,
    alpha: float = 0.05,
    calibration: str = "auto",
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test the same columns in each of many responses, such as genes, with variances that borrow from each other.

    Parameters
    ----------
    results : statsmodels results
        A least-squares fit of a matrix of responses, which may have more columns than rows. `OLS` takes weights,
        absorbed effects and clusters for it.
    terms : optional
        The columns to test, given all the others. Several are tested jointly.
    correction : str or None
        A method of ``statsmodels.stats.multitest.multipletests``.
    moderate : bool
        Whether each variance is drawn towards a prior that is fitted to all. The responses should then share a scale.
    alpha : float
        The level of the correction and of the intervals.
    calibration : {"auto", "robust", "finite-sample"}
        "auto" is "robust", which allows the rows any variances, and clusters. "finite-sample" is limma's moderated
        test. It assumes that a response has one variance in all rows, and has more power where groups differ in size.

    Returns
    -------
    DataFrame
        One row a response, with the columns of `hd_column_test`. ``statistic`` is the moderated t. For several columns
        it is the F, ``correlation`` is the multiple one, and there is no estimate. A response with gaps or without
        variance has NaN and a ``note``. ``attrs`` holds the degrees of freedom, those of the prior, and common notes.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> design = pd.DataFrame({"const": 1.0, "treated": np.arange(12) % 2})
    >>> genes = pd.DataFrame(rng.normal(size=(12, 2000))).add_prefix("gene")
    >>> genes["gene7"] += 4 * design["treated"]
    >>> smhd.OLS(genes, design).fit().hd_response_test("treated")["pvalue"].idxmin()
    'gene7'
    """
    check_choice(calibration, "calibration", ("auto", "robust", "finite-sample"))
    if correction is not None:
        check_choice(str(correction).lower(), "correction", list(multitest_alias))
    options = IntervalOptions(alpha, 0, "two-sided", calibration)
    request = Request(results, "hd_response_test", calibration=calibration)
    fit, (tested, kept) = request.fit, request.split(terms)
    assert isinstance(fit, SeveralFit)
    if tested.factors:
        raise NotApplicableError("hd_response_test tests no absorbed factor. Give the model its dummies instead.")
    design = request.linear_design(tested, kept)
    options.check_cov_type(design)

    names = pd.Index(fit.model.endog_names, tupleize_cols=False)
    table = response_table(design, fit.responses, names, options.robust, check_flag(moderate, "moderate"), alpha)
    facts = table.attrs | {"method": "moderated" if moderate else "plain", "calibration": options.resolved}
    table = with_adjusted(table, correction, alpha)
    table.attrs = facts | {"correction": correction, "alpha": alpha, "notes": list(design.notes)}
    return table
