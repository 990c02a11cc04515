"""Asymptotic power for rows drawn from a Gaussian population, before any data exist."""

import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ..shared.arguments import check_choice, check_coefficients, check_count
from ..shared.types import FloatArray
from .base import HDPower, if_dominant, if_overstated, normal_power


class _Population:
    """The eigenvalues of Σ, scaled to average one, and the share of ‖β‖² along each."""

    def __init__(self, cov: Any, direction: Any) -> None:
        if isinstance(cov, Integral):
            cov = np.ones(check_count(cov, "cov"))
        matrix = np.asarray(cov, dtype=float)
        symmetric = matrix.ndim == 2 and matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T)
        if not (symmetric or matrix.ndim == 1) or not np.isfinite(matrix).all():
            raise ValueError("cov must be a number of columns, a vector of variances, or a finite symmetric matrix.")
        values, vectors = np.linalg.eigh(matrix) if symmetric else (matrix, None)
        if not values.any() or values.min() < -1e-8 * values.max():
            raise ValueError("cov must be a covariance, and it is zero or has a negative eigenvalue.")
        self.values: FloatArray = np.maximum(values, 0.0) / values.mean()
        squares: FloatArray = np.ones(len(values))
        if direction is not None:
            names = cov.index if isinstance(cov, pd.DataFrame | pd.Series) else pd.RangeIndex(len(values))
            beta = check_coefficients(direction, names, "direction")
            squares = (beta if vectors is None else beta @ vectors) ** 2
        if not squares @ self.values > 0:
            raise ValueError("direction explains no variance. Give coefficients that are not all zero.")
        self.shares = squares / squares.sum()

    def form(self, exponent: int) -> float:
        """β'Σᵏβ over β'Σβ."""
        return float(self.shares @ self.values**exponent / (self.shares @ self.values))


class HDFTestPower(HDPower):
    """The power of the F test when the columns are a sizeable fraction of the rows (Zhong and Chen, eq. 2.5).

    It holds for small effects, and overstates the power of large ones.

    Parameters
    ----------
    n_columns : int
        The number of tested columns.
    """

    def __init__(self, n_columns: int) -> None:
        self.n_columns = check_count(n_columns, "n_columns")
        self._nobs_range = (n_columns + 2, 1e9)

    def _power(self, effect_size: float, nobs: float, alpha: float) -> float:
        ratio = self.n_columns / nobs
        return normal_power(math.sqrt((1 - ratio) * nobs / (2 * ratio)) * effect_size, alpha)

    def _doubts(self, effect_size: float, nobs: float, alpha: float) -> Iterator[str]:
        df = self.n_columns, nobs - self.n_columns - 1
        exact = stats.ncf.sf(stats.f.isf(alpha, *df), *df, max(nobs * effect_size, 1e-12))
        yield from if_overstated(self._power(effect_size, nobs, alpha), float(exact))


class ZhongChenPower(HDPower):
    """The power of Zhong and Chen's test, which is also that of Lan, Wang and Tsai's and of Goeman's.

    It holds for many columns with no dominant factor, and warns otherwise.

    Parameters
    ----------
    cov : int, vector or matrix
        The covariance of the columns as they are tested: their number if they are independent and standardized, their
        variances if they are independent, or the whole matrix.
    direction : array or Series, optional
        The coefficients, up to a factor. By default the signal is spread at random over the columns.
    formula : {"auto", "local", "fixed"}
        "local" is their eq. 4.6, for small effects. "fixed" is eq. A.20, which takes σ² as known. "auto" is A.20 for
        the test as it is run, whose estimate of σ² includes the signal.

    Examples
    --------
    The rows needed to detect 500 independent columns that explain 20% of the variance:

    >>> from statsmodels_hd.power import ZhongChenPower
    >>> round(ZhongChenPower(500).solve_power(effect_size=0.25, power=0.8))
    393
    """

    def __init__(self, cov: Any, direction: Any = None, *, formula: str = "auto") -> None:
        self.formula = check_choice(formula, "formula", ("auto", "local", "fixed"))
        self._population = population = _Population(cov, direction)
        self._rate = population.form(2) / math.sqrt(2 * population.values @ population.values)

    def _power(self, effect_size: float, nobs: float, alpha: float) -> float:
        shift = nobs * self._rate * effect_size
        if self.formula == "fixed":  # For Gaussian columns, σ_A1 is (σ² + B₁) sqrt(2 tr Σ²).
            return float(special.ndtr((shift + special.ndtri(alpha)) / (1 + effect_size)))
        return normal_power(shift if self.formula == "local" else shift / (1 + effect_size), alpha)

    def _doubts(self, effect_size: float, nobs: float, alpha: float) -> Iterator[str]:
        values = self._population.values
        yield from if_dominant(values)
        # The signal adds 4nσ²β'Σ³β to the variance 2σ⁴ tr Σ², which their condition A.16 takes as negligible.
        share = effect_size / (1 + effect_size)
        spread = math.sqrt(1 + 2 * nobs * share * self._population.form(3) / (values @ values))
        finer = special.ndtr((nobs * self._rate * share + special.ndtri(alpha)) / spread)
        if self.formula == "auto":  # The published forms are known to overstate, and are chosen by name.
            yield from if_overstated(self._power(effect_size, nobs, alpha), float(finer))


class GuoChengPower(HDPower):
    """The power of Guo and Cheng's Gₙ (corollary 1), for many columns, but fewer than rows.

    Parameters
    ----------
    cov, direction
        As for `ZhongChenPower`. The covariance must have full rank.
    """

    def __init__(self, cov: Any, direction: Any = None) -> None:
        self._population = _Population(cov, direction)
        if self._population.values.min() < 1e-12:
            raise ValueError("cov is singular, so the coefficients are not identified. Use ZhongChenPower.")
        self._nobs_range = (len(self._population.values) + 5, 1e9)

    def _power(self, effect_size: float, nobs: float, alpha: float) -> float:
        return normal_power(effect_size * self._population.form(0) / math.sqrt(self._null_variance(nobs)), alpha)

    def _doubts(self, effect_size: float, nobs: float, alpha: float) -> Iterator[str]:
        population, null = self._population, self._null_variance(nobs)
        yield from if_dominant(1 / population.values)
        # The signal adds 4σ²β'Gβ to the variance.
        added = 4 * effect_size * population.form(-1) / (nobs - 2 - len(population.values))
        above = effect_size * population.form(0) + special.ndtri(alpha) * math.sqrt(null)
        yield from if_overstated(self._power(effect_size, nobs, alpha), special.ndtr(above / math.sqrt(null + added)))

    def _null_variance(self, nobs: float) -> float:
        inverse = 1 / self._population.values
        k = nobs - 1 - len(inverse)
        # E tr G and E tr G², for the inverse Wishart matrix G.
        first = inverse.sum() / (k - 1)
        second = ((k - 1) * (inverse @ inverse) + inverse.sum() ** 2) / (k * (k - 1) * (k - 3))
        return 2 * second + 2 * first**2 / k
