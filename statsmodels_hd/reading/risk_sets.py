"""Cox's partial likelihood, for any number of strata at once.

A slot is a time at which a stratum has events, and the slots are sorted by stratum and time. A row is at risk in a run
of them: from its entry to its time, both included, as in statsmodels.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from ..shared.types import BoolArray, FloatArray, IntArray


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

        self._runs, self._deaths = last_before(ends + 1) - last_before(starts), last_before(ends + 1, events)
        # Each event is one step, and under Efron's rule a share of its ties has left before it.
        self._steps = np.repeat(np.arange(len(slots)), counts)
        self._gone = efron * (np.arange(events.sum()) - (np.cumsum(counts) - counts)[self._steps]) / counts[self._steps]

    def _cumulative(self, values: FloatArray, step: int) -> FloatArray:
        """Sums over the slots of each stratum, forward or backward."""
        return pd.DataFrame(values[::step]).groupby(self._owners[::step]).cumsum().to_numpy()[::step]

    def _at_risk(self, columns: FloatArray) -> FloatArray:
        """For each step, the columns' sums over its risk set."""
        at_risk, dying = self._cumulative(self._runs @ columns, -1), self._deaths @ columns
        at_risk = np.column_stack([np.maximum(at_risk[:, 0], dying[:, 0]), at_risk[:, 1:]])
        return at_risk[self._steps] - self._gone[:, None] * dying[self._steps]

    def _logs(self, predictor: FloatArray) -> FloatArray:
        return predictor - pd.Series(predictor).groupby(self.strata).transform("max").to_numpy()

    def _hazards(self, risks: FloatArray, jumps: FloatArray) -> FloatArray:
        total = self._cumulative(np.bincount(self._steps, jumps).astype(float), 1)[:, 0]
        return risks * (total @ self._runs - np.bincount(self._steps, self._gone * jumps) @ self._deaths)

    def hazards(self, predictor: FloatArray) -> FloatArray:
        """Each row's cumulative hazard while at risk."""
        risks = np.exp(self._logs(predictor))
        return self._hazards(risks, 1 / self._at_risk(risks[:, None])[:, 0].clip(1e-300))

    def loss(self, predictor: FloatArray, columns: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """Minus the log partial likelihood, with its gradient and Hessian in the coefficients of these columns."""
        logs = self._logs(predictor)
        risks = np.exp(logs)
        sums = self._at_risk(np.column_stack([risks, risks[:, None] * columns]))
        jumps = 1 / sums[:, 0]
        hazards, means = self._hazards(risks, jumps), sums[:, 1:] * jumps[:, None]
        value = -float(logs[self.events].sum() + np.log(jumps).sum())
        return value, (hazards - self.events) @ columns, (columns.T * hazards) @ columns - means.T @ means
