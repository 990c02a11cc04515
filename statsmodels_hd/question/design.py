"""The question that the user asked, as arrays and the names to report them by."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..dependence.base import Dependence
from ..dependence.law import NullErrors
from ..geometry.block import Block, UnusableColumnError
from ..geometry.choice import geometry_of
from ..geometry.filters import Filter, ShockWeights
from ..geometry.pairs import Pairs
from ..geometry.rank import CONSTANT, norm
from ..geometry.residualizer import Residualizer
from ..geometry.sample import Observed
from ..geometry.spectrum import Emphasis, Geometry
from ..shared.messages import NotApplicableError, Notes, about, listing, plural
from ..shared.types import FloatArray, IntArray
from .column_fits import Fitter, OneColumnFits, OnShocks
from .models import NullModel

# The key in `Design.geometries` of a block's `Projection`, which it has if it holds the dummies of large factors.
PROJECTION = "projection"
# The controls fit the response perfectly if they leave this share of its centred norm.
_PERFECT = 1e-11


class NothingToTestError(NotApplicableError):
    """No tested column varies once the controls are removed."""


class PerfectFitError(NotApplicableError):
    """The null model leaves no residuals, at finite coefficients."""


class BadColumnError(ValueError):
    """A tested column cannot be computed with, and the message names it."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a factorial design: a code for each row, and a label for each code."""

    codes: IntArray
    labels: list[object]


class Response(NamedTuple):
    """What one of several responses has for itself, under the names that a Design has for it."""

    response: str
    y: FloatArray
    controls: Residualizer
    whitener: FloatArray | None
    model: NullModel


class Classes(NamedTuple):
    """Of a multinomial model: the design before its null fit, and the coefficients of each class but the first."""

    labels: list[object]
    design: "Design"
    fitter: Callable[[FloatArray], Sequence[OneColumnFits]]


