"""The memory limit, and batch sizes that stay far below it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .arguments import check_number

_VARIABLE = "STATSMODELS_HD_MEMORY_LIMIT"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_MACHINE = 16e9
# Jobs this small are never worth a look at the machine.
_ALWAYS_FITS = 1e8

_chosen: float | None = None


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
    if _chosen is not None:
        return float(_chosen)
    if _VARIABLE not in os.environ:
        return 0.75 * _machine_bytes() / 1e9
    try:
        return float(os.environ[_VARIABLE])
    except ValueError:
        raise ValueError(f"{_VARIABLE} must be a number of gigabytes, not {os.environ[_VARIABLE]!r}.") from None


def _machine_bytes() -> float:
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes, default=_ASSUMED_MACHINE)


def require(floats: float, job: str, way_out: str) -> None:
    """Refuse a job that needs room for this many float64 numbers, if that is over the limit."""
    needed = 8.0 * floats
    if needed < _ALWAYS_FITS and _chosen is None and _VARIABLE not in os.environ:
        return
    limit = get_memory_limit()
    if needed > limit * 1e9:
        raise MemoryLimitError(
            f"{job} needs about {needed / 1e9:.3g} GB of memory, and the limit is {limit:.3g} GB. {way_out} "
            "If the machine has the room, raise the limit with statsmodels_hd.set_memory_limit(gigabytes)."
        )


def slices(total: int, step: int) -> Iterator[slice]:
    """Consecutive slices of at most `step` that cover range(total)."""
    step = max(1, step)
    return (slice(start, min(start + step, total)) for start in range(0, total, step))
