"""Related samples: errors with the covariance σ²(h²K + (1 - h²)I), for a kinship matrix K.

h² maximizes the restricted likelihood, which one eigendecomposition of K makes a sum over its eigenvalues (Kang and
others 2008). The data are whitened by the symmetric root, which keeps each row most nearly itself, and then count as
independent rows. Principal components as controls remove the broad structure only, and leave the families.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from ..geometry.block import Block
from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes
from ..shared.types import FloatArray, IntArray
from .base import Dependence
from .independent import Independent

# K may be singular, so the errors keep this share of independent noise.
HIGHEST = 1 - 1e-6
# Deviances that differ by less are equal but for rounding, as of a matrix that was written to a file.
_FLAT = 1e-4


@dataclass(frozen=True, eq=False)
class Kinship:
    """K = U diag(values) U'."""

    values: FloatArray
    vectors: FloatArray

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
            logs = 2 * np.log(np.abs(np.diag(np.linalg.qr(columns / np.sqrt(variances)[:, None], mode="r"))))
            return float(np.log(variances).sum() + logs[:-1].sum() + controls.df * logs[-1])

        # The likelihood can have several modes, and its maximum is often at an end.
        grid = np.linspace(0, HIGHEST, 21)
        deviances = [deviance(h2) for h2 in grid]
        if np.ptp(deviances[:-1]) < _FLAT:
            return np.nan
        best = int(np.argmin(deviances))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, 20)]
        inner = optimize.minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-8}).x
        return float(min(grid[best], inner, key=deviance))


@dataclass(frozen=True, eq=False)
class Related(Independent):
    """The data have been whitened at `h2`, the estimate under a model of this `rank`."""

    kinship: Kinship = field(kw_only=True)
    h2: float = field(kw_only=True)
    rank: int = field(kw_only=True)

    @property
    def assumption(self) -> str:
        return "errors whose correlation follows the kinship matrix, and that are independent after whitening by it"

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

    def check_residuals(
        self, resid: FloatArray, residualizer: Residualizer, tested: Block | None, notes: Notes
    ) -> None:
        return
