"""The table of a scan: one row a set, with the p-values adjusted for their number."""

import math
from collections.abc import Hashable, Iterable

import pandas as pd
from statsmodels.stats.multitest import multipletests

from ..calibration.stages import STAGES
from ..geometry.design import Members
from ..shared.messages import Notes, warn
from .options import Options
from .sets import Outcome


def set_table(
    sets: dict[Hashable, Members],
    outcomes: Iterable[Outcome],
    options: Options,
    correction: str | None,
    alpha: float,
    notes: Notes,
) -> pd.DataFrame:
    """`outcomes` are those of the sets that can be tested, in order."""
    rows, pending = [], iter(outcomes)
    for members in sets.values():
        outcome = next(pending) if members.testable else Outcome()
        note = " ".join([members.note, *outcome.notes]).strip()
        rows.append(
            (len(members.positions), outcome.n_tested, outcome.statistic, outcome.pvalue, note, outcome.n_resamples)
        )
        for message in outcome.warnings:
            notes.warn(message)
    index = pd.Index(list(sets), name="set", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["size", "n_tested", "statistic", "pvalue", "note", "n_resamples"])
    adjusted, tested = table["pvalue"].to_numpy(copy=True), table["pvalue"].notna().to_numpy()
    reject = adjusted <= alpha
    if not tested.any():
        warn(f"No set could be tested. For the first: {table['note'].iloc[0]}")
    elif correction is not None:
        reject[tested], adjusted[tested] = multipletests(adjusted[tested], alpha, correction)[:2]
        _check_resolution(int(tested.sum()), options, alpha, notes)
    table.insert(4, "pvalue_adjusted", adjusted)
    table.insert(5, "reject", reject)
    table.attrs = {"method": options.method, "calibration": options.calibration, "correction": correction}
    table.attrs |= {"alpha": alpha, "notes": list(notes)}
    return table


def _check_resolution(count: int, options: Options, alpha: float, notes: Notes) -> None:
    draws = options.n_resamples or (STAGES[-1] if options.calibration == "permutation" else math.inf)
    if options.draws and count / (draws + 1) > alpha:
        notes.warn(
            f"With {draws} draws no p-value can be below {1 / (draws + 1):.2g}, so one strong set among {count} cannot "
            f"survive the correction. Raise n_resamples to {count / alpha:.0f} or more."
        )
