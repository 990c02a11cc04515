"""A progress bar that appears only on long runs."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_PATIENCE = 2.0
_REFRESH = 0.2
_WIDTH = 30
# In a log, each line comes this many times as long after the start as the one before.
_THINNING = 4

_outer: ContextVar["Progress | None"] = ContextVar("outer", default=None)


class Progress:
    """Counts finished items on standard error: always if `show`, never if not, and after two seconds if None.

    A terminal or a notebook gets one line that is redrawn. Anything else gets a few plain lines.
    """

    def __init__(self, total: int, noun: str, show: bool | None = None) -> None:
        self.total, self.noun, self.done = total, noun, 0
        # Items of the step in hand that have reported themselves finished, before the step itself is counted.
        self.ahead = 0
        self.start = time.monotonic()
        self.wait = {True: 0.0, None: _PATIENCE, False: math.inf}[show]
        self.visible, self.outer = False, _outer.get() if show is None else None

    def advance(self, count: int) -> None:
        if self.outer is not None:
            self.outer.advance(0)
            return
        self.done, self.ahead = self.done + count, 0 if count else self.ahead
        elapsed, finished = time.monotonic() - self.start, self.done >= self.total
        done = self.done if finished else min(self.done + self.ahead, self.total - 1)
        if elapsed < self.wait and not (finished and self.visible):
            return
        self.visible = not finished
        left = f"{elapsed:.0f} s"
        if done and not finished:
            left = f"{elapsed * (self.total / done - 1):.0f} s left"
        line = f"{done}/{self.total} {self.noun}, {left}"
        if _redraws():
            self.wait = elapsed + _REFRESH
            line = f"\r[{('#' * (_WIDTH * done // self.total)).ljust(_WIDTH)}] {line}".ljust(79) + "\n" * finished
        else:
            self.wait, line = _THINNING * max(elapsed, _PATIENCE), line + "\n"
        print(line, end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        """For work that may end before its total."""
        if self.visible:
            self.total = self.done = max(self.done, 1)
            self.advance(0)

    @contextmanager
    def covering(self) -> Iterator[None]:
        """The bars of the steps within only keep this one up to date."""
        token = _outer.set(self.outer or self)
        try:
            yield
        finally:
            _outer.reset(token)


def report_finished() -> None:
    """One more test is done, for the bar of a scan that covers this work."""
    if (bar := _outer.get()) is not None and bar.noun == "sets":
        bar.ahead += 1
        bar.advance(0)


def _redraws() -> bool:
    stream = sys.stderr
    return type(stream).__module__.startswith("ipykernel") or bool(getattr(stream, "isatty", bool)())


def tracked(parts: Iterable[slice], total: int, noun: str) -> Iterator[slice]:
    """The slices, counted as each is done with."""
    bar = Progress(total, noun)
    for part in parts:
        yield part
        bar.advance(part.stop - part.start)


def silenced() -> AbstractContextManager[None]:
    """For work that a bar covers, which may be in another process."""
    return (_outer.get() or Progress(1, "", show=False)).covering()
