"""The least-squares fit of the controls and the tested block together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.messages import NotApplicableError, listing
from ..shared.types import FloatArray
from .design import Design


@dataclass(frozen=True, eq=False)
class FullFit:
    """Residuals and scores, in units of `scale`: the norm of the residuals after the controls alone."""

    design: Design
    # None if the block adds nothing to the controls.
    geometry: Geometry | None
    residualizer: Residualizer
    resid: FloatArray
    scores: FloatArray
    scale: float

    @classmethod
    def of(
        cls, design: Design, purpose: str, way_out: str, least_df: int = 1, geometry: Geometry | None = None
    ) -> "FullFit":
        """The fit, or an error if it leaves no residuals for `purpose`. By default it works from `Design.span`."""
        scale = norm(design.null_resid)
        if geometry is None and (design.has_projection or (len(design.names) and design.decompose().ncols)):
            geometry = design.span()
        if geometry is None:
            fit = cls(design, None, design.controls, design.null_resid / scale, np.empty(0), scale)
        elif geometry.df - geometry.rank < least_df:
            left = "no residual degrees" if geometry.df == geometry.rank else "only one residual degree"
            raise NotApplicableError(
                f"{purpose} needs residuals, and the model has {left} of freedom: its rank is "
                f"{design.controls.rank + geometry.rank} on {design.nobs} rows. {way_out}"
            )
        else:
            observed = design.observed_in(geometry)
            fit = cls(design, geometry, geometry.full_model, observed.full_resid, observed.scores[0], scale)
        if design.is_rounding_error(scale * norm(fit.resid)):
            raise NotApplicableError(
                f"{purpose} needs residuals, and the model is a perfect fit: they are all zero up to rounding. Check "
                f"whether {design.response!r} was computed from the regressors, and leave those out instead."
            )
        return fit

    @cached_property
    def fitted(self) -> FloatArray:
        """What the block explains."""
        return self.design.null_resid / self.scale - self.resid

    @property
    def df(self) -> int:
        return self.residualizer.df

    @cached_property
    def unexplained(self) -> float:
        return float(self.resid @ self.resid)

    @property
    def explained(self) -> float:
        return float(self.scores @ self.scores)

    @property
    def variance(self) -> float:
        """The unbiased estimate of the error variance."""
        return self.unexplained / self.df

    def context(self) -> dict[str, object]:
        """The lines of a summary that describe the whole model."""
        regressors = listing([*self.design.control_names, *self.design.names], 4)
        return {"Response": self.design.response, "Regressors": regressors, "Residual df": self.df}
