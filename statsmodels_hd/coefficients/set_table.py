"""The table of a scan: one row a set, with the p-values adjusted for their number."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from ..calibration.step_down import min_p
from ..calibration.stopping import MOST
from ..dependence.support import FEW_CARRIERS
from ..question.members import Members
from ..shared.messages import Notes, warn
from .corrections import adjusted_table
from .options import Options
from .sets import Family, Outcome


def set_table(
    sets: dict[Hashable, Members],
    outcomes: Iterable[Outcome],
    options: Options,
    family: Family | None,
    correction: str | None,
    alpha: float,
    notes: Notes,
) -> pd.DataFrame:
    """`outcomes` are those of the sets that can be tested, in order."""
    pending = iter(outcomes)
    found = [next(pending) if members.testable else Outcome() for members in sets.values()]
    tested = [outcome for outcome in found if outcome.pvalue >= 0]
    # What holds for every set is said once, unless it makes the set's p-value worthless.
    common = [note for note in tested[0].notes if all(note in other.notes for other in tested)] if tested[1:] else []
    common, rows = [note for note in common if not note.startswith(FEW_CARRIERS)], []
    for members, outcome in zip(sets.values(), found, strict=True):
        note = " ".join([members.note, *(note for note in outcome.notes if note not in common)]).strip()
        size = len(members.positions)
        rows.append((size, outcome.n_tested, outcome.statistic, outcome.pvalue, note, outcome.n_resamples))
        for message in outcome.warnings:
            notes.warn(message)
    for note in common:
        notes.add(note)
    index = pd.Index(list(sets), name="set", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["size", "n_tested", "statistic", "pvalue", "note", "n_resamples"])
    maxt = table["pvalue"].to_numpy(copy=True)
    if not tested:
        warn(f"No set could be tested. For the first: {table['note'].iloc[0]}")
    elif family is not None:
        extremes = [outcome.extremes for outcome in tested if outcome.extremes is not None]
        maxt[~np.isnan(maxt)] = min_p(maxt[~np.isnan(maxt)], extremes, family.draws)
    most_draws = (
        (options.n_resamples or (MOST if options.calibration == "permutation" else None)) if options.draws else None
    )
    return adjusted_table(table, options, correction, alpha, notes, maxt, most_draws)


def with_direction(table: pd.DataFrame, sets: dict[Hashable, Members], outcomes: list[Outcome]) -> pd.DataFrame:
    """The table of a competitive test."""
    correlations, t = np.full(len(table), np.nan), table["statistic"].to_numpy()
    correlations[[members.testable for members in sets.values()]] = [outcome.correlation for outcome in outcomes]
    table.insert(2, "direction", np.select([t > 0, t < 0], ["up", "down"], ""))
    table.insert(3, "correlation", correlations)
    table.attrs |= {"method": "camera", "hypothesis": "competitive"}
    return table
