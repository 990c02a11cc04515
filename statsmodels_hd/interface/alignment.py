"""Matching the rows of outside data to the rows of a fit."""

import numpy as np
import pandas as pd

from ..shared.messages import listing, plural
from ..shared.types import IntArray
from .fit import Fit


def align(fit: Fit, shape: tuple[int, ...], argument: str, labelled: object = None) -> IntArray | None:
    """For each row of the fit its position in the data, or None if they are already in line.

    `labelled` is the data if it is a pandas object. It is matched by its index, if the fit has one.
    """
    if isinstance(labelled, pd.DataFrame | pd.Series) and fit.index is not None:
        positions = _by_index(fit, fit.index, labelled, argument)
    else:
        positions = _by_position(fit, shape, argument)
    if fit.used is None:
        return positions
    return fit.used if positions is None else positions[fit.used]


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


def _by_index(fit: Fit, wanted: pd.Index, data: pd.DataFrame | pd.Series, argument: str) -> IntArray | None:
    index = data.index
    if index.equals(wanted):
        return None
    if len(index) == len(fit.source_rows) and index[fit.source_rows].equals(wanted):
        return np.flatnonzero(fit.source_rows)
    if not (index.is_unique and wanted.is_unique):
        culprit = wanted if index.is_unique else index
        raise ValueError(
            f"The index of {argument} differs from the fit's, and the rows cannot be matched because labels repeat "
            f"({listing(culprit[culprit.duplicated()].unique())}). Give both the same index, in the same order."
        )
    positions = index.get_indexer(wanted) if index.nlevels == wanted.nlevels else np.full(len(wanted), -1)
    # With default labels on both axes, a transposed wide frame contains every row label of the fit.
    default_labels = isinstance(data, pd.DataFrame) and len(index) != len(fit.source_rows)
    if default_labels and data.shape[1] in (len(wanted), len(fit.source_rows)) and wanted.isin(data.columns).all():
        raise _transposed(argument, data.shape)
    if (positions >= 0).all():
        return positions
    absent = wanted[positions < 0]
    if data.ndim == 2 and len(index) != len(wanted) == data.shape[1]:
        raise _transposed(argument, data.shape)
    raise ValueError(
        f"The index of {argument} does not match the fit's: it lacks {plural(len(absent), 'row')}, "
        f"{listing([repr(label) for label in absent[:100].tolist()] + list(absent[100:]))} (its own labels begin "
        f"{listing(index[:3].tolist())}). Give it the index of the model's data, or pass {argument}.to_numpy() to "
        "match by position."
    )
