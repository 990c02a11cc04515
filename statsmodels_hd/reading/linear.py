"""The adapters of linear models that whiten their data."""

from functools import cached_property

import numpy as np

from ..dependence.base import Dependence
from ..dependence.related import Related
from ..geometry.residualizer import Residualizer
from ..shared.types import FloatArray
from .fit import Fit


class WLSFit(Fit):
    @property
    def weights(self) -> FloatArray:
        return np.asarray(self.model.weights, dtype=float)

    @cached_property
    def whitener(self) -> FloatArray:
        return np.sqrt(self.on_rows(self.weights))


class GLSFit(Fit):
    @cached_property
    def whitener(self) -> FloatArray | None:
        if self.model.sigma is None:
            return None
        factor = np.asarray(self.model.cholsigmainv, dtype=float)
        return np.diag(factor) if factor.ndim == 2 and np.count_nonzero(factor) == len(factor) else factor

    def independent(self, cov_type: str = "nonrobust") -> Dependence:
        if (kinship := getattr(self.model, "kinship", None)) is None:
            return super().independent(cov_type)
        rank = Residualizer.from_columns(self.model.wexog).rank
        return Related(cov_type, kinship=kinship, h2=self.model.h2, rank=rank)

    @property
    def notes(self) -> list[str]:
        related = getattr(self.model, "kinship", None) is not None
        return [f"The errors follow the kinship matrix, with h² = {self.model.h2:.3f} by REML."] if related else []
