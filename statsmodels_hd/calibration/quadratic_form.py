"""The distribution of a quadratic form in normal variables, with relative accuracy in both tails.

With K the cumulant generating function, P(Q > x) is the integral of exp(K(s) - sx) / (2πi s) along any line that
crosses the real axis between 0 and the first singularity. Through the saddle point the integrand is a single hump,
so nothing cancels however small the probability is. The substitution Im s = width * sinh(u) turns its slow algebraic
decay into an exponential one, and the trapezoid rule then converges geometrically.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..shared.types import FloatArray

# (bend, step) of the paths to try. A form with few degrees of freedom oscillates along the vertical line; a
# hyperbola that leans to the proper side damps that. A slope below 1 keeps a normal term decaying.
_PATHS = [(bend, step) for step in (0.1, 0.025, 0.005) for bend in (0.0, 0.4, -0.4)]
# Halving the step squares the error, so agreement to this many digits means about twice as many are right.
AGREEMENT = 1e-6
_NEGLIGIBLE = math.log(1e-15)
_STRETCH = 3.6
_LAST_NODE = 150.0


@dataclass(frozen=True)
class QuadraticForm:
    """Q = Σ (weights[j] χ²(df[j]) + 2 linear[j] Z[j]), where Z[j] is one of the normals inside the j-th χ².

    `linear` makes a term noncentral, or purely normal if its weight is zero. A negative df divides the moment
    generating function by that of a χ², which is allowed as long as the whole is a distribution.
    """

    weights: FloatArray
    df: FloatArray
    linear: FloatArray | None = None

    @property
    def mean(self) -> float:
        return float(self.weights @ self.df)

    @property
    def sd(self) -> float:
        unit = self._unit()
        variance = 2 * float((self.weights / unit) ** 2 @ self.df)
        if self.linear is not None:
            variance += 4 * float(np.sum((self.linear / unit) ** 2))
        return unit * math.sqrt(max(variance, 0.0))

    def plus_normal(self, variance: float) -> "QuadraticForm":
        if not variance:
            return self
        linear = np.zeros(len(self.df)) if self.linear is None else self.linear
        return QuadraticForm(
            np.append(self.weights, 0.0), np.append(self.df, 1.0), np.append(linear, variance**0.5 / 2)
        )

    def _unit(self) -> float:
        largest = np.abs(self.weights).max()
        return float(largest if self.linear is None else max(largest, np.abs(self.linear).max())) or 1.0

    def tails(self, x: float = 0.0, exact: bool = True) -> tuple[float, float]:
        """P(Q >= x) and P(Q <= x).

        If not `exact`, the hump is taken to be normal. That is the saddlepoint approximation: far out it is within a
        fifth of the tail, in a thirtieth of the time.
        """
        # The smaller tail is the one to integrate; the other is its complement.
        sign = 1.0 if x >= self.mean else -1.0
        unit = self._unit()
        squares = None if self.linear is None else (self.linear / unit) ** 2
        if not self.weights.any() and (squares is None or not squares.any()):
            return float(x <= 0), float(x >= 0)
        tail = _Tail(self.weights * (sign / unit), self.df, squares, sign * x / unit).probability(exact)
        return (tail, 1 - tail) if sign > 0 else (1 - tail, tail)


@dataclass
class _Tail:
    """The upper tail at an x above the mean."""

    weights: FloatArray
    df: FloatArray
    squares: FloatArray | None
    x: float

    def probability(self, exact: bool) -> float:
        largest = float(self.weights.max())
        if largest <= 0 and self.x >= self._supremum():
            return 0.0
        # Any point gives the same integral, so for that a fraction of the width is near enough.
        saddle, width = self._saddle(0.5 / largest if largest > 0 else math.inf, 0.02 if exact else 1e-12)
        base = 1 - 2 * saddle * self.weights
        log_height = -0.5 * float(self.df @ np.log1p(-2 * saddle * self.weights)) - saddle * self.x
        if self.squares is not None:
            log_height += 2 * saddle**2 * float(np.sum(self.squares / base))
        if log_height < -750:  # Chernoff's bound has underflowed.
            return 0.0
        for bend, step in _PATHS:
            area = self._area(saddle, width, base, bend, step) if exact else math.sqrt(math.pi / 2)
            if area is not None:
                return min(1.0, math.exp(log_height + math.log(area * width / (saddle * math.pi))))
        raise ArithmeticError("The integral for an exact p-value did not converge. Please report this design.")

    def _supremum(self) -> float:
        """The largest value of a form without positive weights."""
        if self.squares is None:
            return 0.0
        active = self.squares > 0
        if (self.weights[active] == 0).any():
            return math.inf
        return float(np.sum(self.squares[active] / -self.weights[active]))

    def _derivatives(self, s: float) -> tuple[float, float]:
        """First and second derivative of K(s) - sx - log s."""
        inverse = 1 / (1 - 2 * s * self.weights)
        rates = self.weights * inverse
        weighted = self.df * rates
        slope, curvature = float(weighted.sum()), 2 * float(weighted @ rates)
        if self.squares is not None:
            scaled = self.squares * inverse
            slope += 2 * s * float(scaled @ (1 + inverse))
            curvature += 4 * float(scaled @ inverse**2)
        return slope - self.x - 1 / s, curvature + 1 / s**2

    def _saddle(self, singularity: float, tolerance: float) -> tuple[float, float]:
        """The minimum on the real axis and the width of the hump there, by safeguarded Newton steps."""
        low, high = 0.0, singularity
        s = min(0.5 / math.sqrt(1 + abs(float(self.df @ self.weights**2))), 0.5 * singularity)
        for _ in range(600):
            slope, curvature = self._derivatives(s)
            if slope**2 < tolerance * curvature or (singularity - s) < 1e-13 * s:
                break
            low, high = (s, high) if slope < 0 else (low, s)
            proposal = s - slope / curvature
            s = proposal if low < proposal < high else 0.5 * (low + high)
        return s, 1 / math.sqrt(curvature)

    def _area(self, saddle: float, width: float, base: FloatArray, bend: float, step: float) -> float | None:
        """The trapezoid sum relative to the hump's height, or None if this path does not converge."""
        count = 2 * round(_STRETCH / step / 2)
        fine = coarse = -0.5  # The node at the saddle has the value 1 and half a weight.
        for first in range(0, int(_LAST_NODE / step), count):
            nodes = step * np.arange(first, first + count)
            sinh, cosh = np.sinh(nodes), np.cosh(nodes)
            logs = self._log_integrand(saddle, base, width * (bend * (cosh - 1) + 1j * sinh), bend)
            logs += np.log(cosh - 1j * bend * sinh)
            small = logs.real < _NEGLIGIBLE
            logs = logs[: small.argmax()] if small.any() else logs
            if logs.size and logs.real.max() > 5:
                return None
            values = np.exp(logs).real
            fine, coarse = fine + values.sum(), coarse + values[::2].sum()
            if small.any():
                return step * fine if abs(fine - 2 * coarse) < AGREEMENT * fine else None
        return None

    def _log_integrand(self, saddle: float, base: FloatArray, offsets: np.ndarray, bend: float) -> np.ndarray:
        """log of the integrand at saddle + offsets, less its value at the saddle. Real functions are much faster."""
        rates = 2 * self.weights / base
        imag = np.multiply.outer(offsets.imag, rates)
        real = np.multiply.outer(offsets.real, rates) if bend else 0.0
        modulus = np.log1p(imag * imag + real * (real - 2) if bend else imag * imag)
        phase = np.arctan2(imag, 1 - real) if bend else np.arctan(imag)
        logs = -0.25 * (modulus @ self.df) + 0.5j * (phase @ self.df)
        if self.squares is not None:
            scaled = self.squares / base
            logs += 2 * (saddle + offsets) ** 2 * ((1 / (1 - real - 1j * imag)) @ scaled) - 2 * saddle**2 * scaled.sum()
        return logs - offsets * self.x - np.log(1 + offsets / saddle)
