"""The rows of `summary_col`, drawn."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..api.overview import Column, read_columns
from ..results.coefficients import CoefficientsResult
from ..results.instruments import IVResult
from ..shared.arguments import check_flag
from ..shared.types import Selection
from .canvas import axes, finish, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_coefficients(
    results: Mapping[Hashable, Column] | Sequence[Column] | Column,
    terms: Selection = None,
    alpha: float | None = None,
    *,
    exponentiate: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """The estimates and intervals of some coefficients, for one model or several.

    Parameters
    ----------
    results, terms, alpha
        As for `summary_col`, or a single fit or result. By default a fit shows all its coefficients but the intercept.
    exponentiate : bool
        Show odds, rate or hazard ratios, on a logarithmic axis.
    ax : matplotlib Axes, optional
        Where to draw.
    """
    named = results if isinstance(results, Mapping | list | tuple) else {"": results}
    columns, alpha = read_columns(named, alpha, terms, coefficients=True)
    ax, places, ratios = axes(ax), dict[str, int](), check_flag(exponentiate, "exponentiate")
    for at, (name, parts) in enumerate(columns.items()):
        shown = [part for part in parts if isinstance(part, CoefficientsResult | IVResult)]
        if not shown:
            raise ValueError(f"The column {name!r} has no coefficients. Give a fit, or the result of coef_ci or iv_ci.")
        rows = np.array([places.setdefault(label, len(places)) for part in shown for label in part.c_names])
        figures = np.vstack([np.column_stack([part.effect, part.conf_int(alpha)]) for part in shown])
        heights = rows + 0.6 * ((at + 0.5) / len(columns) - 0.5)
        with np.errstate(over="ignore"):
            estimates = np.exp(figures[:, 0]) if ratios else figures[:, 0]
            # An end that is infinite runs off the axes.
            known = np.abs(figures[np.isfinite(figures)])
            ends = figures[:, 1:].clip(-1.2 * known.max(initial=1.0), 1.2 * known.max(initial=1.0))
            (dots,) = ax.plot(estimates, heights, "o", label=text(name) if len(columns) > 1 else None)
            ax.hlines(heights, *(np.exp(ends) if ratios else ends).T, color=dots.get_color())
    ax.set_xscale("log" if ratios else "linear")
    ax.axvline(float(ratios), color="0.3", linewidth=0.8)
    ax.set_yticks(range(len(places)), [text(label) for label in places])
    ax.set_ylim(len(places) - 0.5, -0.5)
    return finish(ax, f"Estimates and {100 * (1 - alpha):.6g}% intervals", "ratio" if ratios else "coefficient", "term")
