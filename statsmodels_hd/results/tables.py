"""Summaries in text, HTML and LaTeX, in which a column name is always plain text."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from . import markup

_WIDTH = 88


def cell(value: object, digits: int = 4) -> str:
    """A value as a table shows it."""
    if isinstance(value, float | np.floating):
        whole = 10**digits <= abs(float(value)) < 1e9  # Such a number is easier to read without an exponent.
        return "n/a" if math.isnan(value) else f"{value:.0f}" if whole else f"{value:.{digits}g}"
    return "" if value is None else str(value)


def pvalue_cell(pvalue: float, at_floor: bool = False) -> str:
    """A p-value as a table shows it. One at the floor of its draws, or of floating point, is a bound."""
    if at_floor:
        return f"< {np.format_float_positional(pvalue, 2, fractional=False, trim='-')}"
    return "< 1e-300" if pvalue < 1e-300 else cell(pvalue)


@dataclass(frozen=True)
class Table:
    """Rows of text. With a header it is a table of figures; without, a list of labelled statements."""

    rows: list[list[str]]
    header: list[str] | None = None
    # Whether, as text, the numbers of a column line up at their decimal points.
    aligned: bool = False

    @classmethod
    def of_facts(cls, facts: Mapping[str, object]) -> "Table":
        return cls([[f"{label}:", cell(value)] for label, value in facts.items()])

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> "Table":
        rows = [[cell(value) for value in row] for row in frame.itertuples()]
        return cls(rows, [cell(frame.index.name), *map(str, frame.columns)])

    @property
    def all_rows(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def text_lines(self) -> list[str]:
        if self.aligned:
            labels, *columns = zip(*self.rows, strict=True)
            rows = [list(row) for row in zip(labels, *map(_aligned, columns), strict=True)]
            return Table(rows, self.header).text_lines()
        widths = [max(map(len, column)) for column in zip(*self.all_rows, strict=True)]
        if self.header:
            return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in self.all_rows]
        return [line for label, text in self.rows for line in _hanging(label.ljust(widths[0] + 2), text)]

    def as_html(self, caption: str = "") -> str:
        style = "text-align:left; padding:0.15em 0.6em" + "; white-space:nowrap" * bool(self.header)

        def row_html(row: list[str], tag: str) -> str:
            tags = ["th"] + [tag] * (len(row) - 1)
            cells = (f'<{t} style="{style}">{markup.as_html(x)}</{t}>' for t, x in zip(tags, row, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        lines = [f"<caption>{markup.as_html(caption)}</caption>"] if caption else []
        lines += [row_html(self.header, "th")] if self.header else []
        lines += [row_html(row, "td") for row in self.rows]
        return "\n".join(['<table class="simpletable">', *lines, "</table>"])

    def as_latex(self) -> str:
        layout = "l" * len(self.header) if self.header else r"lp{0.62\linewidth}"
        lines = [" & ".join(markup.as_latex(text) for text in row) + r" \\" for row in self.all_rows]
        if self.header:
            lines.insert(1, r"\hline")
        return "\n".join([rf"\begin{{tabular}}{{{layout}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"])


def _aligned(cells: Sequence[str]) -> list[str]:
    """Padded, so that the whole part of each cell's first number ends at one place."""
    ends = [found.end() if (found := re.search(r"\d+", text)) else 0 for text in cells]
    return [" " * (max(ends) - end) + text for text, end in zip(cells, ends, strict=True)]


def _hanging(label: str, text: str) -> list[str]:
    lines = textwrap.wrap(text, _WIDTH - len(label), break_long_words=False, break_on_hyphens=False) or [""]
    return [label + lines[0], *(" " * len(label) + line for line in lines[1:])]


class Footnotes(list[str]):
    """Notes in the order of their first marks."""

    def marks(self, notes: Sequence[str]) -> str:
        self.extend(note for note in dict.fromkeys(notes) if note not in self)
        return "".join(f"[{number}]" for number in sorted({self.index(note) + 1 for note in notes}))


class Report(Summary):
    """A statsmodels Summary that wraps long statements and escapes every cell."""

    # What is printed under the table, if not all the notes.
    footnotes: list[str] | None = None

    def __init__(self, title: str, parts: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.title, self.parts, self.notes = title, list(parts), list(notes)
        self.tables = [SimpleTable(part.rows, headers=part.header) for part in parts]

    def _remarks(self) -> list[tuple[str, str]]:
        notes = self.notes if self.footnotes is None else self.footnotes
        extra = [("", line) for line in (self.extra_txt or "").splitlines()]
        return [(f"[{number}] ", note) for number, note in enumerate(notes, 1)] + extra

    def _joined_parts(self) -> list[Table]:
        """Neighbouring lists of statements as one table, in which they line up."""
        parts: list[Table] = []
        for part in self.parts:
            if parts and part.header is None and parts[-1].header is None:
                parts[-1] = Table(parts[-1].rows + part.rows)
            else:
                parts.append(part)
        return parts

    def as_text(self) -> str:
        blocks = [part.text_lines() for part in self.parts]
        least = _WIDTH if len(blocks) > 1 else len(self.title)
        width = max(least, *(len(line) for block in blocks for line in block))
        body = f"\n{'-' * width}\n".join("\n".join(block) for block in blocks)
        remarks = [line for label, text in self._remarks() for line in _hanging(label, text)]
        title = [self.title.center(width).rstrip()] if self.title else []
        return "\n".join([*title, "=" * width, body, "=" * width, *remarks])

    def as_html(self) -> str:
        tables = [part.as_html("" if i else self.title) for i, part in enumerate(self._joined_parts())]
        return "\n".join(tables + [f"<p>{markup.as_html(label + text)}</p>" for label, text in self._remarks()])

    def as_latex(self) -> str:
        tables = "\n\n\\smallskip\n".join(part.as_latex() for part in self._joined_parts())
        centred = f"\\begin{{center}}\\small\n\\textbf{{{markup.as_latex(self.title)}}}\n\n{tables}\n\\end{{center}}"
        remarks = (
            f"{{\\footnotesize\\noindent {markup.as_latex(label + text)}\\par}}" for label, text in self._remarks()
        )
        return "\n".join([centred, *remarks])

    def as_csv(self) -> str:
        rows = [[self.title], *(row for part in self.parts for row in part.all_rows), *self._remarks()]
        return markup.as_csv(rows)

    def __repr__(self) -> str:
        return self.as_text()
