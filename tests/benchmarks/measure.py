"""The time and the memory of one call."""

import gc
import re
import threading
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

STATUS = Path("/proc/self/status")


class Row(NamedTuple):
    """Its ratio is ours / reference, so that less is better."""

    job: str
    ours: float
    against: str
    reference: float
    unit: str = "s"


def seconds(call, prepare=None, repeats=5, budget=6.0):
    """The fastest of a few runs. `prepare` makes a new fit for each, so that no decomposition is cached."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        arguments = [prepare()] if prepare else []
        gc.collect()
        start = time.perf_counter()
        call(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def _anonymous_bytes():
    return 1024 * int(re.search(r"RssAnon:\s*(\d+)", STATUS.read_text())[1]) if STATUS.exists() else 0


def extra_bytes(call):
    """The peak of what the call allocates, or on Linux of the growth of its resident memory if that is more.

    The first misses LAPACK's workspace, and the second what the allocator already held. Neither counts mapped files.
    """
    done, resident = threading.Event(), [_anonymous_bytes()]

    def watch():
        while not done.wait(0.002):
            resident.append(_anonymous_bytes())

    watcher = threading.Thread(target=watch)
    watcher.start()
    tracemalloc.start()
    try:
        call()
        return max(tracemalloc.get_traced_memory()[1], max(resident) - resident[0])
    finally:
        tracemalloc.stop()
        done.set()
        watcher.join()
