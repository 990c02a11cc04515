"""The table of `summary_col`."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from .base import HDResult, Storable
from .coefficients import CoefficientsResult
from .instruments import IVResult
from .intervals import BetaRegion, HDIntervalResult
from .routine import is_routine
from .tables import Footnotes, Report, Table, cell

# A row is known by its label, and by whether it is the interval under an estimate.
Row = tuple[str, bool]

_TESTS = {"score": "Variance: score", "cvt": "Variance: CVT", "alrt": "Variance: ALRT", "adaptive": "Global test"}
_TESTS["dette-munk"] = "Variance: Dette-Munk"


def _label(result: HDResult) -> str:
    return result.title if result.title.startswith("Sequential") else _TESTS.get(result.method, result.title)


def _factors(label: str) -> tuple[str, ...]:
    """What stays of the name of an interaction when its factors change places. Brackets may hold colons."""
    return tuple(sorted(re.findall(r"(?:\[[^\]]*\]|\([^)]*\)|[^:])+", label)))


class SideBySide(Storable, Report):
    """The results of several models, a column each, as a statsmodels Summary."""

    def __init__(
        self, columns: Mapping[Hashable, Sequence[HDResult]], alpha: float, digits: int, title: str, notes: bool
    ) -> None:
        footnotes, cells = Footnotes(), []
        spellings: dict[tuple[str, ...], str] = {}
        for name, results in columns.items():
            found: dict[Row, str] = {}
            for result in results:
                marks = footnotes.marks([note for note in result.notes if notes and not is_routine(note)])
                for (label, below), text in _cells(result, alpha, digits):
                    # Two names of one column are different things, such as the variants A:G and G:A.
                    spelling = spellings.setdefault(_factors(label), label)
                    label = label if spelling in getattr(result, "c_names", ()) else spelling
                    if (label, below) in found:
                        raise ValueError(
                            f"The column {name!r} has two results for {label!r}. Give each its own column."
                        )
                    found[label, below] = text if below else f"{text} {marks}".strip()
            cells.append(found)
        rows = [
            [("" if below else label), *(found.get((label, below), "") for found in cells)]
            for label, below in dict.fromkeys(row for found in cells for row in found)
        ]
        rows.append(
            [
                "Observations",
                *("/".join(map(str, dict.fromkeys(r.nobs for r in results))) for results in columns.values()),
            ]
        )
        super().__init__(title, [Table(rows, ["", *map(str, columns)])], list(footnotes))
        if any(below for found in cells for _, below in found):
            self.extra_txt = f"{100 * (1 - alpha):.6g}% confidence intervals are in brackets under the estimates."

    def summary_frame(self) -> pd.DataFrame:
        """The cells, as text."""
        table = self.parts[0]
        return pd.DataFrame([row[1:] for row in table.rows], [row[0] for row in table.rows], table.all_rows[0][1:])


def _cells(result: HDResult, alpha: float, digits: int) -> Iterator[tuple[Row, str]]:
    if isinstance(result, CoefficientsResult | HDIntervalResult):
        labels = result.c_names if isinstance(result, CoefficientsResult) else [result.title]
        for label, estimate, bounds in zip(labels, result.effect, result.conf_int(alpha), strict=True):
            yield (label, False), cell(estimate, digits)
            yield (label, True), "" if np.isnan(bounds).all() else "[{}, {}]".format(*(cell(x, digits) for x in bounds))
    elif isinstance(result, IVResult):
        yield (result.name, False), cell(result.estimate, digits)
        yield (result.name, True), result.shown_set(alpha, digits)
    elif isinstance(result, BetaRegion):
        yield (
            ("Radius of the confidence region", False),
            cell(result.summary_frame(alpha=alpha)["outer_radius"].iloc[0], digits),
        )
    else:
        shown = result.shown_pvalue
        yield (f"{_label(result)}, p-value", False), shown if shown.startswith("<") else cell(result.pvalue, digits)
