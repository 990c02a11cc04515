"""The question that the user asked, as arrays and the names to report them by."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..shared.messages import NotApplicableError, Notes, listing, plural
from ..shared.types import FloatArray, IntArray, UIntArray
from .block import Block, UnusableColumnError
from .effects import Effects
from .rank import CONSTANT, norm
from .residualizer import Residualizer
from .sample import Observed
from .spectrum import Emphasis, Geometry
from .tall import TallGeometry
from .wide import WideGeometry

# The controls fit the response perfectly if they leave this share of its centred norm.
_PERFECT = 1e-11


class NothingToTestError(NotApplicableError):
    """No tested column varies once the controls are removed."""


class BadColumnError(ValueError):
    """A tested column cannot be computed with, and the message names it."""


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """What the fit's `cov_type` says about the errors."""

    cov_type: str = "nonrobust"
    robust: bool = False
    clusters: IntArray | None = None
    labels: pd.Index | None = None
    # The rows are one time series, in order.
    serial: bool = False
    # The order of the autoregression that has been filtered out of it.
    lags: int = 0
    # Panels of time series or crossed clusters, which no calibration honours.
    unsupported: bool = False
    # The rows are sorted by the response, so that their order says nothing of the errors.
    sorted: bool = False
    # How to declare dependence in this kind of model.
    declare: str = ""

    @property
    def dependent(self) -> bool:
        return self.unsupported or self.serial or self.clusters is not None

    @property
    def independence(self) -> str:
        """What a robust interval assumes."""
        if self.clusters is None:
            return "independent errors, whose variances may differ"
        return f"independence between the {self.clusters.max() + 1} clusters, with any errors within them"


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a factorial design: a code for each row, and a label for each code."""

    codes: IntArray
    labels: list[object]


class Limits(NamedTuple):
    """A model other than a linear one of one response: what messages call it, and the calibrations that it has."""

    model: str
    calibrations: tuple[str, ...]


class Members(NamedTuple):
    """The columns of one set of a scan, and what reading it has found."""

    positions: IntArray
    testable: bool
    note: str


class Response(NamedTuple):
    """What one of several responses has for itself, under the names that a Design has for it."""

    response: str
    y: FloatArray
    controls: Residualizer
    whitener: FloatArray | None
    means: FloatArray | None = None
    steps: FloatArray | None = None
    turns: UIntArray | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """A response, the controls and the tested block, all whitened.

    For a generalized linear model, `family` is its name and `y` holds the residuals of the null fit.
    """

    response: str
    y: FloatArray
    controls: Residualizer
    control_names: list[object]
    block: Block
    names: pd.Index
    row_labels: pd.Index
    errors: ErrorModel = ErrorModel()
    cells: Cells | None = None
    value: FloatArray | None = None
    family: str | None = None
    # The fitted means of a generalized linear model's null fit.
    means: FloatArray | None = None
    # What takes a slope of `y` on the block to the scale of that model's linear predictor.
    link_unit: float = 1.0
    # For a response with two values, how far `y` would move if each row took the other one.
    steps: FloatArray | None = None
    # For one class of several: what is added to each row's coin, so that a draw puts the row in a single class.
    turns: UIntArray | None = None
    # Several responses or classes, which are tested together. The fields above then stand for the first. See `parts`.
    responses: tuple[Response, ...] = ()
    emphasis: Emphasis | None = None
    # Whether the block is outside the model, so that leaving out one of its columns changes no coefficient of the fit.
    added: bool = False
    # Whether a time series has been filtered and the residuals have been looked at, as a scan does once for all sets.
    checked: bool = False
    # The residual maker of the controls and the block together, if the block holds effects too large to decompose.
    whole: Residualizer | None = None
    notes: Notes = field(default_factory=Notes)
    # Decompositions by `standardize`. Designs with the same controls and block share this dictionary.
    geometries: dict[bool, Geometry] = field(default_factory=dict)

    @property
    def nobs(self) -> int:
        return len(self.y)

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
        errors, cells = self.errors, self.cells
        if errors.clusters is not None:
            used, codes = np.unique(errors.clusters[rows], return_inverse=True)
            errors = replace(errors, clusters=codes, labels=None if errors.labels is None else errors.labels[used])
        if cells is not None:
            codes, used = pd.factorize(cells.codes[rows])
            cells = Cells(codes, [cells.labels[code] for code in used])
        return replace(
            self,
            y=self.y[rows],
            controls=self.controls.on_rows(rows),
            block=self.block.subset(rows),
            row_labels=self.row_labels[rows],
            errors=errors,
            cells=cells,
            means=None if self.means is None else self.means[rows],
            steps=None if self.steps is None else self.steps[rows],
            geometries={},
        )

    def take(self, columns: IntArray) -> "Design":
        """The test that some of the block's coefficients are zero, with the same controls."""
        block, names = self.block.take(columns), self.names[columns]
        emphasis, notes = self.emphasis and self.emphasis.take(columns), Notes(self.notes)
        return replace(self, block=block, names=names, value=None, emphasis=emphasis, notes=notes, geometries={})

    def decompose(self, standardize: bool = True) -> Geometry:
        """The block's geometry, even if nothing of it is left."""
        if self.whole is not None:
            raise NotApplicableError(
                "Absorbed effects of this size can be tested with hd_global_test(), and measured with fve_ci(), "
                "snr_ci(), signal_strength_ci() and variance_components(). This method needs each coefficient."
            )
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

    def left_out(self, columns: IntArray) -> str:
        weightless = self.emphasis is not None and not self.emphasis.roots[columns].all()
        cause = "of weight zero, " * weightless + "constant or aliased with the controls"
        return f"Left out {plural(len(columns), 'column')}, {cause}: {listing(self.names[columns])}."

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

    @cached_property
    def null_mean(self) -> FloatArray:
        """The tested block times the coefficients of the null hypothesis, unless a null fit has taken it out."""
        if self.value is None or self.family is not None:
            return np.zeros(self.nobs)
        try:
            return self.block.times(self.value)
        except UnusableColumnError as error:
            raise self.unusable(error.column) from None

    def require_residual_df(self) -> None:
        if self.controls.df < 2:
            raise NotApplicableError(
                f"The controls have rank {self.controls.rank} on {self.nobs} rows, so they fit the response perfectly "
                "or leave a single degree of freedom. Keep fewer controls: fit the small model and pass the rest as "
                "add=, or name the few to keep in controls=."
            )

    @cached_property
    def null_resid(self) -> FloatArray:
        """The residuals under the null hypothesis."""
        self.require_residual_df()
        resid = self.controls.remove(self.controls.remove(self.y - self.null_mean))
        if self.is_rounding_error(norm(resid)):
            raise NotApplicableError(
                f"The controls fit the response {self.response!r} perfectly (it is constant, or a combination of "
                "them), so nothing is left to explain. Check that the response is not among the controls."
            )
        return resid

    def is_rounding_error(self, size: float) -> bool:
        """Whether residuals of this norm are zero for all that the response's digits can tell."""
        level = self.controls.level
        centred = self.y - level @ (level.T @ self.y)
        return size <= max(CONSTANT * (norm(self.y) + norm(self.null_mean)), _PERFECT * norm(centred))

    def observed(self, standardize: bool = True) -> Observed:
        return Observed(self.geometry(standardize), self.null_resid / norm(self.null_resid))

    def note_leverage_one(self, residualizer: Residualizer) -> None:
        fixed = residualizer.diagonal == 0
        if fixed.any():
            self.notes.add(
                f"Left out {plural(int(fixed.sum()), 'row')} of leverage one, where the residual is zero by "
                f"construction: {listing(self.row_labels[fixed])}."
            )

    def context(self) -> dict[str, object]:
        """The lines of a summary that say what was regressed on what."""
        names = self.names if self.whole is not None else self.names[next(iter(self.geometries.values())).kept]
        return {
            "Response": self.response if self.family is None else f"{self.response} ({self.family})",
            "Tested": f"{plural(len(names), 'column')}: {listing(names, 4)}",
            "Controls": listing(self.control_names, 4) or "none",
        }


@dataclass(frozen=True, eq=False)
class Panel:
    """A whitened response, its whole model as sparse equations, and the positions of some terms' coefficients."""

    response: str
    y: FloatArray
    effects: Effects
    factors: dict[Hashable, IntArray]
    terms: dict[Hashable, IntArray]
    row_labels: pd.Index
    errors: ErrorModel
    notes: Notes


def geometry_of(
    block: Block, controls: Residualizer, standardize: bool = True, emphasis: Emphasis | None = None
) -> Geometry:
    """Through the Gram matrix of the block's smaller side."""
    kind = TallGeometry if block.shape[1] < controls.df else WideGeometry
    return kind(block, controls, standardize, emphasis)


def binary_steps(response: FloatArray, whitener: FloatArray | None) -> FloatArray | None:
    """`Design.steps` for a response before whitening."""
    low, high = response.min(), response.max()
    if low == high or (whitener is not None and whitener.ndim == 2) or ((response > low) & (response < high)).any():
        return None
    return (low + high - 2 * response) * (1.0 if whitener is None else whitener)
