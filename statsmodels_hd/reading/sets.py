"""The `sets` of a scan, and the controls that each is tested against."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ..geometry.design import Members
from ..shared.messages import listing, plural
from ..shared.types import BoolArray, Selection, SetsLike
from .columns import Columns
from .request import Request


def read_sets(sets: SetsLike, columns: Columns, min_size: int, unknown: str) -> dict[Hashable, Members]:
    if not isinstance(sets, Mapping | pd.Series):
        raise TypeError(
            f"sets must be a dict from each set's name to its columns, not {type(sets).__name__}. For a list of sets, "
            "pass dict(enumerate(sets))."
        )
    if not len(sets):
        raise ValueError("sets is empty. Give a dict from each set's name to its columns.")
    entries = {}
    for name, selection in sets.items():
        if name in entries:
            raise ValueError(f"sets has the name {name!r} twice. Give each set one entry that lists its columns.")
        members, absent = columns.lookup(selection, f"The set {name!r}")
        lost = f"{plural(len(absent), 'unknown member')}: {listing(absent)}"
        if absent and (unknown == "skip" or not len(members)):
            way_out = " unknown='drop' tests the rest." if len(members) else ""
            entries[name] = Members(members, False, f"Not tested: {lost}.{way_out}")
        elif len(members) < min_size:
            entries[name] = Members(members, False, f"Not tested: too few members ({len(members)}, of {min_size}).")
        else:
            entries[name] = Members(members, True, f"Left out {lost}." if absent else "")
    return entries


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
