"""Sets as people keep them: a GMT file, or a long frame of set and member."""

import codecs
import gzip
import os
import re
from collections.abc import Container, Hashable
from pathlib import Path

import pandas as pd

from ..shared.messages import Notes, listing, plural

_WEIGHTED = re.compile(r"(.+?)\s*,\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


def _decoded(data: bytes, notes: Notes) -> str:
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if 4 * data.count(0) > len(data):
        return data.decode("utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        notes.warn("The file of sets was read as Windows text (cp1252). If its names look wrong, save it as UTF-8.")
        return data.decode("cp1252", errors="replace")


def _field(text: str) -> str:
    """Without the spaces, the byte-order mark and the quotes that editors and spreadsheets put around it."""
    text = text.replace("\ufeff", "").strip()
    return text[1:-1].replace('""', '"').strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def read_gmt(path: str | os.PathLike[str], known: Container[str], notes: Notes) -> dict[Hashable, list[Hashable]]:
    """Each line has a set's name, mostly a description, and the members, with tabs between them.

    `known` has the names of the data's columns, which tell a member from a description.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise ValueError(
            f"sets names the file {str(path)!r}, which does not exist. Give a GMT file, or a dict of sets."
        )
    try:
        text = _decoded(file.read_bytes(), notes)
    except (UnicodeDecodeError, OSError, EOFError) as error:
        raise ValueError(f"{file.name} is not a text file, or is cut short. Save it as tab-separated UTF-8.") from error
    lines: dict[Hashable, list[str]] = {}
    first_lines: dict[str, int] = {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        name, *rest = map(_field, line.split("\t"))
        if name[:1] in ("", "#") and not any(rest):
            continue
        if not name:
            raise ValueError(f"Line {number} of {file.name} has no name before its first tab. Name the set.")
        if first_lines.setdefault(name, number) != number:
            raise ValueError(
                f"{file.name} has the set {name!r} twice, on lines {first_lines[name]} and {number}. Rename or merge "
                "them. A file with a line for each member is passed as a DataFrame."
            )
        lines[name] = rest or [""]
    first = 1 if _has_descriptions(lines, known, notes) else 0
    sets = {name: [_member(field, known) for field in fields[first:] if field] for name, fields in lines.items()}
    if any(len({weight for _, weight in members}) > 1 for members in sets.values()):
        notes.warn(
            "The file of sets gives its members weights, which are not used: all members count alike. To weigh the "
            "columns, pass weights=, with one for each column."
        )
    if not any(sets.values()):
        raise ValueError(
            f"{file.name} has no set with members. A line of a GMT file is a name, a description and the members, with "
            "tabs between them. A table of set and member is passed as a DataFrame."
        )
    return {name: list(dict.fromkeys(member for member, _ in members)) for name, members in sets.items()}


def _member(field: str, known: Container[str]) -> tuple[str, float]:
    """A name and its weight. Enrichr's libraries write the two as in TP53,1.0."""
    found = None if field in known else _WEIGHTED.fullmatch(field)
    return (field, 1.0) if found is None else (found[1], float(found[2]))


def _has_descriptions(lines: dict[Hashable, list[str]], known: Container[str], notes: Notes) -> bool:
    """Not if the fields after the names are columns about as often as the later fields are."""

    def is_column(field: str) -> bool:
        return _member(field, known)[0] in known

    # A description may repeat the name of the set, or of the gene that the set is named after.
    doubtful = [name for name, (second, *rest) in lines.items() if is_column(second) and second not in (name, *rest)]
    if not doubtful:
        return True
    later = [is_column(field) for fields in lines.values() for field in fields[1:] if field]
    if 2 * len(doubtful) * len(later) >= len(lines) * sum(later) and all(fields[0] for fields in lines.values()):
        notes.add("The file of sets has no descriptions: the field after each name is read as the first member.")
        return False
    notes.warn(
        f"In {plural(len(doubtful), 'set')} ({listing(doubtful)}), the description is the name of a column, and is not "
        "read as a member. If it is one, put one more tab before it."
    )
    return True


def _label(value: Hashable) -> Hashable:
    """Text without its padding, a whole number that a gap has turned into a float, or None for a gap."""
    if isinstance(value, str):
        return _field(value) or None
    if isinstance(value, tuple) or not pd.isna(value):
        return int(value) if isinstance(value, float) and value.is_integer() else value
    return None


def read_long_frame(frame: pd.DataFrame) -> dict[Hashable, list[Hashable]]:
    """The columns "set" and "member", or else the only two that hold anything."""
    if not all(map(pd.api.types.is_hashable, frame.head().to_numpy().ravel())):
        raise TypeError("sets has cells that hold lists. Give it one row for each member, with sets.explode(column).")
    names = [_field(str(name)).lower() for name in frame.columns]
    chosen = [names.index(name) for name in ("set", "member") if name in names]
    if len(chosen) < 2:
        filled = [at for at in range(len(names)) if any(_label(value) is not None for value in frame.iloc[:, at])]
        if len(filled) != 2:
            raise ValueError(
                f"sets has {plural(len(filled), 'column')} with values ({listing(frame.columns[filled])}), and a long "
                "frame needs two: the set, and then the member. Select those two, or name them 'set' and 'member'."
            )
        chosen = filled[::-1] if names[filled[0]] == "member" or names[filled[1]] == "set" else filled
    sets: dict[Hashable, dict[Hashable, None]] = {}
    for row, name, member in zip(frame.index, *(map(_label, frame.iloc[:, at].tolist()) for at in chosen), strict=True):
        if name is None and member is not None:
            raise ValueError(
                f"Row {row} of sets has the member {member!r} and no set. Fill in the name, or drop the row."
            )
        if name is not None:
            sets.setdefault(name, {}).update({} if member is None else {member: None})
    return {name: list(members) for name, members in sets.items()}
