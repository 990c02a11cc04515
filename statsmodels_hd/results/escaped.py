"""statsmodels' own summaries of a fit, which would pass names and titles on to HTML, LaTeX and CSV as markup."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import Any

from statsmodels.iolib import summary, summary2

from . import markup

_MASK = re.compile(r"NAME(\d+)END")


class _Escaped:
    """Text comes from the plain summary. Markup comes from one with masks in place of the names."""

    def __init__(self, plain: Any, masked: Any, names: Sequence[str]) -> None:
        self.__dict__.update(plain.__dict__)
        self._masked, self._names = masked, list(names)

    def _masked_now(self) -> Any:
        self._masked.extra_txt = vars(self)["extra_txt"]
        return self._masked

    def _unmask(self, text: str, escape: Callable[[str], str]) -> str:
        return _MASK.sub(lambda match: escape(self._names[int(match[1])]), text)

    def as_html(self) -> str:
        return self._unmask(self._masked_now().as_html(), markup.as_html)

    def as_latex(self, *args: Any, **kwargs: Any) -> str:
        return self._unmask(self._masked_now().as_latex(*args, **kwargs), markup.as_latex)


class EscapedSummary(_Escaped, summary.Summary):
    def as_csv(self) -> str:
        rows = csv.reader(io.StringIO(self._masked_now().as_csv()))
        return markup.as_csv([self._unmask(cell.strip(), str) for cell in row] for row in rows)


class EscapedSummary2(_Escaped, summary2.Summary):
    pass


def escaped(summarize: Callable[[list[str]], Any], names: list[str]) -> Any:
    """`summarize` makes either kind of summary from a list of names."""
    plain = summarize(names)
    if all(re.fullmatch(r"[^\W_]([^\W_]|[ .:()+'-])*", name, re.ASCII) for name in names):
        return plain
    kind = EscapedSummary if isinstance(plain, summary.Summary) else EscapedSummary2
    return kind(plain, summarize([f"NAME{index}END" for index in range(len(names))]), names)
