"""Intervals for the shares h = θ[j] / Σθ of a mixed model's variances, from the profile of the restricted likelihood.

A Wald interval ignores that the likelihood of a share is skewed, and that the share cannot be negative. The signed root
of the likelihood ratio allows for both. But where other variances are near zero, their bounds push it upwards: the sum
of two shares would be called positive 9% of the time. That shift is found in the Gaussian limit, and taken off.

An excess kurtosis κ of the residuals adds h²κ/n to the variance of a share, and the root is shrunk to match. As in
equation (11) of docs/derivations.rst, κ counts beyond what chance gives, and is raised where the sample may have missed
the rare large errors. With log-normal errors that takes the coverage from 86% to about 93%.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from ..calibration.likelihood_root import RootPivot, root_pivot
from ..geometry.residualizer import Residualizer
from ..geometry.variance_model import Point, VarianceModel
from ..intervals.shape import BY_CHANCE, UNDERSTATED
from ..question.relatedness import SAMPLE, Relatedness, cannot_be_told_apart
from ..shared.messages import NotApplicableError
from ..shared.progress import Progress
from ..shared.types import BoolArray, FloatArray

# At a share of one the covariance may be singular, so the profile is taken here.
_NEARLY_ONE = 0.9999
# The shift is the mean over the largest fifth of so many draws, which stands for the tail.
_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Share:
    """That of the `chosen` variances together."""

    model: VarianceModel
    best: Point
    chosen: BoolArray
    # κ/n.
    fourth_moments: float

    @cached_property
    def estimate(self) -> float:
        return float(self.best.parameters @ self.chosen / self.best.parameters.sum())

    @cached_property
    def sd(self) -> float:
        return self.best.sd((self.chosen - self.estimate) / self.best.parameters.sum())

    def _rescaled(self, candidate: float) -> FloatArray:
        """The estimated variances with this share, and otherwise in their proportions."""
        variances = self.best.parameters + 1e-9
        inside, outside = variances * self.chosen, variances * ~self.chosen
        shares = candidate * inside / inside.sum() + (1 - candidate) * outside / outside.sum()
        return np.maximum(shares * variances.sum(), self.model.lowest)

    def height(self, candidate: float) -> float:
        """The size of the root."""
        candidate = min(candidate, _NEARLY_ONE)
        there = self.model.least(self._rescaled(candidate), self.chosen - candidate, tolerance=1e-4)
        root = math.sqrt(np.clip(there.deviance - self.best.deviance, 0, 1400))
        below = candidate <= self.estimate
        if below and len(self.chosen) > 2:
            # Near the estimate, where no test rejects, the root keeps its sign.
            root = max(root - self._shift(candidate), root / 4)
        # A sample that misses the tails overstates the share, and so threatens the candidates below it.
        added = candidate**2 * self.fourth_moments * (UNDERSTATED if below else 1.0)
        return root / math.sqrt(1 + added / self.sd**2)

    def _shift(self, candidate: float) -> float:
        """In the limit the unconstrained estimate is normal, and each fit is a least-squares projection of it."""
        root, held = self.best.root / math.sqrt(2), self.chosen - candidate
        shocks = np.random.default_rng(0).standard_normal((_DRAWS, len(held)))
        direction = linalg.solve_triangular(root, held, trans="T")
        without_bounds = shocks @ direction / np.linalg.norm(direction)

        # The variances that have the candidate's share are the sums of such pairs, of one chosen and one other.
        unit = np.eye(len(held))
        pairs = [candidate * one + (1 - candidate) * other for one in unit[self.chosen] for other in unit[~self.chosen]]
        # The scale changes no distance. It keeps rounding below the absolute tolerance of scipy 1.12.
        small = root / (1e4 * np.linalg.norm(root))
        tied, with_bounds = small @ np.unique(pairs, axis=0).T, []
        for target in root @ self._rescaled(candidate) + shocks:
            variances, free = optimize.nnls(small, target)
            fixed = optimize.nnls(tied, target)[1]
            with_bounds.append(math.copysign(math.sqrt(max(fixed**2 - free**2, 0.0)), held @ variances))
        return float(np.mean((np.sort(with_bounds) - np.sort(without_bounds))[-_DRAWS // 5 :]))


def share_pivots(
    found: Relatedness, resid: FloatArray, controls: Residualizer, kurtosis: float, alpha: float
) -> dict[Hashable, RootPivot]:
    """For each of the user's matrices, and for their total. `kurtosis` is the excess one of `resid`."""
    if found.matrices is None and cannot_be_told_apart(found.genetic, controls):
        raise NotApplicableError(
            "h² is not identified: what the model's columns leave of kinship is a multiple of the identity. Use fewer "
            "controls, or a matrix that shows some relatives."
        )
    model, shares = found.model(resid, controls), np.array(list(found.shares.values()))
    start = np.maximum(np.append(shares, 1 - shares.sum()), model.lowest)
    best, names = model.least(start), [*found.shares, None]
    masks = {name: np.array([each == name for each in names]) for name in found.shares if name != SAMPLE}
    masks["total"] = np.any(list(masks.values()), axis=0)

    fourth_moments = max(kurtosis - BY_CHANCE / len(resid), 0.0) / len(resid)
    pivots: dict[bytes, RootPivot] = {}
    bar = Progress(len(masks), "shares")
    for chosen in masks.values():
        if chosen.tobytes() not in pivots:
            share = Share(model, best, chosen, fourth_moments)
            with bar.covering():
                pivots[chosen.tobytes()] = root_pivot(share.height, share.estimate, share.sd, 0.0, 0.0, alpha)
        bar.advance(1)
    return {name: pivots[chosen.tobytes()] for name, chosen in masks.items()}
