"""The `sets` of a scan, and the controls that each is tested against."""

import os
from collections.abc import Hashable, Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from ..data.frames import to_pandas
from ..data.set_files import read_gmt, read_long_frame
from ..question.members import Members
from ..shared.arguments import check_coefficients, check_count
from ..shared.messages import Notes, listing, plural
from ..shared.types import BoolArray, CoefficientsLike, FloatArray, IntArray, Selection, SetsLike
from .columns import Columns, as_list
from .request import Request


def _selections(
    sets: SetsLike, columns: Columns, notes: Notes
) -> tuple[Mapping[Hashable, Selection] | pd.Series, bool]:
    """Each set's members, and whether they come from a table, where a number is never a position."""
    if isinstance(sets, str | os.PathLike):
        return read_gmt(sets, {*map(str, columns.names), *map(str, columns.terms)}, notes), True
    if isinstance(sets, Mapping | pd.Series):
        return sets, False
    if isinstance(frame := to_pandas(sets), pd.DataFrame):
        return read_long_frame(frame), True
    raise TypeError(
        f"sets must be a dict from each set's name to its columns, the path of a GMT file, or a DataFrame of set and "
        f"member, not {type(sets).__name__}. For a list of sets, pass dict(enumerate(sets))."
    )


def read_sets(
    sets: SetsLike, columns: Columns, min_size: int, max_size: int | None, unknown: str, notes: Notes
) -> dict[Hashable, Members]:
    min_size = check_count(min_size, "min_size")
    max_size = None if max_size is None else check_count(max_size, "max_size", min_size)
    selections, tabular = _selections(sets, columns, notes)
    if not len(selections):
        raise ValueError("sets is empty. Give a dict from each set's name to its columns.")
    entries, hints = {}, []
    for name, selection in selections.items():
        if name in entries:
            raise ValueError(f"sets has the name {name!r} twice. Give each set one entry that lists its columns.")
        members, absent = columns.lookup(selection, f"The set {name!r}", positions=not tabular)
        if not tabular:
            _check_positions(selection, columns, notes)
        hint = next(filter(None, map(columns.near_miss, absent)), "")
        hints += [hint] * bool(hint)
        lost = f"{plural(len(absent), 'unknown member')}: {listing(absent)}.{hint}"
        if absent and (unknown == "skip" or not len(members)):
            way_out = " unknown='drop' tests the rest." if len(members) else ""
            entries[name] = Members(members, False, f"Not tested: {lost}{way_out}")
        elif len(members) < min_size:
            entries[name] = Members(members, False, f"Not tested: too few members ({len(members)}, of {min_size}).")
        elif max_size is not None and len(members) > max_size:
            entries[name] = Members(members, False, f"Not tested: too many members ({len(members)}, of {max_size}).")
        else:
            entries[name] = Members(members, True, f"Left out {lost}" if absent else "")
    if hints and any(members.testable for members in entries.values()):
        notes.warn(f"Members of {plural(len(hints), 'set')} nearly match a column, and were not used.{hints[0]}")
    return entries


def _check_positions(selection: Selection, columns: Columns, notes: Notes) -> None:
    """Numeric identifiers pass for positions where the columns have them as text."""
    if not columns.numbered_in_text or isinstance(selection, slice | range):
        return
    items = as_list(selection)
    numbers = [item for item in items if isinstance(item, Integral) and not isinstance(item, bool)]
    if numbers and len(numbers) == len(items) and pd.Index(map(str, numbers)).isin(columns.names).all():
        notes.warn(
            "Some sets list whole numbers, which are taken as positions. They differ from the names of other columns "
            "only by type: if names are meant, convert the members with str()."
        )


def read_weights(
    weights: CoefficientsLike | None, names: pd.Index, needed: IntArray | None = None
) -> FloatArray | None:
    """One for each of the columns, of which a Series may leave out those that are not `needed`."""
    if weights is None:
        return None
    found: FloatArray = np.ones(len(names))
    if needed is not None and (
        isinstance(weights, Mapping | pd.Series) or np.size(weights) == len(needed) < len(names)
    ):
        found[needed] = check_coefficients(weights, names[needed], "weights")
    else:
        found = check_coefficients(weights, names, "weights")
    if (found < 0).any() or not found.any():
        cause = f"are negative for {listing(names[found < 0])}" if found.any() else "are all zero"
        raise ValueError(f"weights {cause}. Give each column a weight of zero or more, and some a positive one.")
    return found


def common_controls(request: Request, controls: Selection) -> BoolArray | None:
    """The model's columns that every set is tested against, or None if each has all the others."""
    if request.added:
        return np.ones(len(request.fit.names), dtype=bool)
    if controls is None:
        if len(request.fit.names) < request.fit.nobs:
            return None
        request.notes.warn(
            "The model has too many columns for a set to be tested given all the others, so each is tested given the "
            "intercept alone. Name the controls to keep in controls=, or pass controls=[] to accept this."
        )
    return request.constant | request.mask(controls, "controls")
