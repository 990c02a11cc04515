"""Any text as HTML or LaTeX that shows it as it is."""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Iterable

# A signed number, with the marks of any footnotes.
_FIGURE = re.compile(r"[-+](\d[\d.]*(e[-+]?\d+)?|inf)( (\[\d+\])+)?")
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
_GREEK += " upsilon phi chi psi omega"
_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
_MATHEMATICS = (
    {chr(ord("α") + at): "o" if name == "o" else f"\\{name}" for at, name in enumerate(_GREEK.split())}
    | {letter: f"\\{name}" for letter, name in zip("ΓΔΘΛΞΠΣΦΨΩ", _CAPITALS, strict=True)}
    | {"µ": r"\mu", "‖": r"\|", "≤": r"\le", "≥": r"\ge", "×": r"\times", "±": r"\pm", "−": "-", "°": r"^\circ"}
    | {"²": "^2", "³": "^3", "ᵏ": "^k"}
)
_LATEX = (
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\`{}",
        '"': r'\texttt{"}',
    }
    | {sign: f"${command}$" for sign, command in _MATHEMATICS.items()}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {
        "ß": r"\ss{}",
        "ø": r"\o{}",
        "Ø": r"\O{}",
        "æ": r"\ae{}",
        "Æ": r"\AE{}",
        "ł": r"\l{}",
        "Ł": r"\L{}",
        "£": r"\pounds{}",
    }
    | {"–": "--", "—": "---", "’": "'", "…": r"\ldots{}"}
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def as_latex(text: str) -> str:
    """For pdflatex without packages. A character that its fonts lack is shown by its code point."""
    runs = re.split(r"(?<=-)(?=-)", unicodedata.normalize("NFC", text))  # Hyphens in a row would join to a dash.
    return "{}".join("".join(map(_latex_character, run)) for run in runs)


def as_html(text: str) -> str:
    # A notebook would typeset what stands between two dollar signs of one element.
    return html.escape(text).replace("$", "<span>$</span>")


def as_cell(text: str) -> str:
    """For CSV. A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.lstrip().startswith(tuple("=+-@")) and not _FIGURE.fullmatch(text.strip()) else text


def as_csv(rows: Iterable[Iterable[str]]) -> str:
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(as_cell, row) for row in rows)
    return file.getvalue()
