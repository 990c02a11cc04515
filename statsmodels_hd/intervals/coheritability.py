"""Co-heritability: the cosine of the angle between two coefficient vectors (Guo and Cheng, eq. 7)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..calibration.pivot import Pivot, WaldPivot
from ..question.design import Design
from ..results.intervals import HDIntervalResult, Scale
from ..shared.types import FloatArray
from .options import IntervalOptions
from .pair import Pair

# The three quadratic forms ‖b₁‖², ‖b₂‖² and b₁'b₂, as matrices on the two samples.
_FORMS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0.5], [0.5, 0]]])


@dataclass(frozen=True, kw_only=True)
class CosinePivot(Pivot):
    """b₁'b₂ - θ‖b₁‖‖b₂‖, each part corrected for bias, over its standard deviation at θ (as in Fieller's method).

    Its variance is quadratic in θ. `linear` is the part that grows with the signal, and `noise` is the rest.
    """

    lengths: float
    ratio: float
    linear: FloatArray
    noise: FloatArray
    df: float

    def variance(self, candidate: float) -> float:
        weights = np.array([-candidate * self.ratio / 2, -candidate / self.ratio / 2, 1.0])
        return self._linear(weights) + max(float(weights @ self.noise @ weights), 1e-24)

    def _linear(self, weights: FloatArray) -> float:
        return max(float(weights @ self.linear @ weights), 0.0)

    def _score(self, candidate: float) -> float:
        # At the observed angle the variance is too small whenever the vectors happen to line up. Like Fisher's z, this
        # takes it halfway to the candidate's angle.
        wider = max(candidate * (self.inside - candidate), 0.0) * self._linear(np.array([0.0, 0.0, 1.0]))
        return (self.estimate - candidate) * self.lengths / math.sqrt(self.variance(candidate) + wider)

    def tails(self, candidate: float) -> tuple[float, float]:
        # With a weak signal the score turns back towards the ends. A candidate stands if one further out does.
        score = self._score(candidate)
        above, below = min(score, self._score(-1.0)), max(score, self._score(1.0))
        return float(special.stdtr(self.df, -above)), float(special.stdtr(self.df, below))


@dataclass(frozen=True, kw_only=True)
class RobustCosinePivot(CosinePivot):
    """The same, with `linear` raised by the ratio of its plug-in values with robust and with equal variances."""

    robustly: FloatArray
    equally: FloatArray

    def _linear(self, weights: FloatArray) -> float:
        ratio = float(weights @ self.robustly @ weights) / max(float(weights @ self.equally @ weights), 1e-300)
        return super()._linear(weights) * max(ratio, 1.0)


def _plug_in(b: FloatArray, cov: FloatArray) -> FloatArray:
    """The covariance of the forms' linear parts, at b. cov[i, j] is that of the errors of b[i] and b[j]."""
    pushed = np.einsum("fij,ja->fia", _FORMS, b)
    return 4 * np.einsum("fia,ijag->fjg", pushed, cov).reshape(3, -1) @ pushed.reshape(3, -1).T


def _moments(pair: Pair, robust: bool) -> tuple[FloatArray, FloatArray, FloatArray, dict[str, Any]]:
    """The three forms corrected for bias, the two parts of their covariance, and what a robust pivot adds."""
    b, correlations = np.array(pair.b), np.array([[1, pair.correlation], [pair.correlation, 1]])
    cov = np.array([[correlations[i, j] * pair.roots[i] @ pair.roots[j].T for j in (0, 1)] for i in (0, 1)])
    traces, linear = np.einsum("ijaa->ij", cov), _plug_in(b, cov)
    quadratic = 2 * np.einsum("fij,gkl,jkli->fg", _FORMS, _FORMS, np.einsum("jkab,liba->jkli", cov, cov))
    halved_variances, excess, more = np.diag(traces) ** 2 / pair.df, 1.0, {}
    if robust:
        cov = np.array([[pair.covariance(i, j) for j in (0, 1)] for i in (0, 1)])
        parts = [fit.corrected for fit in pair.fits]
        margin = max(fit.margin(axes.T @ own) for fit, axes, own in zip(pair.fits, pair.directions, b, strict=True))
        traces, more = np.einsum("ijaa->ij", cov), {"robustly": margin * _plug_in(b, cov), "equally": linear}
        halved_variances += [part.form.noise / 2 for part in parts]
        excess = max(part.hollow.below / part.form.equal_variance for part in parts)
        for index, part in enumerate(parts):
            part.add_notes(max(linear[index, index] - 2 * quadratic[index, index], 0.0) + part.form.equal_variance)
    # The estimated error covariance is Wishart, and it enters each form through its bias.
    biases = _FORMS * np.outer(halved_variances, halved_variances) ** 0.25
    biases = (biases if pair.paired else biases * np.eye(2)) @ correlations
    noise = excess * (quadratic + 2 * np.einsum("fij,gji->fg", biases, biases))
    return np.einsum("fij,ij->f", _FORMS, b @ b.T - traces), linear - 2 * quadratic, noise, more


def coheritability_interval(designs: tuple[Design, Design], options: IntervalOptions) -> HDIntervalResult:
    pair = Pair.of(designs, options, "coheritability_ci")
    (first, second, product), linear, noise, more = _moments(pair, options.robust)
    floors = np.sqrt(np.diag(noise)[:2])
    weak = first < 2 * floors[0] or second < 2 * floors[1]
    if weak:
        pair.notes.warn(
            "The coefficients of one fit can hardly be told from zero, so their direction is barely defined, and the "
            "estimate says little."
        )
    first, second = max(first, floors[0]), max(second, floors[1])
    lengths = math.sqrt(first * second)
    cosine = (RobustCosinePivot if options.robust else CosinePivot)(
        estimate=product / lengths,
        sd=1.0,
        lowest=-1.0,
        highest=1.0,
        lengths=lengths,
        ratio=math.sqrt(second / first),
        linear=linear,
        noise=noise,
        df=min(pair.df),
        **more,
    )
    sd = math.sqrt(cosine.variance(cosine.inside)) / lengths
    pivot: Pivot = replace(cosine, sd=sd)
    if options.published:
        pivot = WaldPivot(estimate=cosine.estimate, sd=sd, lowest=-1.0, highest=1.0, published=True)
    return options.result(
        pivot,
        Scale(),
        parameter="co-heritability",
        conventional=float(pair.b[0] @ pair.b[1] / np.linalg.norm(pair.b[0]) / np.linalg.norm(pair.b[1])),
        method="guo-cheng",
        assumptions=pair.assumptions(options) + ("; a strong signal in each" if options.published else ""),
        nobs=pair.nobs,
        context=pair.context,
        notes=pair.notes,
    )
