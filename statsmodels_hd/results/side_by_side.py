"""The table of `summary_col`."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence

import pandas as pd

from ..shared.messages import Remark, warn
from .base import HDResult, Storable
from .cells import Estimate, Style, below, decimals_of, estimates_of, figure, single_cell, stars
from .coefficients import NOT_RATIOS
from .routine import for_a_table
from .tables import Footnotes, Report, Table, cell

# A row is known by its label, and by whether it is the interval under an estimate.
Row = tuple[str, bool]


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
        layout = _Layout(columns, alpha, style or Style(digits), notes)
        rows = [*layout.figures(), *_samples(list(columns.values()))]
        super().__init__(title, [Table(rows, ["", *map(str, columns)], aligned=True)], list(layout.footnotes))
        self.extra_txt = "\n".join(layout.legend()) or None

    def summary_frame(self) -> pd.DataFrame:
        """The cells, as text."""
        table = self.parts[0]
        return pd.DataFrame([row[1:] for row in table.rows], [row[0] for row in table.rows], table.all_rows[0][1:])


class _Layout:
    def __init__(self, columns: Mapping[Hashable, Sequence[HDResult]], alpha: float, style: Style, notes: bool) -> None:
        self.alpha, self.style, self.notes, self.footnotes = alpha, style, notes, Footnotes()
        self.columns = {
            name: [(result, estimates_of(result, alpha, style)) for result in results]
            for name, results in columns.items()
        }
        # Every estimate, with the heading of its column.
        self.estimates = [(name, each) for name, parts in self.columns.items() for _, own in parts for each in own]
        self.rows: dict[tuple[str, ...], list[Estimate]] = defaultdict(list)
        for _, estimate in self.estimates:
            self.rows[estimate.row].append(estimate)
        if style.exponentiate and not all(getattr(r, "gives_ratios", True) for each in columns.values() for r in each):
            warn(NOT_RATIOS)

    def figures(self) -> list[list[str]]:
        cells = [self._column(name) for name in self.columns]
        return [
            ["" if is_below else label, *(found.get((label, is_below), "") for found in cells)]
            for label, is_below in dict.fromkeys(row for found in cells for row in found)
        ]

    def _column(self, name: Hashable) -> dict[Row, str]:
        found: dict[Row, str] = {}
        for result, estimates in self.columns[name]:
            for row, text in self._cells(result, estimates):
                if row in found:
                    raise ValueError(f"The column {name!r} has two results for {row[0]!r}. Give each its own column.")
                found[row] = text.strip()
        return found

    def _cells(self, result: HDResult, estimates: list[Estimate]) -> list[tuple[Row, str]]:
        style = self.style
        if not estimates:
            label, text = single_cell(result, self.alpha, style.digits)
            return [((label, False), f"{text} {self._marks(result, None)}")]
        cells, own_labels = [], {estimate.label for estimate in estimates}
        for estimate in estimates:
            row = self.rows[estimate.row]
            # Two names in one result are different things, such as the variants A:G and G:A.
            label = estimate.label if row[0].label in own_labels else row[0].label
            decimals = decimals_of(row, style.digits) if estimate.is_coefficient else None
            text = figure(estimate.value, estimate, style.digits, decimals)
            if style.stars:
                text += stars(estimate.pvalue)
            marks = self._marks(result, estimate.label if len(estimates) > 1 else None)
            cells += [((label, False), f"{text} {marks}"), ((label, True), below(estimate, style, decimals))]
        return cells

    def _marks(self, result: HDResult, coefficient: str | None) -> str:
        """Those of the notes on the whole result, and on this one of its coefficients."""
        notes = for_a_table(result.notes) if self.notes else []
        if coefficient is not None:
            notes = [note for note in notes if not isinstance(note, Remark) or coefficient in note.names]
        return self.footnotes.marks([str(note) for note in notes])

    def legend(self) -> list[str]:
        """What stands under the estimates, and what the stars mean."""
        opening = {below(estimate, self.style, None)[:1] for _, estimate in self.estimates}
        level, lines = f"{100 * (1 - self.alpha):.6g}% confidence", []
        if "(" in opening:
            lines.append("Standard errors are in parentheses under the estimates.")
        if "[" in opening and self.style.cell == "se":
            lines.append(f"An estimate that has no standard error has its {level} set in brackets.")
        elif "[" in opening:
            lines.append(f"{level} intervals are in brackets under the estimates.")
        tested = [(name, estimate) for name, estimate in self.estimates if estimate.is_coefficient]
        if self.style.exponentiate and tested:
            lines.append("The coefficients are exponentiated.")
        if self.style.stars and tested:
            lines.append(f"* p < 0.1, ** p < 0.05, *** p < 0.01, with {self._nulls(tested)} as the null value.")
        return lines

    def _nulls(self, tested: list[tuple[Hashable, Estimate]]) -> str:
        if len(nulls := {float(estimate.null) for _, estimate in tested}) == 1:
            return cell(nulls.pop(), 6)
        usual = 1.0 if self.style.exponentiate else 0.0
        others = [
            f"{cell(float(each.null), 6)} for {each.label} in {name}" for name, each in tested if each.null != usual
        ]
        return f"{usual:g} (but {'; '.join(others)})"


def _samples(columns: list[Sequence[HDResult]]) -> list[list[str]]:
    """The rows on each column's absorbed effects, clusters and observations. Results of earlier releases lack some."""

    def row(label: str, text: Callable[[HDResult], object]) -> list[str]:
        return [label, *("/".join(filter(None, dict.fromkeys(cell(text(r)) for r in results))) for results in columns)]

    def absorbs(factor: str) -> Callable[[HDResult], object]:
        return lambda result: None if result.absorbed is None else "yes" if factor in result.absorbed else "no"

    everything = [result for results in columns for result in results]
    factors = dict.fromkeys(factor for result in everything for factor in result.absorbed or ())
    rows = [row(f"{factor} effects", absorbs(factor)) for factor in factors]
    if any(result.n_clusters for result in everything):
        rows.append(row("Clusters", lambda result: " x ".join(map(str, result.n_clusters))))
    return [*rows, row("Observations", lambda result: result.nobs)]
