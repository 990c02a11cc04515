"""The least-squares fit of the controls and the tested block together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..shared.messages import NotApplicableError, listing
from ..shared.types import FloatArray
from .design import Design
from .rank import norm
from .residualizer import Residualizer


@dataclass(frozen=True, eq=False)
class FullFit:
    """Residuals and scores, in units of `scale`: the norm of the residuals after the controls alone."""

    design: Design
    residualizer: Residualizer
    resid: FloatArray
    scores: FloatArray
    scale: float

    @classmethod
    def of(cls, design: Design, purpose: str, way_out: str, least_df: int = 1) -> "FullFit":
        """The fit, or an error if it leaves no residuals for `purpose`."""
        scale = norm(design.null_resid)
        if design.whole is not None:
            fit = cls._of_effects(design, design.whole, scale)
        elif len(design.names) and design.decompose().ncols:
            observed = design.observed()
            geometry = observed.geometry
            if geometry.df - geometry.rank < least_df:
                left = "no residual degrees" if geometry.df == geometry.rank else "only one residual degree"
                raise NotApplicableError(
                    f"{purpose} needs residuals, and the model has {left} of freedom: its rank is "
                    f"{design.controls.rank + geometry.rank} on {design.nobs} rows. {way_out}"
                )
            fit = cls(design, geometry.full_model, observed.full_resid, observed.scores[0], scale)
        else:
            fit = cls(design, design.controls, design.null_resid / scale, np.empty(0), scale)
        if design.is_rounding_error(scale * norm(fit.resid)):
            raise NotApplicableError(
                f"{purpose} needs residuals, and the model is a perfect fit: they are all zero up to rounding. Check "
                f"whether {design.response!r} was computed from the regressors, and leave those out instead."
            )
        return fit

    @classmethod
    def _of_effects(cls, design: Design, whole: Residualizer, scale: float) -> "FullFit":
        """Without a basis of the block, the scores stand only for their number and their sum of squares."""
        count, resid = whole.rank - design.controls.rank, whole.remove(design.null_resid / scale)
        if count < 1 or whole.df < 1:
            cause = "add nothing to the controls, in which they are nested" if count < 1 else "leave no residuals"
            raise NotApplicableError(f"The tested effects {cause}. Absorb fewer factors.")
        return cls(design, whole, resid, np.full(count, norm(design.null_resid / scale - resid) / count**0.5), scale)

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
