"""Decompositions that the calls on one fit share. They are kept beside the model and never on it."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..geometry.projection import Projection
from ..geometry.spectrum import Geometry
from ..shared.memory import slices
from .fit import Fit

Entry = tuple[Projection, dict[bool, Geometry]]

_ENTRIES_PER_MODEL = 2
_entries: WeakKeyDictionary[Any, dict[Hashable, Entry]] = WeakKeyDictionary()


def _fingerprint(fit: Fit) -> bytes:
    """A digest of the regressors, which may be a view of an array that the user has written to since."""
    digest = hashlib.blake2b(digest_size=16)
    exog = fit.exog
    for rows in slices(len(exog), max(2**18 // max(exog.shape[1], 1), 256)):
        # Sums of bit patterns wrap around but never round, so a change in a column of any scale shows.
        bits = exog[rows].view(f"u{exog.itemsize}") if exog.itemsize <= 8 else exog[rows]
        digest.update(bits.sum(axis=0).tobytes() + bits.sum(axis=1).tobytes())
    if fit.whitener is not None:
        digest.update(np.ascontiguousarray(fit.whitener).tobytes())
    return digest.digest()


def shared(fit: Fit, key: Hashable, build: Callable[[], Projection]) -> Entry:
    """The controls for this split of the model's columns, and the dictionary in which its geometries collect."""
    entries = _entries.setdefault(fit.model, {})
    key = (_fingerprint(fit), key)
    entry = entries.pop(key, None) or (build(), {})
    entries[key] = entry
    for oldest in list(entries)[:-_ENTRIES_PER_MODEL]:
        entries.pop(oldest, None)
    return entry
