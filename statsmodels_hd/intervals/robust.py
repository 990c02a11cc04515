"""What the robust intervals share: a fit's estimated error covariance, and the notes on what it had to assume."""

import hashlib
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..calibration.serial import note_autocorrelation
from ..calibration.unbiased_form import Spread, UnbiasedForm
from ..calibration.units import Units
from ..calibration.wild import FEW_UNITS
from ..geometry.full_fit import FullFit
from ..geometry.residualizer import Residualizer
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray

# A possible bias of this many standard errors deserves a note, and so does an estimate this many times as noisy.
_NOTABLE_BIAS, _NOTABLE_PRICE = 0.25, 1.5
# Margins in standard errors, chosen by simulation, and the relative mean square of parts that are alike.
_ABOVE, _BELOW, _EVEN = 2.0, 0.5, 10.0
# A row whose m is 0.001 would alone give e'De a standard deviation of 1000 σ². Below this m, a bound serves better.
_FAINT = 0.1
_KEPT = 6
_known: WeakKeyDictionary[Residualizer, dict[Hashable, Any]] = WeakKeyDictionary()

T = TypeVar("T")


def _shared(full: FullFit, name: str, inputs: Sequence[np.ndarray], build: Callable[[], T]) -> T:
    """Calls that share a decomposition share what follows from it, the clusters and these inputs."""
    known, clusters = _known.setdefault(full.residualizer, {}), full.design.errors.clusters
    parts = [*inputs, np.empty(0) if clusters is None else clusters]
    key = (
        name,
        *((part.shape, hashlib.sha1(part.tobytes(), usedforsecurity=False).digest()) for part in parts),
    )
    found = known[key] = known.pop(key) if key in known else build()
    for oldest in list(known)[:-_KEPT]:
        known.pop(oldest, None)
    return found


def units_of(full: FullFit, *, bounded: bool) -> Units:
    """If `bounded`, the caller allows for what faint rows hide."""
    clusters = full.design.errors.clusters
    if clusters is not None and not clusters.any():
        raise NotApplicableError(
            "The robust calibration needs several clusters, and the fit has one. Check its groups."
        )
    return _shared(full, "units", [np.array([bounded])], lambda: Units(full.residualizer, clusters, _FAINT * bounded))


@dataclass(frozen=True)
class Guarded:
    """An estimated variance, raised for its own noise. The value under equal variances is its floor.

    An error that the residuals miss makes a squared length too large and its variance too small at once, so a
    deviation `above` the candidate needs the larger margin.
    """

    above: float
    below: float

    @classmethod
    def of(cls, parts: FloatArray, floor: float) -> "Guarded":
        """From each unit's part of it."""
        estimate = max(float(parts.sum()), floor)
        # Where all units count alike, the floor makes up for the noise.
        error = 2 * math.sqrt(max(float(parts @ parts) - _EVEN * estimate**2 / max(len(parts), 100), 0.0))
        return cls(estimate + _ABOVE * error, estimate + _BELOW * error)

    def at(self, deviation: float) -> float:
        return self.above if deviation > 0 else self.below


@dataclass(frozen=True, eq=False)
class Corrected:
    """The bias and the variance of ‖F'y‖², with F = Q @ root, in units where σ̂ = 1."""

    full: FullFit
    form: UnbiasedForm
    spread: Spread
    # Each unit's part of the variance of the hollow form.
    parts: FloatArray

    @classmethod
    def of(cls, full: FullFit, root: FloatArray) -> "Corrected":
        """`root` has a row for each of the last columns of Q."""
        units, design = units_of(full, bounded=True), full.design
        note_autocorrelation(design, full.resid, full.residualizer)
        if units.clusters is not None and units.clusters.max() + 1 < FEW_UNITS:
            design.notes.warn(f"With only {units.clusters.max() + 1} clusters, a robust interval may cover too rarely.")
        root, resid = (
            np.pad(root, ((units.basis.shape[1] - len(root), 0), (0, 0))),
            full.resid / math.sqrt(full.variance),
        )
        form = _shared(full, "form", [root], lambda: UnbiasedForm(units, root))
        covariance = _shared(full, "covariance", [resid], lambda: units.covariance(resid))

        def spread_and_parts() -> tuple[Spread, FloatArray]:
            spread = form.spread(covariance)
            return spread, form.variances(spread, spread)

        return cls(full, form, *_shared(full, "spread", [root, resid], spread_and_parts))

    @property
    def bias(self) -> float:
        """e'De, or zero if its noise has made it negative."""
        return max(self.form.bias(self.spread.errors), 0.0)

    @cached_property
    def hollow(self) -> Guarded:
        """The variance of the hollow part, and an allowance for the bias that faint rows may hide.

        Such a row's variance is at least zero. It is hardly above the square of its response, or above 4 / m, where
        its residual would show it.
        """
        full, form, units = self.full, self.form, self.form.units
        found = Guarded.of(self.parts, form.equal_variance)
        response = full.design.null_resid[:, None] / (full.scale * math.sqrt(full.variance))
        most = np.minimum(units.turned(response)[:, 0] ** 2 + np.mean(response**2), 4 * units.roots**2)
        above, below = (form.possible_bias(np.sqrt(variances)) for variances in (most, np.ones_like(most)))
        return Guarded(found.above + max(above, below) ** 2, found.below + below**2 / 4)

    def margin(self, direction: FloatArray) -> float:
        """What the variance of the scores along a direction is multiplied by for its own noise."""
        units = self.form.units
        weights = units.basis @ (self.form.root @ direction)[:, None]
        parts = units.hollow.traces(units.hollow.outer(weights, weights), self.spread.errors)
        floor = max(float(np.sum(weights**2)), 1e-300)
        return Guarded.of(parts / floor, 1.0).below / max(float(parts.sum()) / floor, 1.0)

    def add_notes(self, variance: float) -> None:
        """`variance` is that of the whole estimate under equal variances, in the units of this form."""
        design, form = self.full.design, self.form
        if form.unidentified > _NOTABLE_BIAS * math.sqrt(variance):
            hidden = np.count_nonzero(form.units.levels == 0) > np.count_nonzero(self.full.residualizer.diagonal == 0)
            note_unidentified(self.full, nested=bool(hidden) and form.units.clusters is not None)
        levels = self.full.residualizer.diagonal
        price = form.noise + (self.hollow.above - form.equal_variance) * (levels[levels > 0].min() < _FAINT)
        if price > (_NOTABLE_PRICE**2 - 1) * (variance - form.noise):
            rows = np.flatnonzero(levels)[np.argsort(levels[levels > 0])[:3]]
            design.notes.add(
                f"Leverages reach {1 - levels[rows[0]]:.3g} (rows {listing(design.row_labels[rows])}), so the "
                "residuals say little of some errors, and a robust interval is much the longer. If the errors are "
                "independent with equal variance, calibration='finite-sample' is shorter."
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
