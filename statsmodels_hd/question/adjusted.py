"""A question that is asked given further controls, too many to remove exactly."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.spectrum import Geometry, map_columns
from ..shared.memory import require
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray
from .design import Design


@dataclass(frozen=True, eq=False)
class Adjusted:
    """Both designs have the same response and the model's own controls. The block of `further` is `adjust`."""

    design: Design
    further: Design

    def of_one(self, column: int) -> "Adjusted":
        """The question about one tested column, with the others among the model's own controls."""
        design = self.design
        if len(design.names) == 1:
            return self
        others = design.take(np.delete(np.arange(len(design.names)), column)).decompose()
        controls = others.full_model if others.ncols else design.controls
        one = replace(design.take(np.array([column])), controls=controls, notes=design.notes)
        return Adjusted(one, replace(self.further, controls=controls, geometries={}))

    @cached_property
    def tested(self) -> FloatArray:
        """The tested columns after the model's own controls, at norm one or zero."""
        return unit_columns(self.design)

    def geometry(self) -> Geometry:
        """That of the further controls, standardized."""
        geometry = self.further.decompose()
        if not geometry.ncols:
            raise NotApplicableError("Each column of adjust is constant or already in the model. Leave adjust out.")
        return geometry

    def require_apart(self) -> None:
        """Refuse further controls that repeat the response or a tested column, as a whole frame would."""
        own = np.column_stack([self.design.null_errors.resid, self.tested])
        further = self.further
        further.decompose()  # It names a column that has gaps.
        correlations = np.hstack(map_columns(further.block, further.controls, lambda columns: own.T @ columns))
        if (repeated := (np.abs(correlations) > 1 - 1e-9).any(axis=0)).any():
            raise NotApplicableError(
                f"adjust holds the response or a tested column, up to the model's controls: "
                f"{listing(further.names[repeated])}. Leave that out of adjust."
            )

    def context(self) -> dict[str, object]:
        names = self.further.names
        return {"Adjusted for": f"{plural(len(names), 'further control')}: {listing(names, 4)}"}


def unit_columns(design: Design) -> FloatArray:
    """A dense copy of the block after the controls, with columns of norm one or zero."""
    nobs, count = design.block.shape
    require(4 * nobs * count, f"A dense copy of {nobs} x {count} numbers", "Use fewer columns.")
    return np.hstack(map_columns(design.block, design.controls, lambda columns: columns))
