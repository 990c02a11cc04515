"""The result of `h2_ci`."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..calibration.pivot import Pivot
from ..shared.arguments import check_alpha
from ..shared.types import FloatArray
from .coefficients import CoefficientsResult


@dataclass(kw_only=True, eq=False, repr=False)
class HeritabilityResult(CoefficientsResult):
    """The share of each kinship matrix, and their total. It is read like `CoefficientsResult`.

    Attributes
    ----------
    sd : ndarray
        From the average information. The intervals are not built from it, and are not symmetric.
    statistic, pvalue : ndarray
        The signed root of the likelihood ratio at zero, and its one-sided p-value.
    """

    pivots: list[Pivot]
    estimate: FloatArray = field(init=False)
    sd: FloatArray = field(init=False)
    df: FloatArray = field(init=False)
    value: FloatArray = field(init=False)

    _shown: ClassVar[tuple[str, ...]] = ("estimate", "sd", "pvalue")

    def __post_init__(self) -> None:
        self.notes, self.value, self.df = list(self.notes), np.zeros(len(self.names)), np.full(len(self.names), np.inf)
        figures = [(each.estimate, each.sd, each.statistic(0.0), each.pvalue(0.0, "larger")) for each in self.pivots]
        self.estimate, self.sd, self.statistic, self.pvalue = np.transpose(figures)
        self.lower, self.upper = self.conf_int().T

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """The bounds, with a row for each share. At another level than `alpha` they are interpolated."""
        alpha = check_alpha(self.alpha if alpha is None else alpha)
        return np.array([each.interval(alpha, "two-sided") for each in self.pivots])
