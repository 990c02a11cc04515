"""Cox's partial likelihood, for any number of strata and of fits at once.

A slot is a time at which a stratum has events, and the slots are sorted by stratum and time. A row is at risk in a run
of them: from its entry to its time, both included, as in statsmodels. Each event is one step of the likelihood. Arrays
have the rows, slots or steps on their first axis.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..question.column_fits import OneColumnFits
from ..shared.types import BoolArray, FloatArray, IntArray
from .many_maxima import ManyLikelihoods


class RiskSets:
    def __init__(self, time: FloatArray, entry: FloatArray, events: BoolArray, strata: IntArray, efron: bool) -> None:
        self.events, self.strata = events, strata
        ranks = np.unique(np.append(time, entry), return_inverse=True)[1].reshape(2, -1)
        ends, starts = strata * (ranks.max() + 1) + ranks
        slots, counts = np.unique(ends[events], return_counts=True)
        self._owners = slots // (ranks.max() + 1)

        def last_before(keys: IntArray, rows: BoolArray | bool = True) -> sparse.csr_array:
            """Marks for each row the last slot of its stratum before its key, if there is one."""
            slot = np.searchsorted(slots, keys) - 1
            (some,) = np.nonzero(rows & (slot >= 0) & (self._owners[slot] == strata))
            return sparse.csr_array((np.ones(len(some)), (slot[some], some)), (len(slots), len(time)))

        self._runs = last_before(ends + 1) - last_before(starts)
        self._deaths = last_before(ends + 1, events)
        self._steps = np.repeat(np.arange(len(slots)), counts)
        self._first_steps, self._counts = np.cumsum(counts) - counts, counts[:, None]
        # Under Efron's rule, this share of an event's ties has left before it.
        self._gone = (efron * (np.arange(events.sum()) - self._first_steps[self._steps]) / counts[self._steps])[:, None]

    def _cumulative(self, values: FloatArray, step: int) -> FloatArray:
        """Sums over the slots of each stratum, forward or backward."""
        if self._owners[0] == self._owners[-1]:
            return np.cumsum(values[::step], axis=0)[::step]
        return pd.DataFrame(values[::step]).groupby(self._owners[::step]).cumsum().to_numpy()[::step]

    def _at_risk(self, columns: FloatArray) -> FloatArray:
        """For each step, the columns' sums over its risk set."""
        sums = self._cumulative(self._runs @ columns, -1)[self._steps]
        return sums - self._gone * (self._deaths @ columns)[self._steps] if self._gone.any() else sums

    def _while_at_risk(self, values: FloatArray) -> FloatArray:
        """For each row, the sum of the values of the steps at which it is at risk."""
        totals, gone = (np.add.reduceat(each, self._first_steps) for each in (values, self._gone * values))
        return self._runs.T @ self._cumulative(totals, 1) - self._deaths.T @ gone

    def _risks(self, predictors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rows' log risks relative to their stratum's largest, and the jump of the baseline hazard at each step."""
        largest = np.full((self.strata.max() + 1, predictors.shape[1]), -np.inf)
        np.maximum.at(largest, self.strata, predictors)
        logs = predictors - largest[self.strata]
        risks = np.exp(logs)
        # With late entry a sum is a difference, which rounding must not take below the risks of those who die.
        least = (1 - self._gone) * (self._deaths @ risks)[self._steps]
        with np.errstate(divide="ignore", over="ignore"):  # The fits check that the likelihood is finite.
            return logs, 1 / np.maximum(self._at_risk(risks), least)

    def hazards(self, predictor: FloatArray) -> FloatArray:
        """Each row's cumulative hazard while at risk."""
        logs, jumps = self._risks(predictor[:, None])
        return (np.exp(logs) * self._while_at_risk(jumps))[:, 0]

    def derivatives(self, designs: FloatArray, predictors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As `ManyLikelihoods.derivatives`, for predictors of the shape (row, fit)."""
        logs, jumps = self._risks(predictors)
        risks = np.exp(logs)
        hazards = (risks * self._while_at_risk(jumps)).T
        weighted = (designs.swapaxes(0, 1) * risks[:, :, None]).reshape(len(risks), -1)
        # The columns' means over each step's risk set.
        means = (self._at_risk(weighted).reshape(*jumps.shape, designs.shape[2]) * jumps[:, :, None]).swapaxes(0, 1)
        values = logs[self.events].sum(axis=0) + np.log(jumps).sum(axis=0)
        gradients = ((self.events - hazards)[:, None, :] @ designs)[:, 0]
        information = (designs * hazards[:, :, None]).swapaxes(1, 2) @ designs - means.swapaxes(1, 2) @ means
        return values, gradients, information

    def loss(self, predictor: FloatArray, columns: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """Minus the log partial likelihood, with its gradient and Hessian in the coefficients of these columns."""
        values, gradients, information = self.derivatives(columns[None], predictor[:, None])
        return -float(values[0]), -gradients[0], information[0]

    def score_residuals(self, columns: FloatArray, predictors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For one column a fit: each row's ∫(x - x̄) dM (Lin and Wei 1989), and its variance ∫(x - x̄)² dΛ."""
        logs, jumps = self._risks(predictors)
        risks = np.exp(logs)
        means = self._at_risk(risks * columns) * jumps
        hazard, first, second = (risks * self._while_at_risk(jumps * means**power) for power in range(3))
        at_event = self._deaths.T @ (np.add.reduceat(means, self._first_steps) / self._counts)
        residuals = self.events[:, None] * columns - at_event - (columns * hazard - first)
        return residuals, (columns**2 * hazard - 2 * columns * first + second).clip(0)


@dataclass(frozen=True, eq=False)
class CoxColumns(ManyLikelihoods):
    """The fits of single columns, which come multiplied by `root`."""

    sets: RiskSets
    basis: FloatArray
    predictors: FloatArray
    root: FloatArray

    def __call__(self, columns: FloatArray) -> OneColumnFits:
        return self.fits(columns / self.root[:, None])[0]

    def derivatives(self, designs: FloatArray, predictors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        return self.sets.derivatives(designs, predictors[:, :, 0].T)

    def influences(
        self, designs: FloatArray, predictors: FloatArray, sums: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        parts, variances = self.sets.score_residuals((designs @ sums[:, :, None])[:, :, 0].T, predictors[:, :, 0].T)
        return parts.T, np.sqrt(variances).T
