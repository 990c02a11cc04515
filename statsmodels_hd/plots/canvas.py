"""What the plots share: their axes, colours and labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from ..shared.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DATA, NULL, MARK = "tab:blue", "0.82", "tab:red"


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]


def text(name: object, longest: int = 32) -> str:
    """A name that matplotlib shows as it is, and not as mathematics."""
    label = str(name)
    return (label if len(label) <= longest else label[: longest - 1] + "…").replace("$", r"\$")


def finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Figure:
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return cast("Figure", ax.figure)
