"""A progress bar that appears only on long runs."""

import sys
import time

_PATIENCE = 2.0
_REFRESH = 0.2
_WIDTH = 30


class Progress:
    """Counts finished items on standard error: always if `show`, never if not, and after two seconds if None."""

    def __init__(self, total: int, noun: str, show: bool | None) -> None:
        self.total, self.noun, self.done = total, noun, 0
        self.start = time.monotonic()
        self.next_draw = self.start + {True: 0.0, None: _PATIENCE, False: float("inf")}[show]
        self.visible = False

    def advance(self, count: int) -> None:
        self.done += count
        now, finished = time.monotonic(), self.done == self.total
        if now < self.next_draw and not (finished and self.visible):
            return
        self.visible, self.next_draw = True, now + _REFRESH
        bar = ("#" * (_WIDTH * self.done // self.total)).ljust(_WIDTH)
        left = (now - self.start) * (self.total / self.done - 1)
        line = f"\r[{bar}] {self.done}/{self.total} {self.noun}, {left:.0f} s left  "
        print(line, end="\n" if finished else "", file=sys.stderr, flush=True)