@dataclass(frozen=True, eq=False)
class Design:
    """A response, the controls and the tested block, all whitened, and the dependence that is left in the errors."""

    response: str
    y: FloatArray
    controls: Residualizer
    control_names: list[object]
    block: Block
    names: pd.Index
    row_labels: pd.Index
    dependence: Dependence
    model: NullModel = field(default_factory=NullModel)
    hypothesis: str = "the tested coefficients are all zero, given the controls"
    # What the block adds to the mean of `y` under that hypothesis.
    offset: FloatArray | None = None
    # The null residuals, where they are not what the controls leave of `y`.
    resid: FloatArray | None = None
    # The design in which the columns' slopes are estimated, where that is not this one.
    unfiltered: "Design | None" = None
    # In that design, the filter that takes its errors to independent shocks.
    shocks: Filter | None = None
    cells: Cells | None = None
    emphasis: Emphasis | None = None
    # Whether the block is outside the model, so that leaving out one of its columns changes no coefficient of the fit.
    added: bool = False
    # Several responses or classes, which are tested together. The fields above then stand for the first. See `parts`.
    responses: tuple[Response, ...] = ()
    classes: Classes | None = None
    notes: Notes = field(default_factory=Notes)
    # Decompositions by `standardize`. Designs with the same controls and block share this dictionary.
    geometries: dict[Hashable, Geometry] = field(default_factory=dict)

    @property
    def nobs(self) -> int:
        return len(self.y)

    @property
    def pairs(self) -> Pairs:
        """The pairs of rows whose errors may be correlated."""
        return self.dependence.pairs(self.nobs)

    @property
    def parts(self) -> list["Design"]:
        """A design for each response."""
        return self._parts if self.responses else [self]

    @cached_property
    def _parts(self) -> list["Design"]:
        return [self.for_response(each) for each in self.responses]

    def for_response(self, one: Response) -> "Design":
        own, geometries = one._asdict(), self.geometries if one.controls is self.controls else {}
        block = replace(self.block, whitener=own.pop("whitener"))
        return replace(self, **own, block=block, responses=(), geometries=geometries)

    def on_rows(self, rows: IntArray) -> "Design":
        """The same question, asked of some of the rows."""
        cells = self.cells
        if cells is not None:
            codes, used = pd.factorize(cells.codes[rows])
            cells = Cells(codes, [cells.labels[code] for code in used])
        return replace(
            self,
            y=self.y[rows],
            controls=self.controls.on_rows(rows),
            block=self.block.subset(rows),
            row_labels=self.row_labels[rows],
            dependence=self.dependence.on_rows(rows),
            model=replace(self.model, marginals=self.model.marginals.on_rows(rows)),
            offset=None if self.offset is None else self.offset[rows],
            cells=cells,
            geometries={},
        )

    def take(self, columns: IntArray) -> "Design":
        """The test of some of the block's columns, with the same controls."""
        block, names = self.block.take(columns), self.names[columns]
        emphasis, notes = self.emphasis and self.emphasis.take(columns), Notes(self.notes)
        unfiltered = self.unfiltered and self.unfiltered.take(columns)
        return replace(
            self, block=block, names=names, emphasis=emphasis, notes=notes, unfiltered=unfiltered, geometries={}
        )

    def whitened(self, as_estimated: bool = False) -> "Design":
        """The same question after any filter that the dependence fits to the null residuals.

        If `as_estimated`, each column's test is to agree with the estimate of its slope, at some cost in power.
        """
        whitener, dependence = self.dependence.whitener(self.null_resid, self.controls, self.notes)
        if whitener is None:
            return self if dependence is self.dependence else replace(self, dependence=dependence)
        found = self._on_shocks(whitener, as_estimated) if isinstance(whitener, Filter) else self.filtered(whitener)
        return replace(found, dependence=dependence)

    def _on_shocks(self, shocks: Filter, as_estimated: bool) -> "Design":
        """The scores as sums over the shocks. The controls are not fitted again to the filtered response."""
        weights: Any = ShockWeights(shocks, self.controls, not as_estimated, self.block.whitener)
        return replace(
            self.filtered(shocks.matrix),
            block=replace(self.block, whitener=weights),
            resid=shocks.matrix @ self.null_resid,
            unfiltered=replace(self, shocks=shocks),
        )

    @property
    def column_fitter(self) -> Fitter:
        fitter = self.model.column_fitter(self.null_resid, self.controls)
        return fitter if self.shocks is None else OnShocks(fitter, self.null_resid, self.shocks)

    def filtered(self, matrix: FloatArray) -> "Design":
        """The same question after one more whitener, which mixes the rows."""
        return replace(
            self,
            y=matrix @ self.y,
            controls=self.controls.weighted(matrix),
            block=self.block.filtered(matrix),
            model=self.model.mixed(),
            offset=None if self.offset is None else matrix @ self.offset,
            geometries={},
        )

    def decompose(self, standardize: bool = True) -> Geometry:
        """The block's geometry, even if nothing of it is left."""
        if standardize not in self.geometries:
            try:
                self.geometries[standardize] = geometry_of(self.block, self.controls, standardize, self.emphasis)
            except UnusableColumnError as error:
                raise self.unusable(error.column) from None
        return self.geometries[standardize]

    def geometry(self, standardize: bool = True) -> Geometry:
        """The block's geometry, with a note on the columns that were left out."""
        self.require_residual_df()
        if not len(self.names):
            raise NothingToTestError(
                "There is nothing left to test: every column of the model is a control. Name fewer controls, or pass "
                "the columns to test as add=."
            )
        geometry = self.decompose(standardize)
        if geometry.ncols < len(self.names):
            dropped = listing(self.names[~geometry.kept])
            if not geometry.ncols:
                raise NothingToTestError(
                    f"There is nothing left to test: each tested column ({dropped}) is constant or a combination of "
                    f"the controls{', or has weight zero' * bool(self.emphasis)}. Test other columns, or use fewer "
                    "controls."
                )
            self.notes.add(self.left_out(np.flatnonzero(~geometry.kept)))
        return geometry

    @property
    def has_projection(self) -> bool:
        return PROJECTION in self.geometries

    def span(self) -> Geometry:
        """The cheapest geometry, for a method that needs only the space that the block spans."""
        return self.geometries[PROJECTION] if self.has_projection else self.geometry()

    def left_out(self, columns: IntArray) -> str:
        weightless = self.emphasis is not None and not self.emphasis.roots[columns].all()
        cause = "of weight zero, " * weightless + "constant or aliased with the controls"
        names = self.names[columns]
        return about(names, f"Left out {plural(len(names), 'column')}, {cause}: {listing(names)}.")

    def unusable(self, column: int) -> BadColumnError:
        """The error for a column that cannot be computed with."""
        name = self.names[[column]].tolist()[0]
        unwhitened = self.block.take(np.array([column])).unwhitened()
        bad = ~np.isfinite(unwhitened.dense()[:, 0])
        if bad.any():
            return BadColumnError(
                f"Column {name!r} has NaN or infinite values, in {plural(int(bad.sum()), 'row')}: "
                f"{listing(self.row_labels[bad])}. Impute what is missing or masked (the tests of coefficients take "
                "missing='mean'), drop the column, or drop those rows before the fit."
            )
        return BadColumnError(
            f"Column {name!r} has values beyond 1e140 or below 1e-140 in size, whose squares do not "
            "fit in floating point. Rescale it."
        )

    def at(self, value: FloatArray) -> "Design":
        """With these coefficients as the null hypothesis."""
        if not value.any():
            return self
        try:
            offset = self.block.times(value)
        except UnusableColumnError as error:
            raise self.unusable(error.column) from None
        return replace(self, offset=offset, hypothesis="the tested coefficients equal the given values")

    @property
    def null_mean(self) -> FloatArray:
        return np.zeros(self.nobs) if self.offset is None else self.offset

    def require_residual_df(self) -> None:
        if self.controls.df < 2:
            raise NotApplicableError(
                f"The controls have rank {self.controls.rank} on {self.nobs} rows, so they fit the response perfectly "
                "or leave a single degree of freedom. Keep fewer controls: fit the small model, and pass the rest as "
                "adjust= to allow for them or as add= to test them. Or name the few to keep in controls=."
            )

    @cached_property
    def null_resid(self) -> FloatArray:
        """The residuals under the null hypothesis."""
        self.require_residual_df()
        if self.resid is not None:
            return self.resid
        resid = self.controls.remove(self.controls.remove(self.y - self.null_mean))
        if self.is_rounding_error(norm(resid)):
            raise PerfectFitError(
                f"The controls fit the response {self.response!r} perfectly (it is constant, or a combination of "
                "them), so nothing is left to explain. Check that the response is not among the controls."
            )
        return resid

    def is_rounding_error(self, size: float) -> bool:
        """Whether residuals of this norm are zero for all that the response's digits can tell."""
        level = self.controls.level
        centred = self.y - level @ (level.T @ self.y)
        return size <= max(CONSTANT * (norm(self.y) + norm(self.null_mean)), _PERFECT * norm(centred))

    @cached_property
    def null_errors(self) -> NullErrors:
        return NullErrors(self.null_resid, self.controls, self.model.marginals)

    def observed(self, standardize: bool = True) -> Observed:
        return self.observed_in(self.geometry(standardize))

    def observed_in(self, geometry: Geometry) -> Observed:
        return Observed(geometry, self.null_errors.resid)

    def note_leverage_one(self, residualizer: Residualizer) -> None:
        fixed = residualizer.diagonal == 0
        if fixed.any():
            self.notes.add(
                f"Left out {plural(int(fixed.sum()), 'row')} of leverage one, where the residual is zero by "
                f"construction: {listing(self.row_labels[fixed])}."
            )

    def context(self) -> dict[str, object]:
        """The lines of a summary that say what was regressed on what."""
        names = self.names[list(self.geometries.values())[-1].kept]
        return {
            "Response": self.model.label(self.response),
            "Tested": f"{plural(len(names), 'column')}: {listing(names, 4)}",
            "Controls": listing(self.control_names, 4) or "none",
        }


def not_estimable(labels: pd.Index) -> NotApplicableError:
    return NotApplicableError(
        f"{listing(labels)} is not estimable: it involves columns that are aliased with each other or with absorbed "
        "effects. Ask for a combination that the data identify, such as a difference of levels, or drop a column."
    )
