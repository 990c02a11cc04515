"""What every public method does first and last: it reads the fit, and tells its result what the fit was."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from ..reading.adapters import read_fit
from ..results.base import HDResult
from ..shared.progress import showing
from ..shared.types import Fitted
from .docstrings import documented

F = TypeVar("F", bound=Callable[..., object])


def method_of_fits(*shared: str) -> Callable[[F], F]:
    """For a function that takes the results first. It gets them as a `Fit` that has taken its `dependence`,
    and its `progress` is seen to.

    `shared` are the descriptions of parameters, for `documented`.
    """

    def decorate(function: F) -> F:
        @wraps(function)
        def call(results: Fitted, *args: Any, **kwargs: Any) -> object:
            with showing(kwargs.get("progress")):
                fit = read_fit(results, dependence=kwargs.get("dependence"))
                found = function(fit, *args, **kwargs)
            if isinstance(found, HDResult):
                found.absorbed = tuple(map(str, fit.factors))
                found.n_clusters = fit.dependence.n_clusters
            return found

        return documented(*shared)(cast(F, call))

    return decorate
