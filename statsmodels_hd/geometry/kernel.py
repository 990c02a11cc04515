"""The quadratic forms inside a statistic, as far as making them hollow needs to know them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..shared.types import FloatArray
from .block_diagonal import BlockDiagonal


class Kernel(ABC):
    """Forms e'Ae with A = F diag(w) F' + diag(d), one for each column w of `weights` and d of `diagonal`."""

    weights: Any
    diagonal: FloatArray | None = None
    has_factor = True

    @property
    @abstractmethod
    def factor(self) -> FloatArray:
        """F, dense. The controls have been removed from it."""

    def __call__(self, resid: FloatArray) -> FloatArray:
        """The forms without d: a row for each residual vector, and a column for each form."""
        return self.of_scores(resid @ self.factor)

    def of_scores(self, scores: FloatArray) -> FloatArray:
        """The same, from the scores that the statistic reads."""
        return np.square(scores) @ self.weights

    def of_form(self, form: int) -> tuple[FloatArray, FloatArray]:
        """The columns of F that a form uses, and their weights."""
        weights = self.weights @ (np.arange(self.weights.shape[1]) == form)
        return self.factor if weights.all() else self.factor[:, weights != 0], weights[weights != 0]

    def times(self, form: int, columns: FloatArray) -> FloatArray:
        """F diag(w) F' times some columns."""
        factor, weights = self.of_form(form)
        return factor @ (weights[:, None] * (factor.T @ columns))

    def blocks(self, layout: BlockDiagonal) -> FloatArray:
        """The diagonal blocks of each F diag(w) F', one form a row."""
        forms = map(self.of_form, range(self.weights.shape[1]))
        return np.array([layout.outer(factor * weights, factor) for factor, weights in forms])


@dataclass(frozen=True, eq=False)
class FactorKernel(Kernel):
    """One whose factor is at hand."""

    columns: FloatArray
    weights: Any
    diagonal: FloatArray | None = None

    @property
    def factor(self) -> FloatArray:
        return self.columns
