"""One line of progress for each call, which appears only on long runs."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .arguments import check_flag

_PATIENCE = 2.0
_REFRESH = 0.2
_WIDTH = 30
# In a log, each line comes this many times as long after the start as the one before.
_THINNING = 4

_display: ContextVar["_Display | None"] = ContextVar("display", default=None)
_outer: ContextVar["Progress | None"] = ContextVar("outer", default=None)


class _Display:
    """Standard error, for one call. A terminal or a notebook gets one line that is redrawn, and a log a few lines."""

    def __init__(self, show: bool | None) -> None:
        self.start = time.monotonic()
        self.wait = {True: 0.0, None: _PATIENCE, False: math.inf}[show]
        # The count that the last line will have: that of the last bar to be shown.
        self.bar: Progress | None = None

    def update(self, bar: "Progress") -> None:
        now = time.monotonic()
        elapsed = now - self.start
        if elapsed < self.wait:
            return
        self.bar = bar
        if bar.done >= (bar.total or math.inf):  # The last line is left to `close`.
            return
        done = bar.done if bar.total is None else min(bar.done + bar.ahead, bar.total - 1)
        left = f"{(now - bar.start) * (bar.total / done - 1):.0f} s left" if done and bar.total else f"{elapsed:.0f} s"
        self._print(done, bar.total, f"{bar.noun}, {left}")
        self.wait = elapsed + _REFRESH if _redraws() else _THINNING * max(elapsed, _PATIENCE)

    def close(self, finished: bool = True) -> None:
        if self.bar is not None and finished:
            count = self.bar.total or self.bar.done
            self._print(count, count, f"{self.bar.noun}, {time.monotonic() - self.start:.0f} s")
        if self.bar is not None and _redraws():
            print(file=sys.stderr, flush=True)
        self.bar, self.wait = None, math.inf

    def _print(self, done: int, total: int | None, text: str) -> None:
        line = f"{done}/{total} {text}" if total else f"{done} {text}"
        if _redraws():
            filled = "#" * (_WIDTH * done // total) if total else ""
            print(f"\r[{filled.ljust(_WIDTH)}] {line}".ljust(79), end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Around a public call. It shows progress always, never, or after two seconds. Inner calls share its line."""
    if progress is None and _display.get() is not None:
        yield
        return
    display, finished = _Display(progress if progress is None else check_flag(progress, "progress")), False
    token = _display.set(display)
    try:
        yield
        finished = True
    finally:
        _display.reset(token)
        display.close(finished)


class Progress:
    """Counts finished items, of a `total` that may not be known."""

    def __init__(self, total: int | None, noun: str) -> None:
        self.total, self.noun, self.done = total, noun, 0
        # Items of the step in hand that have reported themselves finished, before the step itself is counted.
        self.ahead = 0
        self.start, self.outer, self.display = time.monotonic(), _outer.get(), _display.get()

    def advance(self, count: int) -> None:
        if self.outer is not None:
            self.outer.advance(0)
            return
        self.done, self.ahead = self.done + count, 0 if count else self.ahead
        if self.display is not None:
            self.display.update(self)

    def finish(self) -> None:
        """For work that may end before its total."""
        self.total = self.done = max(self.done, 1)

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
