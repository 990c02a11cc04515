"""From a fit and the user's arguments to a Design."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..geometry.block import Block, as_piece
from ..geometry.design import Cells, Design, binary_steps
from ..geometry.projection import Projection
from ..geometry.spectrum import Geometry
from ..shared.arguments import check_coefficients
from ..shared.memory import require
from ..shared.messages import Notes, listing, plural
from ..shared.types import BoolArray, FloatArray, IntArray
from . import cache
from .columns import as_numbers, check_labels
from .fit import Fit
from .intercept import Intercept
from .outside import read_block, read_cells
from .selection import Catalog


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns of the model or of an added block: their values on the fit's rows, and their names."""

    block: Block
    names: pd.Index
    # Their positions in the model, if they all come from it.
    positions: IntArray | None = None

    def take(self, chosen: IntArray) -> "Columns":
        return Columns(
            self.block.take(chosen), self.names[chosen], None if self.positions is None else self.positions[chosen]
        )


@dataclass(frozen=True, eq=False)
class Added:
    """A block from outside the model, read. Requests that are given the same one share its decompositions."""

    columns: Columns
    catalog: Catalog
    geometries: dict[bool, Geometry] = field(default_factory=dict)

    @classmethod
    def read(cls, fit: Fit, add: Any) -> "Added":
        if isinstance(add, cls):
            return add
        block, catalog = read_block(fit, add, "add")
        return cls(Columns(block, catalog.names), catalog)


