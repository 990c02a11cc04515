"""Running jobs in order, in this process or on joblib's workers."""

from collections.abc import Callable, Iterable
from numbers import Integral
from types import ModuleType
from typing import TypeVar

from .extras import import_extra
from .memory import chosen_limit, under_limit

T = TypeVar("T")


def _joblib() -> ModuleType:
    return import_extra("joblib", "parallel", "n_jobs other than 1")


def count_workers(n_jobs: int) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return 1 if n_jobs == 1 else _joblib().effective_n_jobs(n_jobs)


def run(jobs: Iterable[Callable[[], T]], n_jobs: int) -> Iterable[T]:
    """Each job's result. Workers keep to a memory limit that was set here."""
    if n_jobs == 1:
        return (job() for job in jobs)
    joblib, limit = _joblib(), chosen_limit()
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
    return parallel(joblib.delayed(under_limit)(limit, job) for job in jobs)
