"""The memory limit, and batch sizes that stay far below it."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from .arguments import check_number

_VARIABLE = "STATSMODELS_HD_MEMORY_LIMIT"
_ASSUMED_MACHINE = 16e9
# Jobs this small are never worth a look at the machine.
_ALWAYS_FITS = 1e8
# How many arrays of a batch's size the work on it may hold at once.
_WORKING_COPIES = 12

_chosen: float | None = None
_inherited: ContextVar[float | None] = ContextVar("limit", default=None)

T = TypeVar("T")


class MemoryLimitError(MemoryError, ValueError):
    """A job needs more memory than the limit allows."""


def set_memory_limit(gigabytes: float | None) -> None:
    """Set the memory that one call may plan to use, beyond its input.

    Parameters
    ----------
    gigabytes : float or None
        The limit. None restores the default: the environment variable ``STATSMODELS_HD_MEMORY_LIMIT`` (in GB) if it
        is set, and otherwise three quarters of the machine's or the container's memory.
    """
    global _chosen
    if gigabytes is not None and check_number(gigabytes, "gigabytes") <= 0:
        raise ValueError(f"gigabytes must be positive, not {gigabytes}.")
    _chosen = gigabytes


def get_memory_limit() -> float:
    """The limit now in force, in gigabytes. See `set_memory_limit`."""
    chosen = chosen_limit()
    return 0.75 * _machine_bytes() / 1e9 if chosen is None else chosen


def chosen_limit() -> float | None:
    """The limit that the user has set, here or in the process that sent this job."""
    chosen = _inherited.get() or _chosen or os.environ.get(_VARIABLE)
    try:
        return None if chosen is None else float(chosen)
    except ValueError:
        raise ValueError(f"{_VARIABLE} must be a number of gigabytes, not {chosen!r}.") from None


def under_limit(gigabytes: float | None, job: Callable[[], T]) -> T:
    token = _inherited.set(gigabytes)
    try:
        return job()
    finally:
        _inherited.reset(token)


def _machine_bytes() -> float:
    sizes = container_limits(Path("/"))
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(sizes, default=_ASSUMED_MACHINE)


def container_limits(root: Path) -> list[int]:
    """The limits of this process's control groups and of those above them, in versions 1 and 2."""
    groups, sizes = [Path()], []
    with suppress(OSError):
        entries = (line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines())
        groups += [Path(path.lstrip("/")) for _, kinds, path in entries if not kinds or "memory" in kinds.split(",")]
    for folder in {folder for group in groups for folder in (group, *group.parents)}:
        for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                sizes.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return sizes


def affordable(floats: float) -> bool:
    """Whether there is room for this many float64 numbers."""
    return (8.0 * floats < _ALWAYS_FITS and chosen_limit() is None) or 8.0 * floats <= get_memory_limit() * 1e9


def require(floats: float, job: str, way_out: str) -> None:
    """Refuse a job that needs room for this many float64 numbers, if that is over the limit."""
    if not affordable(floats):
        raise MemoryLimitError(
            f"{job} needs about {8 * floats / 1e9:.3g} GB of memory, and the limit is {get_memory_limit():.3g} GB. "
            f"{way_out} If the machine has the room, raise the limit with statsmodels_hd.set_memory_limit(gigabytes)."
        )


def slices(total: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most `step` that cover range(total)."""
    step = max(1, step)
    return (slice(start, min(start + step, total)) for start in range(0, total, step))


def batches(total: int, width: int, floats: int = 2**17, least: int = 1) -> Iterator[slice]:
    """Slices of items that take up `width` numbers each.

    A batch has about this many numbers, or the `least` items that a fast matrix product needs, unless its working
    copies would then break a limit that the user has set.
    """
    return slices(total, batch_length(width, floats, least))


def batch_length(width: int, floats: int = 2**17, least: int = 1) -> int:
    width, limit = max(int(width), 1), chosen_limit()
    length = max(floats // width, least)
    return length if limit is None else max(min(length, int(limit * 1e9 / 8 / _WORKING_COPIES / width)), 1)
