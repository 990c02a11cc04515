"""variance_components, and the sample on which they are identified."""

import numpy as np
import pandas as pd

from ..data.frames import Variables
from ..data.labels import Factor
from ..data.rows import named_columns
from ..geometry.connected import leave_out_rows
from ..intervals import components
from ..reading.declared import Declared
from ..reading.factors import read_panel
from ..reading.request import Request
from ..results.components import ComponentsResult
from ..shared.arguments import check_alpha
from ..shared.memory import require
from ..shared.types import Fitted, Selection, Table
from .entry import method_of_fits


@method_of_fits()
def variance_components(
    results: Fitted,
    terms: Selection,
    alpha: float = 0.05,
    *,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> ComponentsResult:
    """The variance of each term's effects over the rows, and their covariances, corrected for bias by leaving out.

    The estimates are unbiased under any variances of the errors. A clustered fit leaves out whole clusters.

    Parameters
    ----------
    terms : list
        Absorbed factors or terms of the formula. The rest of the model is fitted, and is no part of any component.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    ComponentsResult

    Examples
    --------
    Firms have no effect here, and the plug-in estimate says that they do:

    >>> import numpy as np, pandas as pd, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> panel = pd.DataFrame({"worker": np.arange(3000) // 3, "firm": rng.integers(0, 300, 3000)})
    >>> panel["y"] = rng.normal(size=1000)[panel["worker"]] + rng.normal(size=3000)
    >>> fit = smhd.ols("y ~ 1", smhd.leave_out_sample(panel, ["worker", "firm"]), absorb=["worker", "firm"]).fit()
    >>> fit.variance_components(["worker", "firm"]).summary_frame().round(2)[:2]
                 estimate  conventional  share    sd  lower  upper
    var(worker)      0.93          1.32   0.48  0.04   0.85   1.01
    var(firm)       -0.01          0.15  -0.00  0.01  -0.04   0.02
    """
    request = Request(results, "variance_components")
    return components.variance_components(
        read_panel(request.fit, request.model, terms, request.notes), check_alpha(alpha)
    )


def leave_out_sample(data: Table, factors: Selection) -> pd.DataFrame:
    """The rows on which `variance_components` is identified.

    Call the factor with most levels the workers. These are the rows of the largest set in which all effects can be
    compared, no row has leverage one, and no one worker holds the set together. The largest is that with most levels
    of the other factors, and then with most rows. A worker who is the only link to some firms keeps the other rows.

    Parameters
    ----------
    data : DataFrame
        The panel. Drop the rows with gaps in the model's variables first.
    factors : list of str
        Any number of factors, such as ``["worker", "firm"]``, in any order.

    Returns
    -------
    DataFrame
        Those rows of `data`, in their order. Rows without a label are left out.
    """
    frame = Variables.of(data).frame
    labels = named_columns(frame, factors, "factors")
    require(60 * labels.size, f"Pruning {len(frame)} rows", "Use a part of the panel, such as one region.")
    complete = np.flatnonzero(labels.notna().all(axis=1))
    codes = {name: Factor.of(column.iloc[complete]).codes for name, column in labels.items()}
    return frame.iloc[complete[leave_out_rows(codes)]]
