"""The coefficients of two fits, matched by name, with their joint covariance."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..geometry.rank import norm
from ..question.design import Design
from ..shared.messages import Notes, listing
from ..shared.types import FloatArray, IntArray
from .coefficients import Coefficients
from .options import EQUAL_VARIANCE, IntervalOptions


@dataclass(frozen=True, eq=False)
class Pair:
    """Two coefficient vectors, each in its own `units`, whose errors are root @ z for standard normal z.

    Two responses on the same design are `paired`, and their z then have the given `correlation`.
    """

    b: tuple[FloatArray, FloatArray]
    roots: tuple[FloatArray, FloatArray]
    units: tuple[float, float]
    df: tuple[int, int]
    paired: bool
    correlation: float
    nobs: int
    context: dict[str, object]
    notes: Notes
    fits: tuple[Coefficients, Coefficients]
    # Each fit's eigenvectors of (X'X)⁻¹, in the first one's order of columns.
    directions: tuple[FloatArray, FloatArray]

    @classmethod
    def of(cls, designs: tuple[Design, Design], options: IntervalOptions, purpose: str) -> "Pair":
        first, second = (Coefficients.of(design, options, purpose) for design in designs)
        unmatched = [
            *first.names.difference(second.names, sort=False),
            *second.names.difference(first.names, sort=False),
        ]
        if unmatched:
            raise ValueError(
                f"The two fits are matched by column name, and only one of them has {listing(unmatched)}. Fit the "
                "same columns, or name the common ones in terms=."
            )
        order = second.names.get_indexer(first.names)
        notes = designs[0].notes
        notes += [note for note in designs[1].notes if note not in notes]
        b, units = (first.values / first.unit, (second.values / second.unit)[order]), (first.unit, second.unit)
        directions, correlation = (first.inverse.directions, second.inverse.directions[order]), None
        if (rows := _same_rows(first, second, order, notes)) is None:
            second = replace(second, full=replace(second.full, design=replace(designs[1], notes=notes)))
        else:
            first, second = _on_one_design(first, second, rows)
            directions = directions[0], directions[0]
            resid = [fit.full.resid / norm(fit.full.resid) for fit in (first, second)]
            correlation = float(np.clip(resid[0] @ resid[1], -1, 1))
            notes.add(
                f"The fits share their design, so the correlation of their errors ({correlation:.3g}) is allowed for."
            )
        context = designs[0].context()
        context["Response"] = (
            f"{designs[0].response} ({designs[0].nobs} rows), {designs[1].response} ({designs[1].nobs} rows)"
        )
        return cls(
            b=b,
            roots=(directions[0] * np.sqrt(first.g), directions[1] * np.sqrt(second.g)),
            units=units,
            df=(first.full.df, second.full.df),
            paired=correlation is not None,
            correlation=correlation or 0.0,
            nobs=designs[0].nobs + (designs[1].nobs if correlation is None else 0),
            context=context,
            notes=notes,
            fits=(first, second),
            directions=directions,
        )

    def assumptions(self, options: IntervalOptions) -> str:
        samples = "two responses on the same rows" if self.paired else "two independent samples"
        errors = (
            "; and ".join(dict.fromkeys(fit.full.design.dependence.assumption for fit in self.fits)) * options.robust
        )
        return f"{samples}; within each, {errors or f'{EQUAL_VARIANCE}, nearly normal'}"

    def covariance(self, i: int, j: int) -> FloatArray:
        """The robust estimate of the covariance between the errors of b[i] and b[j]."""
        corrected = self.fits[i].corrected
        if i != j and not self.paired:
            return np.zeros_like(corrected.spread.scores)
        resid = [fit.full.resid / np.sqrt(fit.full.variance) for fit in self.fits]
        spread = corrected.spread if i == j else corrected.form.spread(corrected.form.units.covariance(*resid))
        return self.directions[i] @ spread.scores @ self.directions[j].T

    def overlap(self) -> float:
        """How many times tr(V₁V₂) is its value under equal variances, and at least one."""
        robustly = float(np.sum(self.covariance(0, 0) * self.covariance(1, 1)))
        return max(robustly / float(np.sum((self.roots[0].T @ self.roots[1]) ** 2)), 1.0)


def _on_one_design(first: Coefficients, second: Coefficients, rows: IntArray) -> tuple[Coefficients, Coefficients]:
    """The first fit, and a copy with the second one's residuals. Clusters that either declares hold for both."""
    design, other = first.full.design, second.full.design.dependence.on_rows(rows)
    if other.dependent and not design.dependence.dependent:
        design = replace(design, dependence=other)
    elif (
        other.dependent
        and len({pd.factorize(d.pairs(len(rows)).coarsest)[0].tobytes() for d in (other, design.dependence)}) > 1
    ):
        design.notes.warn("The two fits share their rows but not their clusters, and those of the first are used.")
    fits = (replace(first.full, design=design, resid=resid) for resid in (first.full.resid, second.full.resid[rows]))
    return replace(first, full=next(fits)), replace(first, full=next(fits))


def _same_rows(first: Coefficients, second: Coefficients, order: IntArray, notes: Notes) -> IntArray | None:
    """The second fit's row for each of the first's, if the two have the same design row for row."""
    designs = first.full.design, second.full.design
    probe = np.cos(np.arange(len(order)) + 1.0)
    # One combination of the columns is a fingerprint of each row.
    rows = []
    for fit, design, positions in zip((first, second), designs, (np.arange(len(order)), order), strict=True):
        weights = np.zeros(len(design.names))
        weights[np.flatnonzero(fit.geometry.kept)[positions]] = probe / first.geometry.norms[first.geometry.kept]
        rows.append(design.block.times(weights))
    shared = designs[0].row_labels.intersection(designs[1].row_labels)
    if not len(shared) or not (designs[0].row_labels.is_unique and designs[1].row_labels.is_unique):
        same_index = designs[0].row_labels.equals(designs[1].row_labels)
        left = right = np.arange(designs[0].nobs if same_index else 0)
    else:
        left, right = (design.row_labels.get_indexer(shared) for design in designs)
    same = np.isclose(rows[0][left], rows[1][right], rtol=1e-9, atol=0)
    if not len(same) or not same.all():
        return None
    if len(same) == designs[0].nobs == designs[1].nobs and first.full.df == second.full.df:
        positions = right[np.argsort(left)]
        resid = second.full.resid[positions] / norm(second.full.resid)
        if norm(first.full.residualizer.remove(resid) - resid) < 1e-6:
            return positions
    notes.warn(
        f"The two fits share {len(same)} rows but not their whole design, and are treated as independent samples. "
        "If their errors are correlated, fit both on the same rows and columns."
    )
    return None
