"""The labels of factors, from columns of the data or given beside them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..shared.messages import listing, suggestion
from .untidy import require_unique
from .variables import Variables, is_labelled, is_table, to_pandas


def named_labels(frame: pd.DataFrame, names: Any, argument: str) -> pd.DataFrame:
    """Columns or index levels by name. 'a:b' is the factor of their combinations."""
    names = [names] if isinstance(names, str) else list(names)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{argument} must name one or more factors, each once.")

    def column(name: Hashable) -> pd.Series:
        if name in frame.columns:
            return frame[name].reset_index(drop=True)
        if name is not None and name in frame.index.names:
            return pd.Series(frame.index.get_level_values(name))
        if isinstance(name, str) and ":" in name:
            parts = pd.concat([column(part.strip()) for part in name.split(":")], axis=1, ignore_index=True)
            numbers = parts.groupby(list(parts.columns), observed=True).ngroup()
            return numbers.where(parts.notna().all(axis=1)).astype("Int64")
        raise ValueError(
            f"{argument} names {name!r}, which is not a column of the data.{suggestion(name, frame.columns)}"
        )

    return pd.DataFrame({name: column(name) for name in names}).set_axis(frame.index)


def are_names(labels: Any, nobs: int) -> bool:
    return isinstance(labels, str) or (
        isinstance(labels, list | tuple) and len(labels) < nobs and not any(map(np.ndim, labels))
    )


def read_labels(data: Any, index: pd.Index, labelled: bool, argument: str) -> pd.DataFrame:
    """A column for each factor, on these rows. They are matched by label if both sides have labels."""
    if are_names(data, len(index)):
        raise TypeError(f"Without a formula, {argument} takes a value for each row, such as data[{data!r}].")
    table = to_pandas(data)
    if isinstance(table, list | tuple) and len(table) < len(index):
        table = {getattr(part, "name", None) or f"factor{at + 1}": part for at, part in enumerate(table)}
    frame = Variables.of(table).frame if is_table(table) else pd.DataFrame(table)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"factor{at + 1}" for at in frame.columns]
    require_unique(frame.columns, argument)
    if labelled and is_labelled(data) and not frame.index.equals(index):
        if not (frame.index.is_unique and index.isin(frame.index).all()):
            raise ValueError(f"The index of {argument} does not match the data's, which begins {listing(index[:3])}.")
        frame = frame.reindex(index)
    if len(frame) != len(index) or not frame.shape[1]:
        raise ValueError(f"{argument} has shape {frame.shape}, and the data have {len(index)} rows.")
    return frame.set_axis(index)
