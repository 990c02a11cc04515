"""What a model knows of each row's own error: nothing, that its shape follows the mean, or its whole law."""

from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from scipy import special

from ..geometry.rank import norm, row_products
from ..geometry.residualizer import Residualizer
from ..shared.types import FloatArray, IntArray, UIntArray
from .two_point import TwoPoint, binary_law

M = TypeVar("M", bound="Marginals")


class RowValues(NamedTuple):
    """The fields of a `RowLaw` that the model decides."""

    values: TwoPoint
    levels: FloatArray | float = 1.0
    slopes: FloatArray | None = None
    offsets: UIntArray | None = None


@dataclass(frozen=True, eq=False)
class Marginals:
    """Errors of any shape. Every field of a subclass has an entry for each row."""

    # Whether the model gives their whole law, so that no skewness or tail has to be estimated.
    known: ClassVar[bool] = False

    @staticmethod
    def of(response: FloatArray, whitener: FloatArray | None) -> "Marginals":
        """Those of a linear model's response, before whitening."""
        low, high = response.min(), response.max()
        if low == high or ((response > low) & (response < high)).any():
            return Marginals()
        binary = Binary(low + high - 2 * response)
        if whitener is None:
            return binary
        return Binary(binary.steps * whitener) if whitener.ndim == 1 else binary.mixed()

    def on_rows(self: M, rows: IntArray) -> M:
        return replace(self, **{each.name: getattr(self, each.name)[rows] for each in fields(self)})

    def mixed(self) -> "Marginals":
        """What is still known after a whitener that mixes the rows."""
        return self

    def of_pearson(self, means: FloatArray, precision: FloatArray) -> "Marginals":
        """Those of the residuals from these fitted means, times `precision`."""
        return FollowingMeans(means)

    def row_values(self, raw: FloatArray, controls: Residualizer, power: float) -> RowValues:
        """The two values of each row's error, in units of the norm of the residuals `raw`: ±e / m^power."""
        errors = controls.leveled(raw / norm(raw), power)
        return RowValues(TwoPoint.symmetric(errors), controls.diagonal ** (2 * power - 1))

    def shape_index(self, controls: Residualizer, errors: FloatArray) -> FloatArray | None:
        """What the errors' shape changes with: their size as the controls predict it, if they do at the 0.1% level."""
        if controls.rank == controls.has_level:
            return None
        sizes = np.abs(errors)
        from_other_rows = sizes - controls.leveled(controls.remove(sizes), 1.0)
        varying = controls.diagonal > 0
        first = from_other_rows[varying] - from_other_rows[varying].mean()
        second = sizes[varying] - sizes[varying].mean()
        correlation = first @ second / (norm(first) * norm(second) or 1.0)
        return from_other_rows if special.ndtr(-correlation * np.sqrt(controls.df)) < 1e-3 else None

    def variances(self, resid: FloatArray, controls: Residualizer) -> FloatArray:
        """Each row's own, as HC2 has it."""
        return controls.leveled(resid) ** 2

    def slope_bounds(self, resid: FloatArray, columns: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
        """For each column's least-squares slope, an interval from the errors' law alone. Without one it is empty."""
        return np.full(columns.shape[1], np.inf), np.full(columns.shape[1], -np.inf)


@dataclass(frozen=True, eq=False)
class FollowingMeans(Marginals):
    """Errors whose shape changes with the fitted means of a nonlinear model."""

    means: FloatArray

    def shape_index(self, controls: Residualizer, errors: FloatArray) -> FloatArray:
        return self.means


@dataclass(frozen=True, eq=False)
class Binary(Marginals):
    """A response with two values. A row's residual would move by its entry of `steps` if it took the other one."""

    steps: FloatArray

    known = True

    def mixed(self) -> Marginals:
        return Marginals()

    def of_pearson(self, means: FloatArray, precision: FloatArray) -> Marginals:
        return FittedBinary(self.steps * precision, means)

    def row_values(self, raw: FloatArray, controls: Residualizer, power: float) -> RowValues:
        scale = norm(raw)
        law = binary_law(raw / scale, self.steps / scale)
        values = TwoPoint(controls.leveled(law.own), controls.leveled(law.partner))
        return RowValues(values, slopes=law.own + law.partner)

    def variances(self, resid: FloatArray, controls: Residualizer) -> FloatArray:
        return np.abs(resid * (resid + self.steps))

    def slope_bounds(self, resid: FloatArray, columns: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Wilson's (1927): the b with (x'e - b)² ≤ z² Σx²μ(1 - μ), where μ(1 - μ) is -r(r + step) for r = e - bx."""
        slopes = resid @ columns
        z2 = special.ndtri(alpha / 2) ** 2
        squares = columns**2
        constant = slopes**2 + z2 * (resid * (resid + self.steps)) @ squares
        linear = slopes + z2 * (resid + self.steps / 2) @ (squares * columns)
        quadratic = 1 + z2 * row_products(squares.T)
        reach = np.sqrt((linear**2 - quadratic * constant).clip(0))
        return (linear - reach) / quadratic, (linear + reach) / quadratic


@dataclass(frozen=True, eq=False)
class FittedBinary(Binary):
    """The Pearson residuals of a nonlinear model of such a response."""

    means: FloatArray

    def mixed(self) -> Marginals:
        return FollowingMeans(self.means)

    def row_values(self, raw: FloatArray, controls: Residualizer, power: float) -> RowValues:
        """Removing the controls leaks noise into a drawn residual, which a steep slope magnifies.

        The residual of a nonlinear fit near the edge of its range has no such noise, so the slopes are damped.
        """
        found = super().row_values(raw, controls, power)
        assert found.slopes is not None
        leaked = (1 - controls.diagonal) * controls.nobs * found.slopes**2
        return found._replace(slopes=found.slopes / (1 + leaked))

    def slope_bounds(self, resid: FloatArray, columns: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Its slopes are not those of least squares."""
        return Marginals().slope_bounds(resid, columns, alpha)


@dataclass(frozen=True, eq=False)
class OneClass(FittedBinary):
    """One class of several. `offsets` are added to the rows' uniforms, so that a draw puts a row in a single class."""

    offsets: UIntArray

    def row_values(self, raw: FloatArray, controls: Residualizer, power: float) -> RowValues:
        return super().row_values(raw, controls, power)._replace(offsets=self.offsets)
