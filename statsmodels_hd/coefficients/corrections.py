"""Adjusting a table of p-values for their number."""

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests, multitest_alias

from ..shared.arguments import check_choice
from ..shared.messages import Notes
from ..shared.types import FloatArray
from .options import Options


def check_correction(correction: str | None, options: Options) -> str | None:
    if correction is None:
        return None
    if check_choice(str(correction).lower(), "correction", ["maxt", *multitest_alias]) != "maxt":
        return correction
    if options.calibration == "asymptotic":
        raise ValueError("correction='maxt' needs draws, and calibration='asymptotic' has none. Use 'holm'.")
    return "maxt"


def with_adjusted(
    table: pd.DataFrame, correction: str | None, alpha: float, maxt: FloatArray | None = None
) -> pd.DataFrame:
    """The table with ``pvalue_adjusted`` and ``reject`` after ``pvalue``."""
    adjusted = maxt if correction == "maxt" and maxt is not None else table["pvalue"].to_numpy(copy=True)
    tested, reject = ~np.isnan(adjusted), adjusted <= alpha
    if correction not in (None, "maxt") and tested.any():
        reject[tested], adjusted[tested] = multipletests(adjusted[tested], alpha, correction)[:2]
    after = table.columns.get_loc("pvalue")
    table.insert(after + 1, "pvalue_adjusted", adjusted)
    table.insert(after + 2, "reject", reject)
    return table


def adjusted_table(
    table: pd.DataFrame,
    options: Options,
    correction: str | None,
    alpha: float,
    notes: Notes,
    maxt: FloatArray | None,
    most_draws: int | None,
) -> pd.DataFrame:
    """`with_adjusted`, and with the options as its ``attrs``.

    `most_draws` limits how small a p-value can be, if anything does.
    """
    count = int(table["pvalue"].notna().sum())
    if correction is not None and most_draws and count / (most_draws + 1) > alpha:
        notes.warn(
            f"With {most_draws} draws no p-value can be below {1 / (most_draws + 1):.2g}, so one strong effect among "
            f"{count} cannot survive the correction. Raise n_resamples to {count / alpha:.0f} or more."
        )
    table = with_adjusted(table, correction, alpha, maxt)
    table.attrs = {"method": options.method, "calibration": options.calibration, "correction": correction}
    table.attrs |= {"alpha": alpha, "notes": list(notes)}
    return table
