"""What the plots share: their axes, colours and labels."""

from typing import Any

from ..shared.extras import import_extra

DATA, NULL, MARK = "tab:blue", "0.82", "tab:red"


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]


def text(name: object, longest: int = 32) -> str:
    """A name that matplotlib shows as it is, and not as mathematics."""
    label = str(name)
    return (label if len(label) <= longest else label[: longest - 1] + "…").replace("$", r"\$")


def finish(ax: Any, title: str, xlabel: str, ylabel: str) -> Any:
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax.figure
