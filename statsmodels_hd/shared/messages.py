"""Warnings, notes, and the phrases that error messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_held: ContextVar[dict[str, None] | None] = ContextVar("held", default=None)


class HDWarning(UserWarning):
    """A request that is legal, but whose answer deserves doubt."""


class NotApplicableError(ValueError):
    """The arguments are well formed, but the method does not exist for this fit or these data."""


def calling_frame() -> tuple[FrameType, int]:
    """The innermost frame of the user's own code, and its distance from our caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (_PACKAGE, "functools"):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue an HDWarning that points at the user's line."""
    if (held := _held.get()) is not None:
        held[message] = None
    else:
        warnings.warn(str(message), HDWarning, stacklevel=calling_frame()[1] + 1)


@contextmanager
def holding_warnings() -> Iterator[dict[str, None]]:
    """Collects each of the block's warnings once. `warnings.catch_warnings` would change the filters of all threads."""
    held: dict[str, None] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


class Remark(str):
    """A note on some of a result's coefficients. A table marks it on their rows alone."""

    names: frozenset[str]


def about(names: Iterable[object], message: str) -> Remark:
    remark = Remark(message)
    remark.names = frozenset(map(str, names))
    return remark


class Notes(list[str]):
    """The remarks that go under a summary, each once."""

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)

    def warn(self, message: str) -> None:
        """Add a remark that the user should see even without reading the summary."""
        if message not in self:
            self.append(message)
            warn(message)

    def joined(self, other: "Notes") -> "Notes":
        """These notes, after taking over another's and the warnings that it has kept."""
        for message in other:
            self.add(message)
        for message in getattr(other, "warnings", ()):
            self.warn(message)
        return self


class QuietNotes(Notes):
    """Notes that keep their warnings for the caller to issue, as work in another process must."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        super().__init__(messages)
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)


def listing(items: Any, limit: int = 6) -> str:
    """The first few of a sequence of names, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def quoted(options: Iterable[str]) -> str:
    return ", ".join(repr(option) for option in options)


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that proposes the nearest known name, or nothing if none is near."""
    wanted = str(word).lower()
    lowered = {str(name).lower(): name for name in known}
    if f"c({wanted})" in lowered:
        nearest = [f"c({wanted})"]
    else:
        nearest = difflib.get_close_matches(wanted, lowered, n=1, cutoff=0.5)
    return f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
