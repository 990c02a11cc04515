"""Named columns, and finding them by name, formula term, position or mask."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.frames import to_pandas
from ..data.terms import factors_of, term_key
from ..geometry.block import Block
from ..geometry.spectrum import Geometry
from ..shared.messages import listing, suggestion
from ..shared.types import IntArray, Selection


def as_list(selection: Selection) -> list[Any]:
    selection = to_pandas(selection)
    if isinstance(selection, str) or not isinstance(selection, Iterable):
        return [selection]
    return list(selection.tolist() if hasattr(selection, "tolist") else selection)


def _spelling(label: Hashable) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip().casefold()


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns of the model or of an added block: their values on the fit's rows, their names, and their terms."""

    block: Block
    names: pd.Index
    terms: Mapping[Any, list[str]] = field(default_factory=dict)
    owner: str = "the model"
    # Their positions in the model, if they all come from it.
    positions: IntArray | None = None
    # The absorbed factors whose dummies are among them.
    factors: tuple[Hashable, ...] = ()
    # The decompositions of an added block given the whole model, which calls with the same Columns share.
    geometries: dict[Hashable, Geometry] = field(default_factory=dict)

    def take(self, chosen: IntArray) -> "Columns":
        positions = None if self.positions is None else self.positions[chosen]
        return Columns(self.block.take(chosen), self.names[chosen], self.terms, self.owner, positions)

    @cached_property
    def _by_name(self) -> dict[Any, int]:
        return {name: position for position, name in enumerate(self.names.tolist())}

    @cached_property
    def _by_term(self) -> dict[frozenset[str], list[int]]:
        known = self._by_name
        return {term_key(str(term)): [known[c] for c in columns if c in known] for term, columns in self.terms.items()}

    @cached_property
    def _by_factors(self) -> dict[frozenset[str], list[int]]:
        """The columns of interactions, whose factors may come in any order."""
        crossed = (name for term, names in self.terms.items() if len(factors_of(str(term))) > 1 for name in names)
        return {frozenset(factors_of(name)): [self._by_name[name]] for name in crossed if name in self._by_name}

    @cached_property
    def _integer_labels(self) -> bool:
        """Whole numbers are labels, as in pandas, where any column is labelled with one."""
        return self.names.inferred_type in ("integer", "mixed-integer")

    @cached_property
    def _by_spelling(self) -> dict[str, Hashable]:
        return {_spelling(name): name for name in self.names.tolist()}

    @cached_property
    def numbered_in_text(self) -> bool:
        """Whether some names are whole numbers as text, other than their own positions."""
        return any(isinstance(name, str) and name.isdigit() and name != str(at) for name, at in self._by_name.items())

    def near_miss(self, item: Hashable) -> str:
        """A sentence on the column that an unknown item would name but for its case, spaces or type, if any."""
        name = self._by_spelling.get(_spelling(item))
        if name is None:
            return ""
        if isinstance(item, str) and isinstance(name, str):
            cause = "surrounding spaces" if item.strip() == name.strip() else "case"
            return f" {item!r} differs from the column {name!r} only by {cause}; spell both alike."
        kinds = " and ".join(type(label).__name__ for label in (item, name))
        return f" {item!r} differs from the column {name!r} only by type ({kinds}); convert one side with astype()."

    def _one(self, item: Any, argument: str, positions: bool) -> list[int] | None:
        if pd.api.types.is_scalar(item) and pd.isna(item):  # As left by an identifier that could not be mapped.
            return None
        if not positions and not isinstance(item, str):
            return [self._by_name[item]] if item in self._by_name else None
        if isinstance(item, bool | np.bool_ | float | list | dict | set | np.ndarray):
            raise TypeError(f"{argument} takes names, formula terms, positions or a mask, and not {item!r}.")
        if isinstance(item, Integral) and not self._integer_labels:
            count = len(self.names)
            return [int(item) % count] if -count <= int(item) < count else None
        if item in self._by_name:
            return [self._by_name[item]]
        if not self.terms:
            return None
        return self._by_term.get(term_key(str(item))) or self._by_factors.get(frozenset(factors_of(str(item))))

    def _mask(self, selection: Selection, items: list[Any], argument: str) -> IntArray:
        if len(items) != len(self.names):
            raise ValueError(
                f"{argument} is a mask of length {len(items)}, and {self.owner} has {len(self.names)} columns "
                f"({listing(self.names, 3)}). Give one entry for each column."
            )
        if isinstance(selection, pd.Series) and not isinstance(selection.index, pd.RangeIndex):
            return np.sort(self.find(selection.index[selection.to_numpy(dtype=bool)], argument))
        return np.flatnonzero(items)

    def _refuse_restrictions(self, selection: Any, items: list[Any], argument: str) -> None:
        """Users of f_test reach for a matrix, or for one row of it."""
        count = len(self.names)
        if isinstance(selection, pd.DataFrame):
            rows = selection.shape[1] == count and len(selection) <= min(count, self.block.shape[0] - 1)
            matrix = selection.to_numpy() if rows else None
        elif sparse.issparse(selection):
            matrix = selection.toarray()
        elif items and isinstance(items[0], list | np.ndarray):
            matrix = items[0] if np.ndim(items[0]) == 2 else items
        else:
            numbers = len(items) == count > 2 and all(type(item) in (int, float) for item in items)
            matrix = [items] if numbers and set(items) <= {-1, 0, 1} and len(set(items)) < count else None
        try:
            matrix = np.asarray(matrix, dtype=float)
        except (TypeError, ValueError):
            return
        if matrix.ndim != 2:
            return
        way_out = "To test combinations of coefficients, rewrite the model so that each is a column, or use f_test()."
        if matrix.shape[1] == count and (np.count_nonzero(matrix, axis=1) == 1).all():
            names = self.names[matrix.any(axis=0)].tolist()
            way_out = f"For this one, write {argument}=[{listing([repr(name) for name in names], 8)}]."
        raise TypeError(
            f"{argument} takes names, formula terms, positions or a mask, and not a restriction matrix. {way_out}"
        )

    def _plain_lookup(self, items: list[Any]) -> IntArray | None:
        """The positions of distinct, known labels, without a Python loop: a scan has a million of them."""
        if not set(map(type, items)) <= ({str, int} if self._integer_labels else {str}):
            return None
        try:
            positions = np.fromiter(map(self._by_name.__getitem__, items), int, len(items))
        except KeyError:
            return None
        ordered = np.sort(positions)
        return positions if (ordered[1:] != ordered[:-1]).all() else None

    def lookup(self, selection: Selection, argument: str, positions: bool = True) -> tuple[IntArray, list[Any]]:
        """The places of what is known, in the order given and each once, and the items that are unknown.

        Without `positions`, a number can only be a label.
        """
        if isinstance(selection, slice):
            return np.arange(len(self.names))[selection], []
        items = [] if sparse.issparse(selection) else as_list(selection)
        self._refuse_restrictions(selection, items, argument)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            return self._mask(selection, items, argument), []
        if (plain := self._plain_lookup(items)) is not None:
            return plain, []
        places: list[int] = []
        unknown = []
        for item in items:
            if type(item) is str and item in self._by_name:
                places.append(self._by_name[item])
            elif (found := self._one(item, argument, positions)) is not None:
                places += found
            else:
                unknown.append(item)
        return np.array(list(dict.fromkeys(places)), dtype=int), unknown

    def find(self, selection: Selection, argument: str) -> IntArray:
        """Like `lookup`, but an unknown item is an error."""
        positions, unknown = self.lookup(selection, argument)
        if not unknown:
            return positions
        first = unknown[0]
        if isinstance(first, Integral) and not self._integer_labels:
            raise ValueError(f"{argument} has position {first}, and {self.owner} has {len(self.names)} columns.")
        others = f" (nor {listing([repr(item) for item in unknown[1:]])})" if unknown[1:] else ""
        hint = " Give the names alone, and any null values in value=." * ("=" in str(first))
        hint = hint or self.near_miss(first) or suggestion(first, [*self.names, *self.terms])
        hint = hint or f" Its columns: {listing(self.names)}."
        raise ValueError(f"{argument} names {first!r}, which is not a column or term of {self.owner}{others}.{hint}")
