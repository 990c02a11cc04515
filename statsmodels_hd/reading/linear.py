"""The adapters of linear models that whiten their data."""

from functools import cached_property

import numpy as np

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
