"""Plots of the tables with a row for each column, set or response."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..shared.arguments import check_count
from ..shared.messages import listing
from ..shared.types import FloatArray
from .canvas import DATA, MARK, OTHER, axes, finish, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _require(table: object, columns: list[str], sources: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise TypeError(f"This plot takes the table of {sources}, with the columns {listing(columns)}.")


def _points(ax: Axes, table: pd.DataFrame, x: FloatArray, colours: Any, labels: int) -> None:
    """-log10 p of each row that was tested, with the names of the strongest that are rejected."""
    heights, reject = -np.log10(table["pvalue"].to_numpy(dtype=float)), table["reject"].to_numpy(dtype=bool)
    colours = np.broadcast_to(colours, len(x))
    for colour in np.unique(colours):
        chosen = ~reject & (colours == colour)
        ax.plot(x[chosen], heights[chosen], ".", color=str(colour), markersize=3, rasterized=True)
    if reject.any():
        ax.plot(x[reject], heights[reject], ".", color=MARK, markersize=4, label="rejected after correction")
    ax.margins(x=0.08, y=0.08)
    ax.autoscale_view()

    # A name is left out if it would cover that of a stronger row.
    places = np.column_stack([x / np.ptp(ax.get_xlim()), heights / np.ptp(ax.get_ylim())])
    named: list[int] = []
    for at in np.flatnonzero(reject & np.isfinite(x))[np.argsort(-heights[reject & np.isfinite(x)])[:100]]:
        if len(named) < labels and not (np.abs(places[named] - places[at]) < [0.14, 0.05]).all(axis=1).any():
            named.append(at)
            name, point = text(table.index[at], 16), (x[at], heights[at])
            ax.annotate(name, point, xytext=(0, 3), textcoords="offset points", ha="center", fontsize="small")


def plot_volcano(table: pd.DataFrame, *, labels: int = 5, ax: Axes | None = None) -> Figure:
    """Each row's evidence against its estimate.

    Parameters
    ----------
    table : DataFrame
        The table of `hd_response_test` or `hd_column_test`. A joint test has no estimate, and shows its correlation.
    labels : int
        How many of the rejected rows to name, at most.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    _require(table, ["estimate", "pvalue", "reject"], "hd_response_test() or hd_column_test()")
    across = "correlation" if table["estimate"].isna().all() and "correlation" in table else "estimate"
    ax = axes(ax)
    _points(ax, table, table[across].to_numpy(dtype=float), OTHER, check_count(labels, "labels", 0))
    return finish(ax, f"{int(table['reject'].sum())} of {table['pvalue'].count()} rejected", across, "-log10 p")


def plot_manhattan(
    table: pd.DataFrame, positions: Any, chromosomes: Any = None, *, labels: int = 5, ax: Axes | None = None
) -> Figure:
    """A scan along given positions.

    Parameters
    ----------
    table : DataFrame
        The table of `hd_column_test`, `hd_set_test` or `hd_response_test`.
    positions, chromosomes : Series or array
        A value for each of its rows. A Series is matched by its index. Chromosomes stand side by side.
    labels : int
        How many of the rejected rows to name, at most.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    _require(table, ["pvalue", "reject"], "hd_column_test(), hd_set_test() or hd_response_test()")
    x, ax = _by_row(table, positions, "positions").to_numpy(dtype=float), axes(ax)
    colours: Any = DATA
    if chromosomes is not None:
        given = _by_row(table, chromosomes, "chromosomes")
        names = sorted(
            given.unique(), key=lambda name: (len(str(name)) if str(name)[-1:].isdigit() else np.inf, str(name))
        )
        codes = pd.Index(names).get_indexer(given)
        ends = pd.Series(x).groupby(codes).agg(["min", "max"]).to_numpy()
        lengths = np.ptp(ends, axis=1) + (0.01 * np.ptp(ends, axis=1).sum() or 1.0)
        starts = np.cumsum(lengths) - lengths
        x, colours = x - ends[codes, 0] + starts[codes], np.array([DATA, OTHER])[codes % 2]
        ax.set_xticks(starts + np.ptp(ends, axis=1) / 2, [text(name) for name in names], fontsize="small")
    _points(ax, table, x, colours, check_count(labels, "labels", 0))
    return finish(
        ax, f"Scan of {table['pvalue'].count()} tests", "position" if chromosomes is None else "chromosome", "-log10 p"
    )


def _by_row(table: pd.DataFrame, values: Any, argument: str) -> pd.Series:
    if isinstance(values, pd.Series):
        found = values if values.index.equals(table.index) else values.reindex(table.index)
    elif np.shape(values) == (len(table),):
        found = pd.Series(values, table.index)
    else:
        raise ValueError(f"{argument} has the shape {np.shape(values)}, and the table has {len(table)} rows.")
    if found.isna().any():
        raise ValueError(f"{argument} has no value for {listing(table.index[found.isna()])}. Index it as the table is.")
    return found
