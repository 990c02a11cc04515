"""The results of `coef_ci` given further controls."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from ..shared.arguments import check_alpha
from ..shared.types import FloatArray
from .coefficients import CoefficientsResult
from .instruments import ScoreCurve


@dataclass(frozen=True, eq=False)
class EffectCurve:
    """The curve takes candidates in this unit, from this origin."""

    curve: ScoreCurve
    origin: float
    unit: float

    def bounds(self, alpha: float) -> tuple[float, float]:
        """Both are infinite unless the score clearly falls as the candidate grows."""
        if self.curve.strength <= stats.t.isf(alpha / 2, self.curve.df):
            return -np.inf, np.inf
        ((lower, upper),) = self.curve.accepted(alpha)
        return self.origin + lower * self.unit, self.origin + upper * self.unit


@dataclass(kw_only=True, eq=False, repr=False)
class AdjustedResult(CoefficientsResult):
    """Intervals that invert a score, and so are not symmetric. `sd` is half the 95% interval over its t quantile."""

    curves: list[EffectCurve]
    estimate: FloatArray = field(init=False)
    sd: FloatArray = field(init=False)
    df: FloatArray = field(init=False)

    def __post_init__(self) -> None:
        self.notes = list(self.notes)
        self.estimate = np.array([each.origin + each.curve.estimate * each.unit for each in self.curves])
        self.df = np.array([each.curve.df for each in self.curves])
        self.sd = np.diff(self.conf_int(0.05))[:, 0] / (2 * stats.t.isf(0.025, self.df))
        nulls = zip(self.curves, self.value, strict=True)
        tests = [each.curve.test((value - each.origin) / each.unit) for each, value in nulls]
        self.statistic, self.pvalue = np.array(tests).T
        self.lower, self.upper = self.conf_int().T

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """The bounds, with a row for each coefficient."""
        return np.array([each.bounds(check_alpha(self.alpha if alpha is None else alpha)) for each in self.curves])


@dataclass(kw_only=True, eq=False, repr=False)
class SelectionResult(CoefficientsResult):
    """`selected` names the further controls that a lasso kept, for any of the coefficients."""

    selected: list[Hashable]
