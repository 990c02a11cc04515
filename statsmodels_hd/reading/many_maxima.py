"""Newton's method on many likelihoods at once: those of the controls with each one of many columns."""

from abc import ABC, abstractmethod

import numpy as np

from ..question.column_fits import OneColumnFits
from ..shared.memory import batches, require
from ..shared.types import FloatArray

_MOST_STEPS = 60
# A fit has converged when its next step would gain less than this.
_DECREMENT = 1e-10
# A trust region: no step changes a linear predictor by more than the fit's reach, which grows after a step that gains
# and shrinks after one that loses. It changes the path, and not the maximum.
_FIRST_REACH = 3.0
# A column that keeps less than this share of its information at the null fit separates the outcome.
_VANISHED = 1e-7


class ManyLikelihoods(ABC):
    """Designs have the shape (fit, row, column), with the one column last. Predictors have (fit, row, equation).

    `predictors` are those of the null fit, for one fit. Coefficients are ordered by equation, and then by column.
    """

    basis: FloatArray
    predictors: FloatArray

    @abstractmethod
    def derivatives(self, designs: FloatArray, predictors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each fit's log-likelihood, its gradient and its information."""

    @abstractmethod
    def influences(
        self, designs: FloatArray, predictors: FloatArray, sums: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """For a sum of each fit's scores with these weights: each row's part of it, and the root of that's variance."""

    def fits(self, columns: FloatArray) -> list[OneColumnFits]:
        """One for each equation."""
        floats = 12 * len(columns) * (self.basis.shape[1] + 2) * self.predictors.shape[1]
        require(floats + 3 * columns.size * self.predictors.shape[1], "The fit with each column", "Use fewer controls.")
        parts = [self._of_batch(columns[:, batch]) for batch in batches(columns.shape[1], floats // 12, 2**18)]
        return [
            OneColumnFits(*(np.concatenate(field, axis=-1) for field in zip(*of_equation, strict=True)))
            for of_equation in zip(*parts, strict=True)
        ]

    def _of_batch(self, columns: FloatArray) -> list[OneColumnFits]:
        designs = np.concatenate([np.tile(self.basis, (columns.shape[1], 1, 1)), columns.T[:, :, None]], axis=2)
        predictors = np.tile(self.predictors, (len(designs), 1, 1))
        with np.errstate(all="ignore"):
            before = _inverse(self.derivatives(designs, predictors)[2])
            coefficients, information = self._maximize(designs, predictors)
        covariances, found = _inverse(information), []
        for at in range(designs.shape[2] - 1, coefficients.shape[1], designs.shape[2]):
            slopes, variances = coefficients[:, at], covariances[:, at, at]
            slopes = np.where(variances * _VANISHED > before[:, at, at], np.copysign(np.inf, slopes), slopes)
            parts, weights = self.influences(designs, predictors, covariances[:, at])
            found.append(OneColumnFits(slopes, weights.T, parts.T, variances))
        return found

    def _maximize(self, designs: FloatArray, predictors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coefficients and their information. `predictors` move to the maximum."""
        values, gradients, information = self.derivatives(designs, predictors)
        coefficients, reaches = np.zeros(gradients.shape), np.full(len(designs), _FIRST_REACH)
        active = np.arange(len(designs))
        for _ in range(_MOST_STEPS):
            steps = (_inverse(information[active]) @ gradients[active, :, None])[:, :, 0]
            moving = np.sum(steps * gradients[active], axis=1) > _DECREMENT
            active, steps = active[moving], steps[moving]
            if not len(active):
                break
            changes = designs[active] @ steps.reshape(len(steps), -1, designs.shape[2]).swapaxes(1, 2)
            largest = np.abs(changes).max(axis=(1, 2))
            shares = np.minimum(reaches[active] / largest, 1)
            tried = predictors[active] + changes * shares[:, None, None]
            found = self.derivatives(designs[active], tried)
            gained = found[0] >= values[active] - 1e-12 * np.abs(values[active])
            taken = active[gained]
            coefficients[taken] += (steps * shares[:, None])[gained]
            predictors[taken] = tried[gained]
            values[taken], gradients[taken], information[taken] = (each[gained] for each in found)
            reaches[active] = np.where(gained, np.maximum(reaches[active], 2 * shares * largest), shares * largest / 2)
        return coefficients, information


def _inverse(information: FloatArray) -> FloatArray:
    """A column of zeros, or a direction that separation has emptied, leaves the matrix singular."""
    ridges = 1e-14 * np.einsum("fii->fi", information).max(axis=1).clip(1e-200)
    return np.linalg.inv(information + ridges[:, None, None] * np.eye(information.shape[1]))
