"""Plots that need the data, and so take the fit."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from ..api.coefficients import hd_column_test
from ..calibration.draws import FunctionDraws
from ..heteroscedasticity.residuals import residual_fit
from ..question.applicability import LINEAR
from ..reading.request import Request
from ..shared.arguments import check_count, check_flag, check_rng
from ..shared.types import BlockLike, CellsLike, Fitted, FloatArray, Seed, Selection
from .canvas import DATA, MARK, NULL, OTHER, axes, finish, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_columns(
    results: Fitted | pd.DataFrame,
    terms: Selection = None,
    *,
    controls: Selection = None,
    add: BlockLike | None = None,
    cells: CellsLike = None,
    top: int = 15,
    ax: Axes | None = None,
) -> Figure:
    """The columns that drive a global test: those with the largest partial correlations with the response.

    The standardized statistics of Goeman and of Lan, Wang and Tsai increase with the sum of their squares. Those that
    `hd_column_test` rejects are marked.

    Parameters
    ----------
    results : statsmodels results or DataFrame
        A fit, or the table of `hd_column_test`.
    terms, controls, add, cells
        With a fit, as for `hd_column_test`.
    top : int
        How many columns to show.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    top, table = check_count(top, "top"), results
    if not isinstance(table, pd.DataFrame):
        table = hd_column_test(results, terms, controls=controls, add=add, cells=cells)
    elif "df" not in table.attrs or any(value is not None for value in (terms, controls, add, cells)):
        raise ValueError("plot_columns takes a fit, or the table of hd_column_test() without further columns to test.")
    tested, ax = table.dropna(subset="statistic"), axes(ax)
    # A table stored by release 0.2 has the classical t alone.
    found = tested.get("correlation", np.sin(np.arctan(tested["statistic"] / np.sqrt(table.attrs["df"])))).to_numpy()
    order = np.argsort(-np.abs(found), kind="stable")[:top]
    shown, correlations = tested.iloc[order], found[order]
    reject, places = shown["reject"].to_numpy(dtype=bool), np.arange(len(shown))
    ax.barh(places, correlations, color=np.where(reject, MARK, OTHER))
    rule = f"at {table.attrs['alpha']:g}, correction {table.attrs['correction']}"
    for chosen, colour, label in ((reject, MARK, f"rejected {rule}"), (~reject, OTHER, "not rejected")):
        if chosen.any():
            ax.plot([], [], "s", color=colour, label=label)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.set_yticks(places, [text(name) for name in shown.index])
    ax.set_ylim(len(shown) - 0.3, -0.7)
    title = f"The strongest {len(shown)} of {len(tested)} columns"
    return finish(ax, title, f"partial correlation with {text(table.attrs['response'])}", "column")


def plot_spectrum(
    results: Fitted,
    terms: Selection = None,
    *,
    controls: Selection = None,
    add: BlockLike | None = None,
    cells: CellsLike = None,
    standardize: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Where in the block's spectrum the signal lies: the share of the response that its leading components explain.

    A steep start is a signal in the dominant factors, and a rise further on one that Goeman's test cannot see.

    Parameters
    ----------
    results, terms, controls, add, cells, standardize
        As for `hd_global_test`.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    request = Request(results, add=add, cells=cells)
    design = request.design_for(terms, controls)
    seen = [part.observed(check_flag(standardize, "standardize")) for part in design.parts]
    geometry, ax = seen[0].geometry, axes(ax)
    counts = np.arange(geometry.rank + 1)
    if request.fit.kind is LINEAR:
        band = stats.beta.ppf([[0.025], [0.975]], counts / 2 + 1e-9, (geometry.df - counts) / 2 + 1e-9)
        ax.fill_between(counts, *band, color=NULL, linewidth=0, label="No signal: 95% band under normal errors")
    else:
        ax.plot(counts, counts / geometry.df, color=OTHER, label="No signal: the expected share")
    for part, observed, colour in zip(design.parts, seen, cycle([DATA, "tab:orange", "tab:green", "tab:purple"])):
        label = f"Share of {text(part.response)} explained"
        ax.plot(np.append(0, observed.squares[0].cumsum()), color=colour, label=label if len(seen) <= 4 else None)
    variance = np.append(0, geometry.eigenvalues.cumsum()) / geometry.df
    ax.plot(counts, variance, color="0.3", linestyle=":", label="Share of the tested columns explained")
    return finish(
        ax, "Signal along the spectrum", "leading principal components", "share of variance, after the controls"
    )


def plot_squared_residuals(results: Fitted, *, n_resamples: int = 999, rng: Seed = 0, ax: Axes | None = None) -> Figure:
    """The ordered squared residuals, against those of normal errors of equal variance on the same design.

    This is the null hypothesis of `het_test_cvt` and `het_test_alrt`. Points above the envelope on the right mean
    unequal variances or heavy tails.

    Parameters
    ----------
    results, n_resamples, rng
        As for `het_test_cvt`.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    design = Request(results, "het_test_cvt").design_for()
    full, generator = residual_fit(design, "plot_squared_residuals"), check_rng(rng)
    rows = np.flatnonzero(full.residualizer.diagonal)
    # With many rows, all of the largest are shown and a sample of the rest.
    ranks = len(rows) - np.unique(np.geomspace(1, len(rows), 1500).round().astype(int))[::-1]

    def ordered(resid: FloatArray) -> FloatArray:
        squares = np.sort(resid[..., rows] ** 2)
        return squares[..., ranks] / squares.mean(axis=-1, keepdims=True)

    draws = FunctionDraws(lambda _, z: ordered(full.residualizer.remove(z)), design.nobs, n_normals=design.nobs)
    curves = draws.sample(check_count(n_resamples, "n_resamples"), generator)[:, 0]
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    squares, ax = ordered(full.resid), axes(ax)
    ax.fill_between(middle, low, high, color=NULL, linewidth=0, label="95% pointwise envelope")
    ax.plot(middle, middle, color="0.3", linewidth=1)
    outside = (squares < low) | (squares > high)
    ax.plot(middle[~outside], squares[~outside], ".", color=DATA, label="inside the envelope")
    ax.plot(middle[outside], squares[outside], ".", color=MARK, label="outside the envelope")
    return finish(ax, "Squared residuals, over their mean", "median under equal variance", "observed value")
