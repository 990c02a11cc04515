"""The maximum-likelihood fit of a generalized linear model with each one of many columns beside the controls.

Fisher scoring runs on all columns at once, from the null fit. One step alone falls far short of a strong effect.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.rank import row_products
from ..geometry.residualizer import Residualizer
from ..question.column_fits import OneColumnFits
from ..shared.memory import batches, require
from ..shared.types import FloatArray, IntArray
from .mean_model import MeanModel, RowScores

# The first steps keep the null fit's information on the controls, which costs nothing and settles the weak columns.
_CHEAP_STEPS, _MOST_STEPS = 5, 40
# A fit has converged when its next step is this many standard errors, and that step is still taken.
_SETTLED = 1e-4
# A trust region: no step changes a linear predictor by more than the column's reach. After a step that had to be
# shortened, the reach doubles, or halves if the step turned back. It changes the path, and not the maximum.
_FIRST_REACH = 3.0
# A column's carriers are the rows beyond this share of its largest entry. If they are at most that share of the rows,
# it starts from `_by_carriers`, and rare variants take a third of the time (the benchmark `rare_variants`).
_CARRIER, _RARE = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class ColumnFitter:
    """`controls` has the null fit's working weights, whose roots are `root`."""

    model: MeanModel
    predictor: FloatArray
    root: FloatArray
    controls: Residualizer
    # That of the null fit's Pearson residuals, which is the unit of the stopping rule.
    dispersion: float

    @cached_property
    def _null(self) -> RowScores:
        return self.model.at(self.predictor)

    def __call__(self, columns: FloatArray) -> OneColumnFits:
        """A few columns at a time, so that the many passes over them stay within the processor's cache."""
        require(len(columns) * (60 + 6 * columns.shape[1]), "The fit with each column", "Test fewer columns at a time.")
        x = np.divide(columns.T, self.root, order="C")
        with np.errstate(all="ignore"):
            starts = self._starts(x)
            parts = [self._fit(x[at], starts[at]) for at in batches(len(x), len(columns), 2**15, 4)]
        return OneColumnFits(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def _starts(self, x: FloatArray) -> FloatArray:
        """For each column, its slope and the changes in the coefficients of the controls' basis."""
        first, sizes = x @ self._null.scores, np.abs(x)
        largest = sizes.max(axis=1)
        starts = np.zeros((len(x), 1 + self.controls.basis.shape[1]))
        starts[:, 0] = first / np.maximum(np.abs(first) * largest / _FIRST_REACH, 1)

        counts = np.count_nonzero(sizes > _CARRIER * largest[:, None], axis=1)
        rare = np.flatnonzero((counts > 0) & (counts <= _RARE * x.shape[1]))
        if len(rare):
            most = counts[rare].max()
            carriers = np.argpartition(sizes[rare], -most, axis=1)[:, -most:]
            found = self._by_carriers(x[rare[:, None], carriers], carriers, first[rare])
            starts[rare] = np.where(np.isfinite(found).all(axis=1, keepdims=True), found, starts[rare])
        return starts

    def _by_carriers(self, entries: FloatArray, rows: IntArray, first: FloatArray) -> FloatArray:
        """The maximum if the other rows, whose predictors hardly move, keep the null fit's quadratic likelihood."""
        design = np.concatenate([entries[:, :, None], self.controls.basis[rows] / self.root[rows, None]], axis=2)
        model, turned = (
            replace(self.model, y=self.model.y[rows], weights=self.model.weights[rows]),
            design.swapaxes(1, 2),
        )
        # All rows together have the information I, and the score `first` for the column alone.
        identity = np.eye(design.shape[2])
        their_scores = (first[:, None] * identity[0])[:, :, None] - turned @ self._null.scores[rows, None]
        their_information = identity - turned @ (self._null.information[rows, None] * design)

        found = np.zeros_like(their_scores)
        for _ in range(_MOST_STEPS):
            scores, information = model.at(self.predictor[rows] + (design @ found)[:, :, 0])
            gradient = their_scores - their_information @ found + turned @ scores[:, :, None]
            hessian = np.nan_to_num(their_information + turned @ (information[:, :, None] * design))
            step = np.linalg.solve(hessian + 1e-13 * identity, gradient)
            moving = np.sum(step * gradient, axis=(1, 2)) > (_SETTLED / 3) ** 2 * self.dispersion
            if not moving.any():
                break
            lengths = moving / np.maximum(np.abs(design @ step).max(axis=(1, 2)) / _FIRST_REACH, 1)
            found += step * lengths[:, None, None]
        return np.where(moving[:, None], np.nan, found[:, :, 0])

    def _fitted(self, information: FloatArray, sums: FloatArray, exact: bool) -> FloatArray:
        """What the controls fit of sums / information: at these weights, or at those of the null fit."""
        sums = sums / self.root
        if exact:
            return self.controls.weighted_fits(information / self.root**2, sums) / self.root
        flat = sums.reshape(-1, sums.shape[2])
        return ((flat - self.controls.remove(flat)) / self.root).reshape(sums.shape)

    def _fit(self, x: FloatArray, starts: FloatArray) -> OneColumnFits:
        slopes, reaches = starts[:, 0].copy(), np.full(len(x), _FIRST_REACH)
        last, active = slopes.copy(), np.flatnonzero(x.any(axis=1))
        predictors = self.predictor + x * slopes[:, None] + starts[:, 1:] @ self.controls.basis.T / self.root
        weights, resid = np.zeros((2, *x.shape))
        for step in range(_MOST_STEPS):
            if not len(active):
                break
            own, (scores, information) = x[active], self.model.at(predictors[active])
            # The column after the controls, and the controls' own step, at the present weights.
            of_column, of_scores = self._fitted(
                information, np.array([own * information, scores]), step >= _CHEAP_STEPS
            )
            own -= of_column
            curvatures = row_products(own * information, own)
            moves = row_products(own, scores) / curvatures
            change = own * moves[:, None] + of_scores
            sizes = np.sqrt(row_products(change * information, change) / self.dispersion)
            largest = np.abs(change).max(axis=1)
            lengths = 1 / np.maximum(largest / reaches[active], 1)
            reaches[active] *= np.where(moves * last[active] < 0, 0.5, 2.0) ** (lengths < 1)
            last[active] = moves * lengths
            slopes[active] += last[active]
            predictors[active] += change * lengths[:, None]
            # The information starts at one. Where it all but vanishes, the column separates the outcome.
            separated = curvatures < 1e-7
            done = ~(sizes > _SETTLED) & (separated | ~(largest > 0.5))
            slopes[active[done & separated]] = np.inf
            roots = np.sqrt(information[done])
            weights[active[done]] = own[done] * roots / curvatures[done, None]
            resid[active[done]] = np.divide(scores[done], roots, out=np.zeros_like(roots), where=roots > 0)
            active = active[~done]
        # A fit that runs off may end anywhere, but its likelihood rises in the direction of the first step.
        slopes[active] = np.inf
        slopes = np.where(np.isfinite(slopes), slopes, np.copysign(np.inf, starts[:, 0]))
        variances = row_products(weights) * row_products(resid) / max(self.controls.df - 1, 1)
        return OneColumnFits(slopes, weights.T, (weights * resid).T, variances)
