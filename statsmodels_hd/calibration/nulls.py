"""Null distributions, in the scale of the reported statistic. Results keep one, so none may hold the data."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..shared.types import FloatArray
from .quadratic_form import QuadraticForm


class Null(ABC):
    """The distribution of a statistic under the null hypothesis."""

    @abstractmethod
    def sf(self, x: float) -> float:
        """P(statistic >= x)."""

    @abstractmethod
    def isf(self, probability: float) -> float:
        """The value that the statistic exceeds with this probability."""


class SolvedNull(Null):
    """A distribution whose quantiles are found by searching `sf`."""

    @abstractmethod
    def location_and_scale(self) -> tuple[float, float]:
        """Roughly where the distribution lies."""

    def isf(self, probability: float) -> float:
        center, scale = self.location_and_scale()

        def excess(steps: float) -> float:
            return self.sf(center + scale * steps) - probability

        low, high = -1.0, 1.0
        while excess(low) < 0:
            low, high = 4 * low, low
        while excess(high) > 0:
            low, high = high, 4 * abs(high)
        return center + scale * optimize.brentq(excess, low, high, xtol=1e-13)


@dataclass(frozen=True)
class NormalNull(Null):
    mean: float = 0.0
    sd: float = 1.0

    def sf(self, x: float) -> float:
        return float(special.ndtr((self.mean - x) / self.sd))

    def isf(self, probability: float) -> float:
        return self.mean - self.sd * float(special.ndtri(probability))


@dataclass(frozen=True)
class FormNull(SolvedNull):
    """A quadratic form plus a constant."""

    form: QuadraticForm
    shift: float

    def sf(self, x: float) -> float:
        return self.form.tails(x - self.shift)[0]

    def location_and_scale(self) -> tuple[float, float]:
        return self.form.mean + self.shift, self.form.sd


@dataclass(frozen=True)
class RatioNull(SolvedNull):
    """Σ numerator[j] χ²(df[j]) / Σ denominator[j] χ²(df[j]), with the same χ² variables above and below."""

    numerator: FloatArray
    denominator: FloatArray
    df: FloatArray

    def sf(self, x: float) -> float:
        if math.isinf(x):
            return float(x < 0)
        return QuadraticForm(self.numerator - x * self.denominator, self.df).tails()[0]

    def sf_of_squares(self, squares: FloatArray) -> float:
        """`sf` at the ratio that these values of the χ² variables give.

        A bounded ratio is measured from its maximum, which keeps the digits that matter when it is almost there.
        """
        numerator = self.numerator
        if self.denominator.all():
            ratios = numerator / self.denominator
            numerator = (ratios - ratios.max()) * self.denominator
        weights = numerator * (self.denominator @ squares) - self.denominator * (numerator @ squares)
        return QuadraticForm(weights, self.df).tails()[0]

    def location_and_scale(self) -> tuple[float, float]:
        below = float(self.denominator @ self.df)
        center = float(self.numerator @ self.df) / below
        return center, QuadraticForm(self.numerator - center * self.denominator, self.df).sd / below


def degrees_of_freedom(count: int, df: int) -> FloatArray:
    """One for each of `count` eigenvalues, and then what is left of the residual space."""
    return np.append(np.ones(count), df - count)


def ratio_null(numerator: FloatArray, denominator: FloatArray, df: FloatArray) -> RatioNull:
    return RatioNull(numerator[df > 0], denominator[df > 0], df[df > 0])


@dataclass(frozen=True)
class NoisyRatioNull(RatioNull):
    """The same ratio, with a normal of variance `noise` added above."""

    noise: float

    @classmethod
    def of(cls, null: RatioNull, noise: float) -> "NoisyRatioNull":
        return cls(null.numerator, null.denominator, null.df, noise)

    def sf(self, x: float) -> float:
        if math.isinf(x):
            return float(x < 0)
        return QuadraticForm(self.numerator - x * self.denominator, self.df).plus_normal(self.noise).tails()[0]


@dataclass(frozen=True)
class DrawsNull(Null):
    """Resampled statistics, thinned to the quantiles at evenly spaced probabilities."""

    quantiles: FloatArray

    @classmethod
    def from_draws(cls, draws: FloatArray) -> "DrawsNull":
        ordered = np.sort(draws)
        return cls(ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), 1001)).round().astype(int)])

    def sf(self, x: float) -> float:
        return float(np.mean(self.quantiles >= x))

    def isf(self, probability: float) -> float:
        return float(self.quantiles[math.ceil((1 - probability) * (len(self.quantiles) - 1) - 1e-9)])
