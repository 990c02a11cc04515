"""The adapters of linear models that whiten their data."""

from functools import cached_property

import numpy as np

from ..dependence.base import Dependence
from ..dependence.related import Related
from ..geometry.residualizer import Residualizer
from ..question.relatedness import SAMPLE, Relatedness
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

    @cached_property
    def relatedness(self) -> Relatedness | None:
        return getattr(self.model, "relatedness", None)

    def independent(self, cov_type: str = "nonrobust") -> Dependence:
        if (found := self.relatedness) is None:
            return super().independent(cov_type)
        rank = Residualizer.from_columns(self.model.wexog).rank
        return Related(cov_type, kinship=found.kinship, h2=found.correlated, rank=rank)

    @property
    def notes(self) -> list[str]:
        if (found := self.relatedness) is None:
            return []
        notes = [f"The errors follow the kinship matrix, with h² = {found.h2:.3f} by REML."]
        if SAMPLE in found.shares:
            notes.append(
                f"Some samples have repeated records, and an effect for the sample has {found.shares[SAMPLE]:.3f} of "
                "the variance."
            )
        return notes