class Request:
    """One call on one fit: it resolves the arguments, and makes a Design for any split into tested and kept."""

    def __init__(self, results: Any, *, add: Any = None, cells: Any = None, argument: str = "results") -> None:
        self.fit = fit = Fit.read(results, argument)
        self.notes = Notes()
        self.model = Columns(Block(fit.exog), fit.names, np.arange(len(fit.names)))
        self.model_catalog = Catalog(fit.names, fit.terms)
        self.intercept = Intercept.of(fit)
        self._check_text_columns()
        self.added = None if add is None else Added.read(fit, add)
        # What can be tested: the added block if there is one, and otherwise the model's columns.
        self.candidates, self.catalog = self.model, self.model_catalog
        if self.added:
            self.candidates, self.catalog = self.added.columns, self.added.catalog
        self.cells: Cells | None = None if cells is None else read_cells(fit, cells)
        self._describe_fit()

    def _check_text_columns(self) -> None:
        """A formula engine turns numbers stored as text into dummies without a word."""
        frame = self.fit.frame
        for term, columns in self.fit.terms.items():
            if len(columns) > 1 and frame is not None and isinstance(column := frame.get(term), pd.Series):
                if column.dtype == object and as_numbers(column) is not None and column.nunique() > 2:
                    self.notes.warn(
                        f"Column {term!r} holds numbers in an object column, and the formula made {len(columns)} "
                        "dummies of it. If it is a quantity, convert it with .astype(float) and fit again."
                    )
                check_labels(column, named=True)

    def _describe_fit(self) -> None:
        fit = self.fit
        if fit.whitener is not None:
            self.notes.add(f"Computed on the whitened data of the {type(fit.model).__name__} fit.")
        if fit.used is not None:
            self.notes.add(f"Left out {plural(len(fit.model.endog) - fit.nobs, 'row')} of weight zero.")
        if self.intercept.columns.sum() > 1:
            self.notes.add(f"The constant columns {listing(fit.names[self.intercept.columns])} count as one intercept.")
        if self.intercept.implicit:
            self.notes.add("The model's columns add up to a constant, which is kept as an intercept.")
        elif not self.intercept.columns.any() and self.cells is None:
            self.notes.add("The model has no intercept, so a mean other than zero counts as signal.")

    def mask(self, selection: Any, argument: str) -> BoolArray:
        """The model's columns that a selection names."""
        chosen = np.zeros(len(self.fit.names), dtype=bool)
        if selection is not None:
            chosen[self.model_catalog.find(selection, argument)] = True
        return chosen

    def refuse_with_add(self, **arguments: Any) -> None:
        given = [name for name, value in arguments.items() if value is not None]
        if self.added and given:
            raise ValueError(
                f"add and {given[0]} cannot be combined: with add, the added block is tested and the whole model is "
                "the controls. Fit a model of the controls that you want."
            )

    def split(self, terms: Any = None, controls: Any = None) -> tuple[Columns, BoolArray]:
        """The tested columns, and which of the model's are kept."""
        self.refuse_with_add(terms=terms, controls=controls)
        if self.added:
            return self.candidates, np.ones(len(self.fit.names), dtype=bool)
        if terms is not None and controls is not None:
            raise ValueError(
                "Give terms (what is tested) or controls (what is kept), not both: each implies the other."
            )
        if terms is not None:
            # In the user's order, which an array of null values follows.
            return self.split_at(self.model_catalog.find(terms, "terms"))
        return self.split_at(np.flatnonzero(~(self.intercept.columns | self.mask(controls, "controls"))))

    def split_at(self, tested: IntArray) -> tuple[Columns, BoolArray]:
        """Like `split`, for these positions in the model."""
        kept = np.ones(len(self.fit.names), dtype=bool)
        kept[tested] = False
        return self.model.take(tested[~self.stand_in_references[tested]]), kept

    @cached_property
    def stand_in_references(self) -> BoolArray:
        """The first dummy in use of each factor whose reference level has no rows, which takes its place."""
        references = np.zeros(len(self.fit.names), dtype=bool)
        for term, columns in self.fit.terms.items():
            if len(columns) > 1 and self.intercept.columns.any() and all("[T." in name for name in columns):
                positions = self.model_catalog.lookup(columns, "terms")[0]
                dummies = self.fit.exog[:, positions]
                if (dummies.sum(axis=1) == 1).all() and np.isin(dummies, (0, 1)).all():
                    first = positions[dummies.any(axis=0)][0]
                    references[first] = True
                    self.notes.add(f"The reference level of {term} has no rows, so {self.fit.names[first]} serves.")
        return references

    def design(self, tested: Columns, kept: BoolArray, *, value: Any = 0, also_kept: Columns | None = None) -> Design:
        """Test some columns, given the `kept` columns of the model, the cells, and possibly more."""
        fit = self.fit
        has_level = self.intercept.implicit or (kept & self.intercept.columns).any() or self.cells is not None
        others = kept & ~self.intercept.columns
        control_names: list[object] = ["intercept"] * bool(has_level) + list(fit.names[others])
        if self.cells is not None:
            control_names.append(f"the means of {len(self.cells.labels)} cells")
        if also_kept is not None:
            control_names += list(also_kept.names)

        def projection(whitener: FloatArray | None) -> Projection:
            level = as_piece(np.ones((fit.nobs, 1)), whitener)[:, 0] if has_level else None
            return Projection.from_columns(as_piece(self._control_columns(others, also_kept), whitener), level)

        coefficients = check_coefficients(value, tested.names, "value")
        geometries: dict[bool, Geometry]
        if self.added and tested is self.candidates and self.cells is None and also_kept is None:
            controls, geometries = projection(fit.whitener), self.added.geometries
        elif tested.positions is None or also_kept is not None:
            controls, geometries = projection(fit.whitener), {}
        else:
            key = (tested.positions.tobytes(), kept.tobytes(), self.cells and self.cells.codes.tobytes())
            controls, geometries = cache.shared(fit, key, lambda: projection(fit.whitener))
        return Design(
            response=fit.response,
            y=as_piece(fit.endog[:, None], fit.whitener)[:, 0],
            controls=controls,
            control_names=control_names,
            block=replace(tested.block, whitener=fit.whitener),
            names=tested.names,
            row_labels=fit.row_labels,
            errors=fit.errors,
            cells=self.cells,
            value=coefficients if coefficients.any() else None,
            steps=binary_steps(fit.endog, fit.whitener),
            added=self.added is not None,
            notes=Notes(self.notes),
            geometries=geometries,
        )

    def _control_columns(self, kept: BoolArray, also_kept: Columns | None) -> FloatArray:
        parts = [self.fit.exog[:, kept]]
        if also_kept is not None:
            parts.append(also_kept.block.dense())
        if self.cells is not None:
            count = len(self.cells.labels)
            require(5 * self.fit.nobs * count, f"The means of {count} cells", "Use fewer cells.")
            parts.append(self.cells.codes[:, None] == np.arange(count))
        return np.hstack(parts, dtype=float)


def linear_design(request: Request, method: str, terms: Any = None, controls: Any = None) -> Design:
    """The design for a method that exists for linear models only."""
    request.fit.require_linear(method)
    return request.design(*request.split(terms, controls))
