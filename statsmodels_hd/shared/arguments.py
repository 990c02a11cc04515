"""Checks of the arguments that many methods share."""

import math
import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .messages import listing, plural, quoted, suggestion
from .types import CoefficientsLike, FloatArray, Seed


class _NotGiven(int):
    """The zero that an argument has by default, which can be told from one that the user gave."""


NOT_GIVEN = _NotGiven()


def check_choice(value: object, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={value!r} is unknown. Choose from {quoted(options)}.{suggestion(value, options)}")
    return value


def check_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a single number, not {type(value).__name__}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def check_alpha(alpha: object) -> float:
    names = list(alpha) if isinstance(alpha, list | tuple | pd.Index) else [alpha]
    if names and all(isinstance(name, str) and not re.fullmatch(r"[\d.%]*", name) for name in names):
        raise TypeError(f"alpha is the level, such as 0.05, and is {alpha!r}. To name columns, write terms={alpha!r}.")
    level = check_number(alpha, "alpha")
    if not 0 < level < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, not {alpha}. Use 0.05 for 95% confidence.")
    return level


def check_count(value: object, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def check_draws(n_resamples: object) -> int | None:
    """The number of draws, or None for as many as the p-value needs."""
    if isinstance(n_resamples, str):
        check_choice(n_resamples, "n_resamples", ("auto",))
        return None
    return check_count(n_resamples, "n_resamples")


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_directional(value: object) -> float:
    if (number := check_number(float(value) if isinstance(value, bool | np.bool_) else value, "directional")) < 0:
        raise ValueError(f"directional must be True, False or a number that is not negative, not {value}.")
    return number


def check_rng(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}.") from error


def exact_as_float(values: np.ndarray) -> bool:
    """Whether they are numbers, and no integer is too long for float64."""
    return values.dtype.kind in "bf" or (values.dtype.kind in "iu" and bool(np.all(np.abs(values) <= 2**53)))


def unmasked(values: Any) -> Any:
    """A masked array with NaN for its masked values. Anything else is left as it is."""
    if isinstance(values, list | tuple) and any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))):
        values = np.ma.array(
            [np.ma.getdata(item) for item in values], mask=[np.ma.getmaskarray(item) for item in values]
        )
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.names:
        return {name: unmasked(values[name]) for name in values.dtype.names}
    if not np.ma.is_masked(values):
        return values.data
    return np.ma.filled(values.astype(float if exact_as_float(values) else object), np.nan)


def check_coefficients(value: CoefficientsLike, names: pd.Index, argument: str) -> FloatArray:
    """One number for each named column, from a scalar, an array, or a Series that is matched by name."""
    if isinstance(value, dict):
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        faulty = [*names[~names.isin(value.index)], *value.index[value.index.duplicated()]]
        if faulty:
            raise ValueError(
                f"{argument} is matched to the tested columns by name, and needs exactly one entry for each. "
                f"It has none, or several, for {listing(faulty)}."
            )
        value = value.loc[names]
    try:
        values = np.asarray(unmasked(value), dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{argument} must be a number, an array or a Series of numbers, not {value!r}.") from None
    if values.ndim > 0 and values.shape != (len(names),):
        raise ValueError(
            f"{argument} has shape {values.shape}, and there are {plural(len(names), 'tested column')} "
            f"({listing(names, 3)}). Give a scalar, or one number for each."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} has NaN or infinite entries. Give finite numbers.")
    return np.broadcast_to(values, len(names))
