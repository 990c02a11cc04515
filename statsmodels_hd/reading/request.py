"""From a fit and the user's arguments to a Design."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..dependence.marginals import Marginals
from ..geometry.block import Block, as_piece
from ..geometry.projection import Projection
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Emphasis, Geometry
from ..question import applicability
from ..question.design import PROJECTION, Design
from ..question.models import NullModel
from ..shared.arguments import check_coefficients
from ..shared.memory import require
from ..shared.messages import Notes, listing, plural
from ..shared.types import BlockLike, BoolArray, CellsLike, CoefficientsLike, Fitted, FloatArray, IntArray, Selection
from . import factors
from .adapters import read_fit
from .columns import Columns
from .intercept import constant_columns, implies_intercept
from .outside import read_block, read_cells


class Request:
    """One call on one fit: it resolves the arguments, and makes a Design for any split into tested and kept.

    `method` is refused unless it applies to the fit. With `calibration` "asymptotic", a generalized linear model is
    treated as Lan, Wang and Tsai treat it. If `impute`, the gaps of an added block are read as their columns' means.
    """

    def __init__(
        self,
        results: Fitted,
        method: str | None = None,
        *,
        add: BlockLike | Columns | None = None,
        cells: CellsLike = None,
        calibration: str = "auto",
        impute: bool = False,
    ) -> None:
        self.fit = fit = read_fit(results)
        self.notes, self.published = Notes(fit.notes), calibration == "asymptotic"
        if method is not None:
            insisted = calibration not in ("auto", "robust")
            applicability.check(method, fit.kind, fit.name, fit.dependence, self.notes, insisted)
        self.model = Columns(Block(fit.exog), fit.names, fit.terms, positions=np.arange(len(fit.names)))
        self.constant = constant_columns(fit.exog)
        self.has_level = bool(fit.factors or fit.has_baseline)
        self.implied_intercept = not (self.constant.any() or self.has_level) and implies_intercept(fit)
        for message in fit.warnings:
            self.notes.warn(message)
        self.added = add is not None
        # What can be tested: the added block if there is one, and otherwise the model's columns.
        self.candidates = read_block(fit, add, "add") if self.added else self.model
        if impute and self.added:
            self._impute()
        self.cells = None if cells is None else read_cells(fit, cells)
        self._describe_fit()

    def _impute(self) -> None:
        block, gaps = self.candidates.block.filled_with_means()
        if gaps.any():
            self.candidates, names = replace(self.candidates, block=block, geometries={}), self.candidates.names
            self.notes.add(
                f"Filled {plural(int(gaps.sum()), 'missing value')} with the column's mean, in "
                f"{plural(int(np.count_nonzero(gaps)), 'column')}: {listing(names[gaps > 0], 4)}. The most is "
                f"{gaps.max() / self.fit.nobs:.1%} of a column."
            )

    def _describe_fit(self) -> None:
        fit, rows = self.fit, self.candidates.block.rows
        if fit.whitener is not None:
            self.notes.add(f"Computed on the whitened data of the {fit.whitened_by} fit.")
        if fit.used is not None:
            self.notes.add(f"Left out {plural(len(fit.model.endog) - fit.nobs, 'row')} of weight zero.")
        if self.constant.sum() > 1:
            self.notes.add(f"The constant columns {listing(fit.names[self.constant])} count as one intercept.")
        if self.implied_intercept:
            self.notes.add("The model's columns add up to a constant, which is kept as an intercept.")
        elif not (self.constant.any() or self.has_level) and self.cells is None:
            self.notes.add("The model has no intercept, so a mean other than zero counts as signal.")
        if rows is not None and not fit.dependence.dependent and np.bincount(rows).max() > 1:
            self.notes.warn(
                "Rows of add serve several rows of the fit, as for repeated visits, and the fit takes those as "
                f"independent. If their errors are correlated the p-value is too small. {fit.declare}"
            )

    def mask(self, selection: Selection, argument: str) -> BoolArray:
        """The model's columns that a selection names."""
        chosen = np.zeros(len(self.fit.names), dtype=bool)
        if selection is not None:
            chosen[self.model.find(factors.separate(self.fit, selection)[1], argument)] = True
        return chosen

    def refuse_with_add(self, **arguments: object) -> None:
        given = [name for name, value in arguments.items() if value is not None]
        if self.added and given:
            raise ValueError(
                f"add and {given[0]} cannot be combined: with add, the added block is tested and the whole model is "
                "the controls. Fit a model of the controls that you want."
            )

    def split(self, terms: Selection = None, controls: Selection = None) -> tuple[Columns, BoolArray]:
        """The tested columns, and which of the model's are kept."""
        self.refuse_with_add(terms=terms, controls=controls)
        if self.added:
            tested = self.candidates.take(np.flatnonzero(~self.stand_ins)) if self.stand_ins.any() else self.candidates
            return tested, np.ones(len(self.fit.names), dtype=bool)
        if terms is not None and controls is not None:
            raise ValueError(
                "Give terms (what is tested) or controls (what is kept), not both: each implies the other."
            )
        if terms is not None:
            # In the user's order, which an array of null values follows.
            named, rest = factors.separate(self.fit, terms)
            tested, kept = self.split_at(self.model.find(rest, "terms"))
            return factors.with_factors(self.fit, tested, named) if named else tested, kept
        return self.split_at(np.flatnonzero(~(self.constant | self.mask(controls, "controls"))))

    def split_at(self, tested: IntArray) -> tuple[Columns, BoolArray]:
        """Like `split`, for these positions in the model."""
        kept = np.ones(len(self.fit.names), dtype=bool)
        kept[tested] = False
        return self.model.take(tested[~self.stand_ins[tested]]), kept

    @cached_property
    def stand_ins(self) -> BoolArray:
        """The first dummy in use of each factor whose reference level has no rows, which takes its place."""
        candidates = self.candidates
        found = np.zeros(len(candidates.names), dtype=bool)
        for term, columns in candidates.terms.items():
            if len(columns) > 1 and (self.constant.any() or self.has_level) and all("[T." in name for name in columns):
                positions = candidates.lookup(columns, "terms")[0]
                dummies = candidates.block.take(positions).dense()
                if (dummies.sum(axis=1) == 1).all() and np.isin(dummies, (0, 1)).all():
                    first = positions[dummies.any(axis=0)][0]
                    found[first] = True
                    self.notes.add(f"The reference level of {term} has no rows, so {candidates.names[first]} serves.")
        return found

    def design(self, tested: Columns, kept: BoolArray, *, value: CoefficientsLike = 0, **options: Any) -> Design:
        """The design at these null coefficients, after the model's null fit. See `linear_design` for the options."""
        design = self.linear_design(tested, kept, **options).at(check_coefficients(value, tested.names, "value"))
        return self.fit.linearized(design, self.published)

    def design_for(self, terms: Selection = None, controls: Selection = None) -> Design:
        return self.design(*self.split(terms, controls))

    def linear_design(
        self, tested: Columns, kept: BoolArray, *, also_kept: Columns | None = None, emphasis: Emphasis | None = None
    ) -> Design:
        """Test some columns, given the `kept` columns of the model, the cells, and possibly more."""
        fit = self.fit
        has_level = bool(
            self.implied_intercept or self.has_level or (kept & self.constant).any() or self.cells is not None
        )
        others, absorbed = kept & ~self.constant, [name for name in fit.factors if name not in tested.factors]
        control_names: list[object] = ["intercept"] * has_level
        control_names += [*(f"{name} effects" for name in absorbed), *fit.names[others]]
        if self.cells is not None:
            control_names.append(f"the means of {len(self.cells.labels)} cells")
        if also_kept is not None:
            control_names += list(also_kept.names)

        def residualizer(columns: BoolArray = others, names: Sequence[Hashable] = absorbed) -> Residualizer:
            return factors.residualizer(fit, self._control_columns(columns, also_kept), has_level, names)

        geometries: dict[Hashable, Geometry]
        if self.added and tested is self.candidates and self.cells is None and also_kept is None:
            controls, geometries = residualizer(), tested.geometries
        elif tested.positions is None or also_kept is not None:
            controls, geometries = residualizer(), {}
        else:
            key = (tested.positions.tobytes(), kept.tobytes(), self.cells and self.cells.codes.tobytes())
            if key not in fit.splits:
                fit.splits = {key: (residualizer(), {})}
            controls, geometries = fit.splits[key]
        block = replace(tested.block, whitener=fit.whitener)
        if tested.factors and (whole := residualizer(~self.constant, list(fit.factors))).factors:
            geometries = geometries or {PROJECTION: Projection(block, controls, whole)}
        return Design(
            response=fit.response,
            y=as_piece(fit.endog[:, None], fit.whitener)[:, 0],
            controls=controls,
            control_names=control_names,
            block=block,
            names=tested.names,
            row_labels=fit.row_labels,
            dependence=fit.dependence,
            cells=self.cells,
            model=NullModel(marginals=Marginals.of(fit.endog, fit.whitener)),
            added=self.added,
            notes=Notes(self.notes),
            emphasis=emphasis,
            geometries=geometries if emphasis is None else {},
        )

    def _control_columns(self, kept: BoolArray, also_kept: Columns | None) -> FloatArray:
        require(5 * self.fit.nobs * kept.sum(), "Removing the controls", "Use fewer controls.")
        parts = [self.fit.exog[:, kept]]
        if also_kept is not None:
            parts.append(also_kept.block.dense())
        if self.cells is not None:
            count = len(self.cells.labels)
            require(5 * self.fit.nobs * count, f"The means of {count} cells", "Use fewer cells.")
            parts.append(self.cells.codes[:, None] == np.arange(count))
        return np.hstack(parts, dtype=float)
