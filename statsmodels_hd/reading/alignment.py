"""Matching the rows of outside data to the rows of a fit."""

import numpy as np
import pandas as pd

from ..shared.messages import listing, plural
from ..shared.types import IntArray
from .fit import Fit


def match_rows(
    fit: Fit, shape: tuple[int, ...], argument: str, labelled: pd.DataFrame | None, wanted: pd.Index | None = None
) -> IntArray | None:
    """For each row of the model its position in the data, or None if they are already in line.

    `labelled` is the data if its rows have labels. Those are matched to `wanted`, by default the fit's index.
    """
    wanted = fit.index if wanted is None else wanted
    if labelled is None or wanted is None:
        return _by_position(fit, shape, argument)
    names = list(labelled.index.names)
    if None not in names and names != wanted.names and set(names) <= set(wanted.names):
        wanted = wanted.to_frame(index=False).set_index(names).index
    return _by_label(fit, wanted, labelled, argument)


def _transposed(argument: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{argument} has {shape[0]} rows and {shape[1]} columns, and its columns match the fit's rows: it looks "
        f"transposed. Observations go in rows, so pass {argument}.T."
    )


def _by_position(fit: Fit, shape: tuple[int, ...], argument: str) -> IntArray | None:
    fitted, given = len(fit.model.endog), len(fit.source_rows)
    if shape[0] == fitted:
        return None
    if shape[0] == given:
        return np.flatnonzero(fit.source_rows)
    if len(shape) == 2 and shape[1] in (fitted, given):
        raise _transposed(argument, shape)
    before = f" ({given} before it dropped missing values)" if given != fitted else ""
    raise ValueError(f"{argument} has {shape[0]} rows, and the fit has {fitted}{before}. Give one row an observation.")


def _by_label(fit: Fit, wanted: pd.Index, data: pd.DataFrame, argument: str) -> IntArray | None:
    index, lengths = data.index, (len(wanted), len(fit.source_rows))
    if index.equals(wanted):
        return None
    if len(index) == len(fit.source_rows) and index[fit.source_rows].equals(wanted):
        return np.flatnonzero(fit.source_rows)
    unnamed = index.names == [None] and index.equals(pd.RangeIndex(len(index)))
    # With default labels on both axes, a transposed wide frame contains every row label of the fit.
    if len(index) != len(fit.source_rows) and data.shape[1] in lengths and wanted.isin(data.columns).all():
        raise _transposed(argument, data.shape)
    repeated = index.duplicated(keep=False)
    positions = np.full(len(wanted), -1)
    if index.nlevels == wanted.nlevels:
        if (ambiguous := repeated & index.isin(wanted)).any():
            raise ValueError(
                f"The index of {argument} differs from the fit's, and the rows cannot be matched because labels repeat "
                f"({listing(index[ambiguous].unique())}). Index both by what identifies a row."
            )
        positions = np.append(np.flatnonzero(~repeated), -1)[index[~repeated].get_indexer(wanted)]
    if (positions >= 0).all():
        if unnamed and len(index) in lengths and not wanted.is_unique:
            raise ValueError(
                f"The fit's labels repeat ({listing(wanted[wanted.duplicated()].unique())}), and {argument} has one "
                "row for each of the fit's, numbered from 0, so those numbers may be labels or positions. Index both "
                "by what identifies a row."
            )
        return positions
    if len(index) != len(wanted) == data.shape[1]:
        raise _transposed(argument, data.shape)
    absent = wanted[positions < 0]
    raise ValueError(
        f"The index of {argument} does not match the fit's: it lacks {plural(len(absent), 'row')}, "
        f"{listing([repr(label) for label in absent[:100].tolist()] + list(absent[100:]))} (its own labels begin "
        f"{listing([repr(label) for label in index[:3].tolist()])}). "
        + _way_out(wanted, index, argument, unnamed and len(index) in lengths)
    )


def _way_out(wanted: pd.Index, index: pd.Index, argument: str, only_numbered: bool) -> str:
    if index.nlevels != wanted.nlevels:
        return f"Name the levels of its index as the fit's are named ({listing(wanted.names)}); some of them suffice."
    kinds = [[labels.get_level_values(k).inferred_type for k in range(labels.nlevels)] for labels in (index, wanted)]
    numbers = pd.to_numeric(wanted.to_flat_index().astype(str), errors="coerce")
    if kinds[0] != kinds[1] and (not only_numbered or numbers.isin(index).all()):
        return (
            f"Its labels are {listing(kinds[0])} and the fit's {listing(kinds[1])}. If they are the same identifiers, "
            "convert one side with index.astype()."
        )
    by_position = f" Only if its rows are in the order of those data, pass {argument}.to_numpy()." * only_numbered
    return f"Label each row as in the model's data, and fit the model on the rows that both have.{by_position}"
