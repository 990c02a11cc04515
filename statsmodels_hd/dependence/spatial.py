"""Errors that may be correlated between rows that lie near each other.

Conley's (1999) variance of an estimate a'y is V = Σ k[i, j] a[i] e[i] a[j] e[j], with Bartlett's kernel k of the
distance. Like CR0 it is biased down and noisy, and Bell and McCaffrey's (2002) cure carries over. Under a working
covariance Ω, let B = K diag(a) MΩM diag(a). The variance is then V a'Ωa / tr B, on tr(B)² / tr(B²) degrees of freedom.

The tests whiten the rows by Ω, and then treat compact regions as clusters, for what Ω has missed. Whitening alone, or
regions alone, reject far too often.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..geometry.effects import dummies
from ..geometry.forms import Forms
from ..geometry.locations import Locations
from ..geometry.pairs import Neighbours
from ..geometry.residualizer import Residualizer
from ..shared.memory import slices
from ..shared.messages import Notes, about, listing
from ..shared.progress import tracked
from ..shared.types import BoolArray, FloatArray, IntArray
from .base import Dependence, Variances, Whitener
from .checks import Checks, SpatialChecks
from .clustered import Clustered
from .cr2 import cr2
from .law import Law, NullErrors, Terms
from .working_field import FieldUnits, WorkingField

# The default cutoff holds this share of the pairs of sites. A larger one lengthens the intervals under independence,
# and a smaller one leans more on Ω. The study `spatial` varies it.
_SHARE = 0.2
# The regions are this many over that share: 25 by default. More have more power, and lean more on Ω. The study
# `spatial` varies it.
_REGIONS = 5.0
# Where the rows that share a site cannot be told apart by period, the regions are so many times fewer.
_FEWER = 3.0
# The kernel moves no site by more than the cutoff over this. That bounds the pairs for each, however dense they are.
_CELLS_PER_CUTOFF = 8
# The traces are means over so many draws from Ω, in runs of that length. They leave a standard error wrong by about 1%.
_PROBES, _RUN = 400, 50


@dataclass(frozen=True, eq=False)
class Regions(Clustered):
    """What the whitening leaves."""

    @property
    def assumption(self) -> str:
        return f"spatial errors that are independent between {len(self.labels)} regions after whitening"


@dataclass(frozen=True, eq=False)
class Spatial(Dependence):
    locations: Locations = field(kw_only=True)
    cutoff: float = field(kw_only=True)
    # Each row's period, if each period has a field of its own.
    periods: IntArray | None = field(default=None, kw_only=True)

    kind = "spatial"
    tests_estimates = False

    @classmethod
    def of(cls, locations: Locations, cutoff: float | None, periods: IntArray | None) -> "Spatial":
        return cls("spatial", locations=locations, cutoff=cutoff or locations.quantile(_SHARE), periods=periods)

    @property
    def assumption(self) -> str:
        return "errors whose correlation fades with the distance, beyond the cutoff about as a fitted exponential does"

    @property
    def checks(self) -> Checks:
        return SpatialChecks(self.locations.codes)

    def on_rows(self, rows: IntArray) -> "Spatial":
        periods = None if self.periods is None else self.periods[rows]
        return replace(self, locations=self.locations.on_rows(rows), periods=periods)

    @cached_property
    def _scale(self) -> float:
        return self.locations.quantile(_SHARE)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.locations, self.cutoff, min(self.cutoff, self._scale) / _CELLS_PER_CUTOFF)

    def pairs(self, nobs: int) -> Neighbours:
        return self._neighbours

    @cached_property
    def _units(self) -> FieldUnits:
        points, sites = self.locations.principal, self.locations.codes
        if self.periods is None:
            return FieldUnits(points, sites, self._scale)
        # A further coordinate puts the periods out of each other's reach.
        keys, codes = np.unique(self.periods * len(points) + sites, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(keys))
        period, site = np.divmod(keys[order], len(points))
        apart = 1e3 * self.locations.quantile(1.0)
        return FieldUnits(np.column_stack([points[site], apart * period]), np.argsort(order)[codes], self._scale)

    @property
    def _unknown_periods(self) -> bool:
        """Whether the rows may be those of a panel, whose periods have fields that no whitening reaches."""
        return self.periods is None and len(self.locations.codes) >= 2 * len(self.locations.points)

    @cached_property
    def regions(self) -> Regions:
        share = self.locations.share_within(self.cutoff)
        count = round(_REGIONS / max(share, 1 / len(self.locations.points)) / (_FEWER if self._unknown_periods else 1))
        codes = self.locations.regions(count)[self.locations.codes]
        labels = pd.Index([f"region {at + 1}" for at in range(codes.max() + 1)])
        return Regions(self.cov_type, source=self.source, codes=codes, labels=labels)

    def _describe(self, reach: float) -> str:
        unit = " km" if self.locations.on_earth else ""
        found = f"have a fitted range of {reach:.4g}{unit}" if reach else "show no spatial correlation"
        return f"The cutoff is {self.cutoff:.4g}{unit}, and the residuals {found}."

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[Whitener, Dependence]:
        model = self._units.model(resid / np.abs(resid).max())
        notes.add(
            f"{self._describe(model.field.reach)} The test treats {len(self.regions.labels)} regions as clusters."
        )
        if self._unknown_periods:
            notes.add(
                "Rows share their locations, and the regions are few in case each period has spatial shocks of its "
                "own. Spatial(..., time=periods) is safer for a panel, and has more power. If the rows are all of one "
                "time, give it a constant."
            )
        return model.whitener if model.field.reach else None, self.regions

    def laws(
        self, null: NullErrors, forms: Forms, skewed: Callable[[], BoolArray], notes: Sequence[Notes]
    ) -> list[tuple[Law | Terms, ...]]:
        return self.regions.laws(null, forms, skewed, notes)

    def score_pvalues(self, null: NullErrors, columns: FloatArray, bias: FloatArray | float = 0.0) -> FloatArray:
        return self.regions.score_pvalues(null, columns, bias)

    def score_variances(self, null: NullErrors, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.regions.score_variances(null, columns)

    def variances(
        self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray, names: pd.Index, notes: Notes
    ) -> Variances:
        """At least a quarter of that with the sites as clusters, since Bartlett's kernel may give less than zero."""
        self.checks.require_units(residualizer, notes, "the intervals are long, and may still cover too rarely")
        by_site, _, hidden = cr2(residualizer, self.locations.codes, weights, resid)
        found = np.array([self._of_response(residualizer, weights, each) for each in resid])
        variance, df, reach = np.maximum(found[:, 0], by_site / 4), found[:, 1], float(found[:, 2].max())
        if hidden.any():
            variance[:, hidden] = df[:, hidden] = np.nan
            notes.add(
                about(
                    names[hidden],
                    f"A single location carries the coefficients of {listing(names[hidden])}. Such an effect cannot be "
                    "told from that location's errors, and has no standard error.",
                )
            )
        notes.add(self._describe(reach))
        return Variances(variance, df, "corrected conley", {"cutoff": self.cutoff, "range": reach})

    def _of_response(self, residualizer: Residualizer, weights: FloatArray, resid: FloatArray) -> FloatArray:
        """Each estimate's variance, its degrees of freedom, and the range of its working model.

        An estimate that compares the rows within units reads no field of their means. Its model is of its own scores.
        """
        found, units = np.empty((3, weights.shape[1])), self._units
        within = units.share_between(weights) < 0.5
        groups: list[tuple[FloatArray | None, IntArray]] = [(None, np.flatnonzero(~within))] * (not within.all())
        groups += [(weights[:, at], np.array([at])) for at in np.flatnonzero(within)]
        for direction, columns in groups:
            model, own = units.model(resid, direction), weights[:, columns]
            trace, trace_of_square = self._traces(model, residualizer, own, resid)
            conley = self._neighbours.variance_of_sums(own * resid[:, None])
            found[0, columns] = conley * model.variances(own) / trace
            found[1, columns] = np.clip(trace**2 / trace_of_square, 1, residualizer.df)
            found[2, columns] = model.field.reach
        return found

    def _traces(
        self, model: WorkingField, residualizer: Residualizer, weights: FloatArray, resid: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """For the scores s and t of two draws from Ω, s'Ks has the mean tr B, and (s'Kt)² the mean tr B²."""
        rng, neighbours = np.random.default_rng(0), self._neighbours
        # The draws go to the rows in the order of their units and values, whatever order those came in.
        places = np.argsort(np.lexsort([resid.astype(np.float32), self._units.codes]))
        sums = [dummies(neighbours.cells, column).T for column in weights.T]
        own, crossed = np.zeros((2, weights.shape[1]))
        for _ in tracked(slices(_PROBES, _RUN), _PROBES, "probes"):
            signs = 2.0 * rng.integers(0, 2, (len(resid), _RUN), dtype=np.int8)[places] - 1
            drawn = np.ascontiguousarray(residualizer.remove(model.of_shocks(signs).T).T)
            for at, by_cell in enumerate(sums):
                scores = by_cell @ drawn
                products = scores.T @ (neighbours.kernel @ scores)
                own[at] += np.trace(products)
                crossed[at] += np.sum(products**2) - np.sum(np.diag(products) ** 2)
        return (own / _PROBES).clip(1e-300), (crossed / (_PROBES * (_RUN - 1))).clip(1e-300)
