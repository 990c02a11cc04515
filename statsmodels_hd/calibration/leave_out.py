"""The leave-out estimate of a quadratic form in the coefficients, and its variance (Kline, Saggio and Sølvsten 2020).

From y'By it subtracts (y - ȳ)'De, where D has the blocks B M⁻¹ of each unit. M⁻¹e is the unit's error of prediction
from all the others, so this needs no more than a leverage below one. The estimate is y'Cy for a hollow C.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.block_diagonal import BlockDiagonal
from ..shared.memory import batches
from ..shared.types import FloatArray

Operator = Callable[[FloatArray], FloatArray]

_SINGULAR = 1e-8
# The draws behind a standard error take up about this many numbers, within these bounds on their count. With 16 the
# error of a standard error is a few percent in a small panel, and falls with the root of its rows.
_PROBE_FLOATS, _FEWEST_PROBES, _MOST_PROBES = 2**19, 16, 256


@dataclass(frozen=True, eq=False)
class Form:
    """B as an operator on columns, and D. `split` counts the clusters whose rows had to be left out singly."""

    times: Operator
    d: FloatArray
    split: int


class LeaveOut:
    """For a response, the direction of its intercept, the operator M, and the blocks of M."""

    def __init__(
        self, units: BlockDiagonal, maker: FloatArray, remove: Operator, y: FloatArray, level: FloatArray
    ) -> None:
        self.units, self.maker, self.remove = units, maker, remove
        self.level = level[:, None] / np.linalg.norm(level)
        self.y = self._centred(y[:, None])
        self.resid = remove(self.y)
        self._inverse, self._root = (units.power(maker, power, _SINGULAR) for power in (-1, -0.5))
        self._null = units.identity - units.product(maker, self._inverse)

    def _centred(self, columns: FloatArray) -> FloatArray:
        return columns - self.level @ (self.level.T @ columns)

    def form(self, times: Operator, blocks: FloatArray) -> Form:
        """Where a cluster holds a whole effect that B involves, it cannot be left out, and its rows are, one by one."""
        units = self.units
        sizes, hidden = units.traces(blocks, blocks), units.traces(blocks, self._null, blocks)
        split = hidden > 1e-8 * sizes + 1e-12 * sizes.mean()
        levels = self.maker * units.identity
        by_row = np.divide(blocks, levels, out=np.zeros_like(blocks), where=levels > _SINGULAR)
        return Form(
            times, np.where(units.spread(split), by_row, units.product(blocks, self._inverse)), int(split.sum())
        )

    def bias(self, form: Form) -> float:
        return float(np.sum(self.y * self.units.times(form.d, self.resid)))

    def _hollow(self, form: Form, columns: FloatArray, resid: FloatArray) -> FloatArray:
        """C times centred columns, whose residuals are given."""
        mirrored = self.remove(self.units.times(self.units.transposed(form.d), columns))
        return form.times(columns) - (self._centred(self.units.times(form.d, resid)) + mirrored) / 2

    def covariance(self, forms: Sequence[Form]) -> FloatArray:
        """That of the estimates, of which one part is 2 tr(CΩCΩ).

        Ω has the squares of HC2 or CR2, and a cluster's mean square along the effects that it hides. The other part,
        which grows with the signal, is 4y'CΩCy less what that is for a few seeded draws of the errors alone.
        """
        units, rng = self.units, np.random.default_rng(0)
        errors = units.times(self._root, self.resid)
        free = units.traces(units.identity - self._null)
        hidden = self._null * units.spread(np.sqrt(units.traces(units.outer(errors, errors)) / np.maximum(free, 1)))

        def grams(columns: FloatArray) -> FloatArray:
            """u'CΩCu summed over the columns: with the data's Ω, and with the one that each column itself gives."""
            resid = self.remove(columns)
            sides = [self._hollow(form, columns, resid) for form in forms]
            unseen = np.array([units.times(hidden, side).ravel() for side in sides])
            found = []
            for own in (errors, units.times(self._root, resid)):
                scores = np.array([units.sums(side * own).ravel() for side in sides])
                found.append(scores @ scores.T + unseen @ unseen.T)
            return np.array(found)

        def draw(count: int) -> FloatArray:
            by_unit, by_row = np.hsplit(np.sign(rng.random((count, len(free) + len(errors))) - 0.5), [len(free)])
            signs, shared = units.identity * units.spread(by_unit), units.times(hidden, by_row.T)
            return self._centred(units.times(signs, errors)[..., 0].T + shared)

        count = min(max(_PROBE_FLOATS // len(errors), _FEWEST_PROBES), _MOST_PROBES)
        parts = batches(count, 2 * len(units.identity) * len(forms), 2**24)
        trace, noise = np.sum([grams(draw(part.stop - part.start)) for part in parts], axis=0) / count
        values, vectors = np.linalg.eigh(4 * (grams(self.y)[0] - noise))
        return 2 * trace + (vectors * np.maximum(values, 0.0)) @ vectors.T
