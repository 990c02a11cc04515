"""The maximum-likelihood fit of a generalized linear model with each one of many columns beside the controls.

Fisher scoring runs on all columns at once, from the null fit. One step alone falls far short of a strong effect.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry.rank import row_products
from ..question.column_fits import OneColumnFits
from ..shared.memory import batches, require
from ..shared.types import FloatArray
from .mean_model import MeanModel

# The first steps keep the null fit's information on the controls, which costs nothing and settles the weak columns.
_CHEAP_STEPS, _MOST_STEPS = 5, 40
# A fit has converged when its next step is this many standard errors, and that step is still taken.
_SETTLED = 1e-4
# A trust region: no step changes a linear predictor by more than the column's reach. After a step that had to be
# shortened, the reach doubles, or halves if the step turned back. It changes the path, and not the maximum.
_FIRST_REACH = 3.0


@dataclass(frozen=True, eq=False)
class ColumnFitter:
    """`basis` spans the controls and is orthonormal under the null fit's working weights, whose roots are `root`."""

    model: MeanModel
    predictor: FloatArray
    root: FloatArray
    basis: FloatArray
    # That of the null fit's Pearson residuals, which is the unit of the stopping rule.
    dispersion: float

    def __call__(self, columns: FloatArray) -> OneColumnFits:
        """A few columns at a time, so that the many passes over them stay within the processor's cache."""
        require(len(columns) * (60 + 6 * columns.shape[1]), "The fit with each column", "Test fewer columns at a time.")
        parts = [self._fit(columns[:, batch]) for batch in batches(columns.shape[1], len(columns), 2**15, 16)]
        return OneColumnFits(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def _fit(self, columns: FloatArray) -> OneColumnFits:
        x, basis = np.ascontiguousarray(columns.T) / self.root, self.basis / self.root[:, None]
        first = x @ self.model.at(self.predictor)[0]
        reaches = np.full(len(x), _FIRST_REACH)
        slopes = first / np.maximum(np.abs(first) * np.abs(x).max(axis=1) / reaches, 1)
        last = slopes.copy()
        predictors, active = self.predictor + x * slopes[:, None], np.flatnonzero(columns.any(axis=0))
        weights, resid = np.zeros((2, *x.shape))
        with np.errstate(all="ignore"):
            for step in range(_MOST_STEPS):
                if not len(active):
                    break
                own, (scores, information) = x[active], self.model.at(predictors[active])
                # The column after the controls, and the controls' own step, at the present weights.
                sums: FloatArray = np.stack([(own * information) @ basis, scores @ basis], axis=2)
                sums = sums if step < _CHEAP_STEPS else _solved(information, basis, sums)
                own = own - sums[:, :, 0] @ basis.T
                curvatures = row_products(own * information, own)
                moves = row_products(own, scores) / curvatures
                change = own * moves[:, None] + sums[:, :, 1] @ basis.T
                sizes = np.sqrt(row_products(change * information, change) / self.dispersion)
                largest = np.abs(change).max(axis=1)
                lengths = 1 / np.maximum(largest / reaches[active], 1)
                reaches[active] *= np.where(moves * last[active] < 0, 0.5, 2.0) ** (lengths < 1)
                last[active] = moves * lengths
                slopes[active] += last[active]
                predictors[active] += change * lengths[:, None]
                done = ~(sizes > _SETTLED) & ~(largest > 0.5)
                # The information starts at one. Where it all but vanishes, the column separates the outcome.
                slopes[active[done & (curvatures < 1e-7)]] = np.inf
                roots = np.sqrt(information[done])
                weights[active[done]] = own[done] * roots / curvatures[done, None]
                resid[active[done]], active = np.nan_to_num(scores[done] / roots), active[~done]
        # A fit that runs off may end anywhere, but its likelihood rises in the direction of the first step.
        slopes[active] = np.inf
        slopes = np.where(np.isfinite(slopes), slopes, np.copysign(np.inf, first))
        variances = row_products(weights) * row_products(resid) / max(len(basis) - basis.shape[1] - 1, 1)
        return OneColumnFits(slopes, weights.T, (weights * resid).T, variances)


def _solved(information: FloatArray, basis: FloatArray, sums: FloatArray) -> FloatArray:
    parts = batches(len(sums), basis.size, 2**22)
    hessians = np.concatenate([(basis.T * information[part, None, :]) @ basis for part in parts])
    return np.linalg.solve(np.nan_to_num(hessians) + 1e-14 * np.eye(basis.shape[1]), sums)
