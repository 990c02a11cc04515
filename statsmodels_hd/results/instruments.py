"""The result of `iv_ci`, and the curves of p-values that it is made of."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import stats

from ..shared.arguments import check_alpha, check_number
from ..shared.types import TINY, FloatArray
from .base import HDResult
from .tables import cell

Intervals = list[tuple[float, float]]


class Curve(Protocol):
    def test(self, b: float) -> tuple[float, float]:
        """The statistic and the p-value of a candidate."""

    def accepted(self, alpha: float) -> Intervals: ...


def _runs(cuts: FloatArray, inside: np.ndarray) -> Intervals:
    """The union of those stretches between and beyond the cuts that are `inside`."""
    edges, changes = np.concatenate([[-np.inf], cuts, [np.inf]]), np.diff(inside.astype(int), prepend=0, append=0)
    return list(zip(edges[changes == 1].tolist(), edges[changes == -1].tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class ScoreCurve:
    """The score at b is (1, -b) @ scores, and has the variance (1, -b) @ covariance @ (1, -b)."""

    scores: FloatArray
    covariance: FloatArray
    df: float

    @property
    def estimate(self) -> float:
        return float(self.scores[0] / (self.scores[1] or math.nan))

    @property
    def strength(self) -> float:
        """The statistic far out. The set is bounded if this exceeds the critical value."""
        return float(self.scores[1] / math.sqrt(self.covariance[1, 1]))

    def test(self, b: float) -> tuple[float, float]:
        weights = np.array([1.0, -b]) / math.hypot(1.0, b)
        z = float(weights @ self.scores) / math.sqrt(max(weights @ self.covariance @ weights, TINY))
        return z, max(2 * float(stats.t.sf(abs(z), self.df)), TINY)

    def accepted(self, alpha: float) -> Intervals:
        form = np.outer(self.scores, self.scores) - stats.t.isf(alpha / 2, self.df) ** 2 * self.covariance
        roots = np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])
        cuts = np.sort(roots[np.isreal(roots)].real)
        return _runs(cuts, (np.arange(len(cuts) + 1) % 2 == 0) == (form[1, 1] <= 0))


def require_resolution(alpha: float, count: int) -> None:
    if alpha * (count + 1) < 1:
        raise ValueError(
            f"With {count} draws no p-value is as small as alpha={alpha:g}, so the set would hold every effect. Call "
            "iv_ci with this alpha and a larger n_resamples, or with method='jackknife', which needs no draws."
        )


@dataclass(frozen=True, eq=False)
class DrawnCurve:
    """The data and each draw have a ratio of two quadratics in b, whose six coefficients are held lowest first."""

    observed: FloatArray
    draws: FloatArray

    def test(self, b: float) -> tuple[float, float]:
        powers = np.array([1.0, b, b * b])
        value, drawn = (part[..., :3] @ powers / (part[..., 3:] @ powers) for part in (self.observed, self.draws))
        return float(value), (1 + int(np.sum(~(drawn < value - 1e-12)))) / (1 + len(drawn))

    def accepted(self, alpha: float) -> Intervals:
        """A draw passes the data at the roots of a quartic. Gaps that are only Monte Carlo error are closed."""
        count, (own, norm) = len(self.draws), self.observed.reshape(2, 3)
        require_resolution(alpha, count)
        quartics = np.zeros((count, 5))
        for power in range(3):
            quartics[:, power : power + 3] += self.draws[:, :3] * norm[power] - self.draws[:, 3:] * own[power]
        quartics = quartics[np.abs(quartics[:, 4]) > 1e-13 * abs(norm[2])]  # The others tie with the data.
        companions = np.tile(np.eye(4, k=-1), (len(quartics), 1, 1))
        companions[:, :, -1] = -quartics[:, :4] / quartics[:, 4:]
        roots = np.linalg.eigvals(companions)
        roots, above = np.sort(np.where(roots.imag == 0, roots.real, np.inf)), quartics[:, 4] > 0
        steps = (np.where(above, -1, 1)[:, None] * [1, -1, 1, -1])[np.isfinite(roots)]
        cuts = roots[np.isfinite(roots)]
        order = np.argsort(cuts)
        pvalues = (1 + count - np.count_nonzero(~above) + np.cumsum([0, *steps[order]])) / (1 + count)
        cuts, inside = cuts[order], pvalues > alpha
        near = pvalues > alpha - math.sqrt(alpha * (1 - alpha) / count)
        for run in np.split(np.arange(len(near)), np.flatnonzero(np.diff(near)) + 1):
            if len(accepted := run[inside[run]]):
                inside[accepted[0] : accepted[-1]] = True
        return _runs(cuts, inside)


@dataclass(kw_only=True, eq=False, repr=False)
class IVResult(HDResult):
    """The effect of an endogenous regressor. See `HDResult` for the common attributes.

    Attributes
    ----------
    estimate : float
        The jackknife estimate, whichever `method` made the set.
    intervals : list of tuple
        The confidence set at level `alpha`, as (lower, upper) pairs. It may be unbounded or empty.
    ols, tsls : float
        The estimates of least squares and of two-stage least squares.
    first_stage_f, first_stage_z : float
        The classical F statistic of the instruments, and their jackknife statistic, which allows for their number and
        for the errors. The jackknife set is bounded if that exceeds about 2.
    """

    name: str
    estimate: float
    ols: float
    tsls: float
    first_stage_f: float
    first_stage_z: float
    # The curve takes candidates in this unit, from this origin.
    curve: Curve
    unit: float
    origin: float = 0.0
    alpha: float
    value: float
    n_resamples: int | None
    statistic: float = field(init=False)
    pvalue: float = field(init=False)
    intervals: Intervals = field(init=False)

    def __post_init__(self) -> None:
        self.statistic, self.pvalue = self.curve.test((self.value - self.origin) / self.unit)
        self.intervals = self.confidence_set(self.alpha)
        super().__post_init__()
        if self.n_resamples is not None and self.pvalue * (self.n_resamples + 1) < 1.5:
            self.notes.append(f"The p-value is the smallest that {self.n_resamples} draws can give, and so a bound.")

    def confidence_set(self, alpha: float | None = None) -> Intervals:
        """The effects that are not rejected at this level."""
        found = self.curve.accepted(check_alpha(self.alpha if alpha is None else alpha))
        return [(self.origin + lower * self.unit, self.origin + upper * self.unit) for lower, upper in found]

    def pvalue_at(self, b: float) -> float:
        """The p-value of the hypothesis that the effect is `b`."""
        return self.curve.test((check_number(b, "b") - self.origin) / self.unit)[1]

    def contains(self, b: float) -> bool:
        """Whether `b` lies in the confidence set."""
        return any(lower <= check_number(b, "b") <= upper for lower, upper in self.intervals)

    def conf_int(self, alpha: float | None = None) -> FloatArray:
        """The smallest interval that holds the set, as one row. It is NaN for an empty set."""
        found = self.confidence_set(alpha) or [(math.nan, math.nan)]
        return np.array([[found[0][0], found[-1][1]]])

    @property
    def lower(self) -> float:
        """The lower end of `conf_int`."""
        return float(self.conf_int()[0, 0])

    @property
    def upper(self) -> float:
        """The upper end of `conf_int`."""
        return float(self.conf_int()[0, 1])

    @property
    def effect(self) -> FloatArray:
        """The estimate, under the name that statsmodels uses."""
        return np.array([self.estimate])

    @property
    def c_names(self) -> list[str]:
        """The endogenous regressor."""
        return [self.name]

    def shown_set(self, alpha: float | None = None, digits: int = 4) -> str:
        """The set as a table prints it."""
        ends = ((cell(low, digits), cell(high, digits)) for low, high in self.confidence_set(alpha))
        parts = [f"[{low}, {high}]".replace("[-inf", "(-inf").replace("inf]", "inf)") for low, high in ends]
        return " and ".join(parts) or "empty"

    def _figures(self, alpha: float | None) -> dict[str, Any]:
        ends = self.conf_int(alpha)
        figures = {
            "Estimate": f"{cell(self.estimate)} (jackknife)",
            f"{100 * (1 - (alpha or self.alpha)):.6g}% set": self.shown_set(alpha),
        }
        if np.isnan(ends).any():
            figures["Meaning"] = (
                "The set is empty: no effect makes the instruments unrelated to the errors. Some instrument is "
                "invalid, or the effect differs between rows."
            )
        elif np.isinf(ends).any():
            figures["Meaning"] = (
                "The set is unbounded: the instruments are too weak to rule out arbitrarily large effects. Report the "
                "set, and not the estimate alone."
            )
        first = f"F = {cell(self.first_stage_f)} (classical), z = {cell(self.first_stage_z)} (jackknife)"
        return figures | super()._figures(alpha) | {"OLS": self.ols, "2SLS": self.tsls, "First stage": first}

    def _columns(self, alpha: float | None) -> dict[str, object]:
        lower, upper = self.conf_int(alpha)[0]
        found = {"estimate": self.estimate, "lower": lower, "upper": upper, "set": self.shown_set(alpha)}
        return (
            found | super()._columns(alpha) | {"ols": self.ols, "tsls": self.tsls, "first_stage_f": self.first_stage_f}
        )
