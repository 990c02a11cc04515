"""What the robust intervals share: equations (1) to (8) of docs/derivations.rst, in units where σ̂ = 1.

The bias of y'Ay is Σ A[i, i] σ²[i], and σ̂² tr A removes it only if the variances are unrelated to that diagonal. The
Hadamard estimate of the variances (Cattaneo, Jansson and Newey 2018) removes it always, and leaves a hollow form.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..calibration.unbiased_form import (
    FactorForm,
    ProjectionForm,
    Spread,
    UnbiasedForm,
    projection_form,
    projection_units,
)
from ..geometry.projection import Projection
from ..geometry.residualizer import Residualizer
from ..geometry.units import Units
from ..question.full_fit import FullFit
from ..results.routine import Shorter
from ..shared.messages import listing, plural
from ..shared.types import FloatArray

# A possible bias of this many standard errors deserves a note, and so does an estimate this many times as noisy.
_NOTABLE_BIAS, _NOTABLE_PRICE = 0.25, 1.5
# The margin of (6), in standard errors, and the relative mean square of parts that are alike. They trade length for
# coverage where a few rows hold the variance. The study `ablation` varies them.
_MARGIN, _EVEN = 2.0, 10.0
# m₀ of (2). A row whose m is 0.001 would alone give e'De a standard deviation of 1000 σ². More damping shortens the
# intervals, and leaves more to the bound of (7). The study `ablation` varies it.
_DAMPING = 0.2

T = TypeVar("T")


def _shared(full: FullFit, name: str, inputs: list[np.ndarray], build: Callable[[], T]) -> T:
    """The methods of one summary share a decomposition, and with it what follows from the groups and these inputs."""
    memo = {} if full.geometry is None else full.geometry.memo
    parts = (full.design.pairs.partition, *inputs)
    key = (name, *(hashlib.sha1(part.tobytes(), usedforsecurity=False).digest() for part in parts))
    if key not in memo:
        memo[key] = build()
    return memo[key]


def with_margin(parts: FloatArray, floor: float, margins: float) -> float:
    """Equation (6): a variance from each unit's part t of it, raised by so many margins for its own noise."""
    estimate = max(float(parts.sum()), floor)
    # Where all units count alike, the floor makes up for the noise.
    if_alike = _EVEN * estimate**2 / max(len(parts), 100)
    standard_error = math.sqrt(max(float(parts @ parts) - if_alike, 0.0))
    return estimate + margins * _MARGIN * standard_error


@dataclass(frozen=True)
class Guarded:
    """The variance that judges a deviation `above` the candidate, and that for one below it.

    An error that the residuals miss makes a squared length too large and its variance too small at once, so the first
    is the larger.
    """

    above: float
    below: float

    def at(self, deviation: float) -> float:
        return self.above if deviation > 0 else self.below


