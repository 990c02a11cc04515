"""Plots that need the data, and so take the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ..calibration.resampling import batch_sizes
from ..geometry.design import Design
from ..heteroscedasticity.residuals import residual_fit
from ..reading.request import Request, linear_design
from ..shared.arguments import check_count, check_flag, check_rng
from ..shared.types import BlockLike, CellsLike, Fitted, FloatArray, Seed, Selection
from .canvas import DATA, MARK, NULL, axes, finish, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _design(results: Fitted, terms: Selection, controls: Selection, add: BlockLike | None, cells: CellsLike) -> Design:
    request = Request(results, add=add, cells=cells)
    return request.design(*request.split(terms, controls))


def plot_columns(
    results: Fitted,
    terms: Selection = None,
    *,
    controls: Selection = None,
    add: BlockLike | None = None,
    cells: CellsLike = None,
    top: int = 15,
    ax: Axes | None = None,
) -> Figure:
    """The columns that drive a global test: those with the largest partial correlations with the response.

    The standardized statistics of Goeman and of Lan, Wang and Tsai increase with the sum of their squares.

    Parameters
    ----------
    results, terms, controls, add, cells
        As for `hd_global_test`.
    top : int
        How many columns to show.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    design = _design(results, terms, controls, add, cells)
    observed = design.observed()
    geometry, ax = observed.geometry, axes(ax)
    correlations = geometry.correlations(observed.resid[0])
    shown = np.argsort(-np.abs(correlations), kind="stable")[: min(check_count(top, "top"), geometry.ncols)]
    limit = np.sqrt(stats.beta.isf(0.05 / geometry.ncols, 0.5, (geometry.df - 1) / 2))
    ax.axvspan(-limit, limit, color=NULL, alpha=0.6, linewidth=0, label="5% Bonferroni bound, normal errors")
    ax.barh(np.arange(len(shown)), correlations[shown], color=DATA)
    ax.set_yticks(np.arange(len(shown)), [text(name) for name in design.names[shown]])
    ax.set_ylim(len(shown) + 0.8, -0.8)
    title = f"The strongest {len(shown)} of {geometry.ncols} columns"
    return finish(ax, title, f"partial correlation with {text(design.response)}", "")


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
    observed = _design(results, terms, controls, add, cells).observed(check_flag(standardize, "standardize"))
    geometry, ax = observed.geometry, axes(ax)
    counts = np.arange(geometry.rank + 1)
    band = stats.beta.ppf([[0.025], [0.975]], counts / 2 + 1e-9, (geometry.df - counts) / 2 + 1e-9)
    ax.fill_between(counts, *band, color=NULL, linewidth=0, label="95% pointwise null band, normal errors")
    ax.plot(counts, np.append(0, observed.squares[0].cumsum()), color=DATA, label="of the response, after the controls")
    variance = np.append(0, geometry.eigenvalues.cumsum()) / geometry.df
    ax.plot(counts, variance, color="0.3", linestyle=":", label="of the tested columns")
    return finish(ax, "Signal along the spectrum", "leading principal components", "share of variance explained")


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
    design = linear_design(Request(results), "plot_squared_residuals")
    full, generator = residual_fit(design, "plot_squared_residuals"), check_rng(rng)
    rows = np.flatnonzero(full.projection.diagonal)
    # With many rows, all of the largest are shown and a sample of the rest.
    ranks = len(rows) - np.unique(np.geomspace(1, len(rows), 1500).round().astype(int))[::-1]

    def ordered(resid: FloatArray) -> FloatArray:
        squares = np.sort(resid[..., rows] ** 2)
        return squares[..., ranks] / squares.mean(axis=-1, keepdims=True)

    sizes = batch_sizes(check_count(n_resamples, "n_resamples"), design.nobs)
    draws = [ordered(full.projection.remove(generator.standard_normal((size, design.nobs)))) for size in sizes]
    low, middle, high = np.quantile(np.vstack(draws), [0.025, 0.5, 0.975], axis=0)
    squares, ax = ordered(full.resid), axes(ax)
    ax.fill_between(middle, low, high, color=NULL, linewidth=0, label="95% pointwise envelope")
    ax.plot(middle, middle, color="0.3", linewidth=1)
    outside = (squares < low) | (squares > high)
    ax.plot(middle[~outside], squares[~outside], ".", color=DATA, label="inside")
    ax.plot(middle[outside], squares[outside], ".", color=MARK, label="outside")
    return finish(ax, "Squared residuals, over their mean", "median under equal variance", "observed")
