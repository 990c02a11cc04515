"""Evaluating a power function, and solving it for any one of its arguments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special
from statsmodels.stats.power import Power

from ..plots.canvas import axes, finish
from ..shared.arguments import check_alpha, check_choice, check_number
from ..shared.messages import warn
from ..shared.types import FloatArray

# Where a solution is searched for.
_EFFECTS, _LEVELS = (1e-12, 1e6), (1e-300, 1 - 1e-9)
# A quadratic form is far from normal if Σw⁴ / (Σw²)² exceeds this, as it does for fewer than ten equal weights w.
_DOMINANT = 0.1
# A formula for small effects is doubted if a finer one gives a power that is lower by this much.
_OVERSTATED = 0.1


class HDPower(Power, ABC):
    """The base class of the power functions."""

    # The relative precision that is worth solving for.
    _precision: ClassVar[float] = 1e-10
    # Whether the number of rows has to be a whole number.
    _whole_rows: ClassVar[bool] = False
    _own_nobs: int | None = None
    _nobs_range: tuple[float, float] = (4, 1e9)

    @abstractmethod
    def _power(self, effect_size: float, nobs: Any, alpha: float) -> float:
        """The power for checked arguments."""

    def _doubts(self, effect_size: float, nobs: Any, alpha: float) -> Iterator[str]:
        """The conditions of the formula that fail at these arguments."""
        yield from ()

    def power(self, effect_size: Any, nobs: Any = None, alpha: Any = 0.05) -> Any:
        """The chance of rejecting. Arrays are broadcast against each other.

        Parameters
        ----------
        effect_size : float or array
            The signal-to-noise ratio β'Σβ / σ².
        nobs : float or array, optional
            The number of rows. A power function on a fit's own design defaults to that fit's.
        alpha : float or array
            The level of the test.
        """
        nobs = self._own_nobs if nobs is None else nobs
        if nobs is None:
            raise TypeError("nobs is needed: give the number of rows.")
        powers = np.vectorize(self._checked_power, [float])(effect_size, nobs, alpha)
        self._warn(np.broadcast(effect_size, nobs, alpha))
        return powers if powers.ndim else float(powers)

    def _warn(self, arguments: Iterable[tuple[Any, ...]]) -> None:
        for effect_size, nobs, alpha in arguments:
            if doubt := next(self._doubts(effect_size, round(nobs) if self._whole_rows else nobs, alpha), None):
                warn(f"The formula of {type(self).__name__} does not hold here: {doubt}. Use SimulatedPower.")
                return

    def _checked_power(self, effect_size: float, nobs: float, alpha: float) -> float:
        if check_number(effect_size, "effect_size") < 0:
            raise ValueError(f"effect_size is a ratio of variances and cannot be negative, as {effect_size} is.")
        if not self._nobs_range[0] <= check_number(nobs, "nobs") <= self._nobs_range[1]:
            raise ValueError(f"nobs={nobs} is out of range. {self._describe_range()}")
        return self._power(effect_size, round(nobs) if self._whole_rows else nobs, check_alpha(alpha))

    def _describe_range(self) -> str:
        return "This power function takes {:g} to {:g} rows.".format(*self._nobs_range)

    def solve_power(
        self,
        effect_size: float | None = None,
        nobs: float | None = None,
        alpha: float | None = 0.05,
        power: float | None = None,
    ) -> float:
        """Solve for the one argument that is None. See `power` for their meanings.

        On a fit's own design, `nobs` is solved for only if the other three are given, and is otherwise the fit's.
        """
        if None in (effect_size, alpha, power):
            nobs = self._own_nobs if nobs is None else nobs
        unknown = [value is None for value in (effect_size, nobs, alpha, power)]
        if sum(unknown) != 1:
            raise ValueError("Leave exactly one of effect_size, nobs, alpha and power as None, to solve for it.")
        if power is None:
            return self.power(effect_size, nobs, alpha)
        if not (alpha or 0) < check_number(power, "power") < 1:
            raise ValueError(f"power must lie strictly between alpha and 1, not {power}.")
        power_at: Callable[..., float] = self._checked_power
        if effect_size is None:
            found = effect_size = self._solve("effect_size", lambda x: power_at(x, nobs, alpha), power, 0.1, _EFFECTS)
        elif alpha is None:
            found = alpha = self._solve("alpha", lambda x: power_at(effect_size, nobs, x), power, 0.05, _LEVELS)
        else:
            start = self._own_nobs or self._nobs_range[0]
            rows = self._solve("nobs", lambda x: power_at(effect_size, x, alpha), power, start, self._nobs_range)
            found = nobs = math.ceil(rows) if self._whole_rows else rows
        self._warn([(effect_size, nobs, alpha)])
        return found

    def plot_power(
        self,
        dep_var: str = "nobs",
        nobs: Any = None,
        effect_size: Any = None,
        alpha: Any = 0.05,
        ax: Any = None,
        title: str | None = None,
        plt_kwds: dict[str, Any] | None = None,
    ) -> Any:
        """Power against "nobs", "effect_size" or "alpha", as in statsmodels, and return the figure.

        Against the rows there is a curve for each effect size, and otherwise one for each number of rows.
        """
        names = {"nobs": "number of rows", "effect_size": "signal-to-noise ratio", "alpha": "level of the test"}
        along = "effect_size" if dep_var in ("effect size", "es") else check_choice(dep_var, "dep_var", names)
        across = "effect_size" if along == "nobs" else "nobs"
        given, ax = (
            {"effect_size": effect_size, "nobs": self._own_nobs if nobs is None else nobs, "alpha": alpha},
            axes(ax),
        )
        for level in np.atleast_1d(given[across]):
            label = f"{level:g} rows" if across == "nobs" else f"{names[across]} {level:g}"
            ax.plot(given[along], self.power(**given | {across: level}), **{"label": label} | (plt_kwds or {}))
        ax.set_ylim(0, 1.02)
        return finish(ax, "Power of the test" if title is None else title, names[along], "power")

    def _solve(
        self, name: str, power_at: Callable[[float], float], target: float, start: float, limits: tuple[float, float]
    ) -> float:
        """Where an increasing power reaches the target, searching outward from `start`."""
        here = start
        known = {here: power_at(here)}
        upward = known[here] < target
        while (known[here] < target) == upward:
            last, here = here, min(here * 2, limits[1]) if upward else max(here / 4, limits[0])
            if here == last:
                if name == "nobs" and not upward:
                    return here
                hint = self._describe_range() if name == "nobs" else "Try another test or more rows."
                raise ValueError(f"No {name} gives a power of {target}: at {here:g} it is {known[here]:.3g}. {hint}")
            known[here] = power_at(here)
        return optimize.brentq(
            lambda x: (known[x] if x in known else power_at(x)) - target, last, here, xtol=1e-300, rtol=self._precision
        )


def normal_power(shift: float, alpha: float) -> float:
    """The power of a one-sided z test whose statistic has this mean."""
    return float(special.ndtr(shift + special.ndtri(alpha)))


def if_dominant(weights: FloatArray) -> Iterator[str]:
    """The doubt about the normal limit of a quadratic form with these eigenvalues, if there is one."""
    shares = weights**2 / (weights @ weights)
    if shares @ shares > _DOMINANT:
        yield (
            f"one eigenvalue makes {shares.max():.0%} of the statistic's variance, as with a dominant factor or few "
            "columns, and the true power may be far lower"
        )


def if_overstated(power: float, finer: float) -> Iterator[str]:
    if power - finer > _OVERSTATED:
        yield f"it is for small effects, and gives {power:.2f} where the power is about {finer:.2f}"
