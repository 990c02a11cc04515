"""The coefficients of two fits, matched by name, with their joint covariance."""

from dataclasses import dataclass

import numpy as np

from ..geometry.design import Design
from ..geometry.projection import norm
from ..shared.messages import Notes, listing
from ..shared.types import FloatArray
from .coefficients import Coefficients
from .options import EQUAL_VARIANCE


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

    @classmethod
    def of(cls, designs: tuple[Design, Design], purpose: str) -> "Pair":
        first, second = (Coefficients.of(design, purpose) for design in designs)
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
        roots = [fit.inverse.directions * np.sqrt(fit.g) for fit in (first, second)]
        notes = Notes(dict.fromkeys([*designs[0].notes, *designs[1].notes]))
        correlation = _error_correlation(first, second, order, notes)
        context = designs[0].context(first.geometry)
        context["Response"] = (
            f"{designs[0].response} ({designs[0].nobs} rows), {designs[1].response} ({designs[1].nobs} rows)"
        )
        return cls(
            b=(first.values / first.unit, (second.values / second.unit)[order]),
            roots=(roots[0], roots[1][order] if correlation is None else roots[0]),
            units=(first.unit, second.unit),
            df=(first.full.df, second.full.df),
            paired=correlation is not None,
            correlation=correlation or 0.0,
            nobs=designs[0].nobs + (designs[1].nobs if correlation is None else 0),
            context=context,
            notes=notes,
        )

    @property
    def assumptions(self) -> str:
        samples = "two responses on the same rows" if self.paired else "two independent samples"
        return f"{samples}; within each, {EQUAL_VARIANCE}, nearly normal"


def _error_correlation(first: Coefficients, second: Coefficients, order: np.ndarray, notes: Notes) -> float | None:
    """The correlation of the errors, if the two fits have the same design row for row; otherwise None."""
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
        resid = np.empty(len(same))
        resid[left] = second.full.resid[right] / norm(second.full.resid)
        if norm(first.full.projection.remove(resid) - resid) < 1e-6:
            correlation = float(np.clip(resid @ first.full.resid / norm(first.full.resid), -1, 1))
            notes.add(
                f"The fits share their design, so the correlation of their errors ({correlation:.3g}) is allowed for."
            )
            return correlation
    notes.warn(
        f"The two fits share {len(same)} rows but not their whole design, and are treated as independent samples. "
        "If their errors are correlated, fit both on the same rows and columns."
    )
    return None
