"""The table of `summary_col`."""

import math
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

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


class Style(NamedTuple):
    digits: int
    cell: str = "ci"
    stars: bool = False


def _decimals(columns: Iterable[Sequence[HDResult]], digits: int) -> dict[tuple[str, ...], int]:
    """For each coefficient, the decimals that give it, or its standard error, so many digits in every column."""
    smallest: dict[tuple[str, ...], float] = {}
    for result in (each for results in columns for each in results if isinstance(each, CoefficientsResult)):
        sizes = np.nan_to_num(np.abs([result.effect, result.sd]), posinf=0.0).max(axis=0)
        for label, size in zip(result.c_names, sizes.tolist(), strict=True):
            smallest[_factors(label)] = min(smallest.get(_factors(label), math.inf), size or math.inf)
    return {
        key: max(digits - 1 - math.floor(math.log10(size)), 0) for key, size in smallest.items() if 1e-5 < size < 1e9
    }


class SideBySide(Storable, Report):
    """The results of several models, a column each, as a statsmodels Summary."""

    def __init__(
        self,
        columns: Mapping[Hashable, Sequence[HDResult]],
        alpha: float,
        digits: int,
        title: str,
        notes: bool,
        style: Style | None = None,
    ) -> None:
        footnotes, cells, style, decimals = Footnotes(), [], style or Style(digits), _decimals(columns.values(), digits)
        spellings: dict[tuple[str, ...], str] = {}
        for name, results in columns.items():
            found: dict[Row, str] = {}
            for result in results:
                marks = footnotes.marks([note for note in result.notes if notes and not is_routine(note)])
                for (label, below), text in _cells(result, alpha, style, decimals):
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
        super().__init__(title, [Table(rows, ["", *map(str, columns)], aligned=True)], list(footnotes))
        if any(below for found in cells for _, below in found):
            level = f"{100 * (1 - alpha):.6g}% confidence intervals are in brackets"
            self.extra_txt = (
                f"{level if style.cell == 'ci' else 'Standard errors are in parentheses'} under the estimates."
            )
            self.extra_txt += "\n* p < 0.1, ** p < 0.05, *** p < 0.01." * style.stars

    def summary_frame(self) -> pd.DataFrame:
        """The cells, as text."""
        table = self.parts[0]
        return pd.DataFrame([row[1:] for row in table.rows], [row[0] for row in table.rows], table.all_rows[0][1:])


def _cells(
    result: HDResult, alpha: float, style: Style, decimals: Mapping[tuple[str, ...], int]
) -> Iterator[tuple[Row, str]]:
    digits = style.digits

    def text(value: float, places: int | None) -> str:
        return cell(value, digits) if places is None or not math.isfinite(value) else f"{value:.{places}f}"

    def stars(pvalue: float) -> str:
        return "*" * style.stars * int(sum(pvalue < at for at in (0.1, 0.05, 0.01)))

    if isinstance(result, CoefficientsResult | HDIntervalResult):
        tested = isinstance(result, CoefficientsResult)
        labels, pvalues = (result.c_names, np.ravel(result.pvalue)) if tested else ([result.title], np.ones(1))
        for label, estimate, sd, p, bounds in zip(
            labels, result.effect, result.sd, pvalues, result.conf_int(alpha), strict=True
        ):
            places = decimals.get(_factors(label)) if tested else None
            yield (label, False), text(estimate, places) + stars(p)
            below = (
                "[{}, {}]".format(*(text(x, places) for x in bounds)) if style.cell == "ci" else f"({text(sd, places)})"
            )
            yield (label, True), "" if np.isnan(bounds).all() else below
    elif isinstance(result, IVResult):
        yield (result.name, False), cell(result.estimate, digits) + stars(result.pvalue)
        yield (result.name, True), result.shown_set(alpha, digits)
    elif isinstance(result, BetaRegion):
        yield (
            ("Radius of the confidence region", False),
            cell(result.summary_frame(alpha=alpha)["outer_radius"].iloc[0], digits),
        )
    else:
        shown = result.shown_pvalue
        yield (f"{_label(result)}, p-value", False), shown if shown.startswith("<") else cell(result.pvalue, digits)