@dataclass(frozen=True, eq=False)
class Corrected:
    """The bias and the variance of a squared length y'Ay, in units where σ̂ = 1."""

    full: FullFit
    form: UnbiasedForm
    spread: Spread
    # Each unit's part of the variance of the hollow form.
    parts: FloatArray
    # How many margins of (6) V₊ and V₋ have.
    margins: tuple[float, float] = (1.0, 0.0)

    @classmethod
    def of_coefficients(cls, full: FullFit, root: FloatArray) -> "Corrected":
        """Of ‖F'y‖² with F = Q @ root. The coefficients lean most on the rows that the residuals show least."""
        return replace(cls._of_factor(full, root), margins=(2.0, 0.5))

    @classmethod
    def _of_factor(cls, full: FullFit, root: FloatArray) -> "Corrected":
        """`root` has a row for each of the last columns of Q."""
        return cls._of(full, Units, [root], lambda units: FactorForm(units, root))

    @classmethod
    def of_fitted(cls, full: FullFit, beyond: Residualizer | None) -> "Corrected":
        """Of the sum of squares that the model fits, or that it fits `beyond` some controls."""
        whole = full.residualizer
        if not whole.factors or (beyond is not None and not isinstance(full.geometry, Projection)):
            return cls._of_factor(full, np.eye(whole.rank if beyond is None else len(full.scores)))
        key = [np.array([beyond is None])]
        return cls._of(full, projection_units, key, lambda units: projection_form(units, beyond, full.design.y))

    @classmethod
    def _of(
        cls, full: FullFit, make: Callable[..., Units], key: list[np.ndarray], build: Callable[[Units], UnbiasedForm]
    ) -> "Corrected":
        design = full.design
        resid = full.resid / math.sqrt(full.variance)
        checks = design.dependence.checks
        if design.dependence.dependent:
            checks.require_units(design.controls, design.notes, "a robust interval may cover too rarely")
        checks.check_residuals(full.resid, full.residualizer, None, design.notes)

        units = _shared(full, make.__name__, [], lambda: make(full.residualizer, design.pairs.partition, _DAMPING))
        # Equation (2): D, and from the same system the estimate of Ω.
        form = _shared(full, "form", key, lambda: build(units))
        covariance = _shared(full, f"covariance of {make.__name__}", [resid], lambda: units.covariance(resid))
        # Equation (4): each unit's part of 2 tr(CΩCΩ).
        spread = _shared(full, "spread", [*key, resid], lambda: form.spread(covariance))
        parts = _shared(full, "parts", [*key, resid], lambda: form.variances(spread))
        return cls(full, form, spread, parts)

    @property
    def bias(self) -> float:
        """e'De, or zero if its noise has made it negative."""
        return max(self.form.bias(self.spread.errors), 0.0)

    @cached_property
    def hollow(self) -> Guarded:
        """V₊ and V₋, the variance of ε'Cε with the floor (5), the margin (6) and the allowance (7)."""
        above, below = (with_margin(self.parts, self.form.equal_variance, count) for count in self.margins)
        return self.allowing_for_bias(Guarded(above, below))

    def allowing_for_bias(self, variance: Guarded) -> Guarded:
        """Equation (7): the bias that rows of leverage near one may hide.

        Such a row's variance is at least zero. It is hardly above the square of its response, or above 4 / m, where
        its residual would show it.
        """
        full, units = self.full, self.form.units
        response = full.design.null_resid / (full.scale * math.sqrt(full.variance))
        by_response = units.rotated(response[:, None])[:, 0] ** 2 + np.mean(response**2)
        by_residual = 4 * units.roots**2
        largest = np.minimum(by_response, by_residual)

        too_high = self.form.possible_bias(np.sqrt(largest))
        too_low = self.form.possible_bias(np.ones_like(largest))
        return Guarded(above=variance.above + max(too_high, too_low) ** 2, below=variance.below + too_low**2 / 4)

    def along(self, vector: FloatArray) -> tuple[float, float]:
        """Equation (8): v'Ωv / v'v for a vector of the model's space, at least one; and the factor of its margin."""
        blocks = self.form.units.hollow
        rotated = self.form.units.rotated(vector[:, None])
        parts = blocks.traces(blocks.outer(rotated, rotated), self.spread.errors) / max(float(vector @ vector), 1e-300)
        variance = max(float(parts.sum()), 1.0)
        return variance, with_margin(parts, 1.0, margins=0.5) / variance

    def add_notes(self, variance: float) -> None:
        """`variance` is that of the whole estimate under equal variances, in the units of this form."""
        design, form = self.full.design, self.form
        if form.unidentified > _NOTABLE_BIAS * math.sqrt(variance):
            hidden = np.count_nonzero(form.units.levels == 0) > np.count_nonzero(self.full.residualizer.diagonal == 0)
            nested = not form.units.hollow.singles and (hidden or isinstance(form, ProjectionForm))
            note_unidentified(self.full, nested=bool(nested))
        m = self.full.residualizer.diagonal
        price = form.noise
        if m[m > 0].min() < _DAMPING:
            price += self.hollow.above - form.equal_variance
        if price > (_NOTABLE_PRICE**2 - 1) * (variance - form.noise):
            rows = np.flatnonzero(m)[np.argsort(m[m > 0])[:3]]
            design.notes.add(
                Shorter(
                    f"Leverages reach {1 - m[rows[0]]:.3g} (rows {listing(design.row_labels[rows])}), so the residuals "
                    "say little of some errors, and a robust interval is much the longer. If the errors are "
                    "independent with equal variance, calibration='finite-sample' is shorter."
                )
            )


def note_unidentified(full: FullFit, nested: bool) -> None:
    design, fixed = full.design, full.residualizer.diagonal == 0
    if nested:
        design.notes.warn(
            "The model has effects that are nested in the clusters, which hide any error that a cluster's rows share. "
            "It is assumed that there is none: such an error counts as part of the effect."
        )
    elif fixed.any():
        design.notes.add(
            f"No residual shows the variance of {plural(int(fixed.sum()), 'row')} of leverage one "
            f"({listing(design.row_labels[fixed])}). It is assumed to be the average of the other rows'."
        )
    else:
        design.notes.add(
            "The design cannot tell some rows' variances apart, as with leverages near one, effects of two rows or few "
            "residual degrees of freedom. The estimate assumes that they are average, and the interval allows for more."
        )
