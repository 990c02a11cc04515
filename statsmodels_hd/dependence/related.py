"""Related samples: errors with the covariance σ²(h²K + (1 - h²)I), for a kinship matrix K.

h² maximizes the restricted likelihood, which one eigendecomposition of K makes a sum over its eigenvalues (Kang and
others 2008). The data are whitened by the symmetric root, which keeps each row most nearly itself, and then count as
independent rows. Principal components as controls remove the broad structure only, and leave the families.

With several matrices, K is their mean in the fitted proportions.
"""

from dataclasses import dataclass, field

import numpy as np

from ..geometry.reml import most_likely, restricted_deviance
from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes
from ..shared.types import FloatArray, IntArray
from .base import Dependence
from .checks import Checks
from .independent import Independent

# K may be singular, so the errors keep this share of independent noise.
HIGHEST = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Kinship:
    """K = U diag(values) U'."""

    values: FloatArray
    vectors: FloatArray

    @classmethod
    def of(cls, matrix: FloatArray) -> "Kinship":
        values, vectors = np.linalg.eigh(matrix)
        return cls(values.clip(0), vectors)

    def variances(self, h2: float) -> FloatArray:
        return h2 * self.values + (1 - h2)

    def matrix(self, values: FloatArray) -> FloatArray:
        """That with the same eigenvectors, and these positive eigenvalues."""
        half = self.vectors * np.sqrt(values)
        return half @ half.T

    def reml(self, resid: FloatArray, controls: Residualizer, whitened_at: float = 0.0) -> float:
        """h², from least-squares residuals of data that may have been whitened at another value.

        It is NaN if the likelihood is flat.
        """
        columns = self.vectors.T @ np.column_stack([controls.basis, resid / np.abs(resid).max()])

        def deviance(h2: float) -> float:
            variances = self.variances(h2) / self.variances(whitened_at)
            return restricted_deviance(np.log(variances).sum(), columns / np.sqrt(variances)[:, None], controls.df)

        found = most_likely(deviance, highest=HIGHEST)
        return found.value if found.identified else np.nan


@dataclass(frozen=True, eq=False)
class Related(Independent):
    """The data have been whitened at `h2`, the estimate under a model of this `rank`."""

    kinship: Kinship = field(kw_only=True)
    h2: float = field(kw_only=True)
    rank: int = field(kw_only=True)

    @property
    def assumption(self) -> str:
        return "errors whose correlation follows the kinship matrix, and that are independent after whitening by it"

    @property
    def checks(self) -> Checks:
        return Checks()

    def on_rows(self, rows: IntArray) -> Dependence:
        return Independent(self.cov_type)

    def whitener(self, resid: FloatArray, controls: Residualizer, notes: Notes) -> tuple[FloatArray | None, Dependence]:
        """A test of some of the model's own columns takes h² under its null hypothesis."""
        if controls.rank == self.rank:
            return None, self
        h2 = self.kinship.reml(resid, controls, self.h2)
        if np.isnan(h2):
            return None, self
        notes.add(f"The test uses h² = {h2:.3f}, its estimate under the null hypothesis.")
        return self.kinship.matrix(np.sqrt(self.kinship.variances(self.h2) / self.kinship.variances(h2))), self
