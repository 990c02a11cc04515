"""The adapters of mixed models and GEE.

The fitted covariance within each group whitens the data, and the groups are clusters. So the tests hold whatever the
true covariance within groups is, and a wrong working model costs only power (Liang and Zeger 1986).
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.genmod import families

from ..dependence.base import Dependence
from ..question.design import Design
from ..shared.memory import require
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray, IntArray
from .fit import Fit
from .generalized import GLMFit


class _Grouped(Fit):
    @cached_property
    def dependence(self) -> Dependence:
        return self.clustered("cluster", np.asarray(self.model.groups))

    def _inverse_root(self, rows: list[IntArray], covariances: Iterable[FloatArray]) -> sparse.csr_array:
        """The symmetric one, block by block."""
        require(6 * sum(len(each) ** 2 for each in rows), "The covariances within the groups", "Use smaller groups.")
        roots = []
        for covariance in covariances:
            values, vectors = np.linalg.eigh(covariance if np.isfinite(covariance).all() else np.zeros((1, 1)))
            if not values[0] > 1e-12 * values[-1]:
                raise NotApplicableError(
                    "The fitted covariance of a group is not finite and positive definite. Check that the fit "
                    "converged, or refit with a simpler structure."
                )
            roots.append(((vectors / np.sqrt(values)) @ vectors.T).ravel())
        first = np.concatenate([np.repeat(each, len(each)) for each in rows])
        second = np.concatenate([np.tile(each, len(each)) for each in rows])
        return sparse.csr_array((np.concatenate(roots), (first, second)))


class MixedFit(_Grouped):
    @cached_property
    def whitener(self) -> FloatArray:
        model, results = self.model, self.results

        def covariance(group: int, size: int) -> FloatArray:
            """Relative to the residual variance."""
            total = np.eye(size) * results.scale
            if model.k_re:
                total += model.exog_re_li[group] @ np.asarray(results.cov_re) @ model.exog_re_li[group].T
            for variance, columns in zip(results.vcomp, model.exog_vc.mats, strict=True):
                total += variance * (columns[group] @ columns[group].T)
            return np.asarray(total) / results.scale

        rows = [np.asarray(model.row_indices[label]) for label in model.group_labels]
        return self._inverse_root(rows, (covariance(group, len(each)) for group, each in enumerate(rows)))


class _EstimatingEquations(_Grouped):
    def check(self) -> None:
        super().check()
        if self.model.constraint is not None:
            raise TypeError("A constrained fit is not supported. Write the constraint into the design, and use .fit().")
        if self.model.weights is not None and not (np.asarray(self.model.weights) > 0).all():
            raise ValueError("The weights of a GEE must be positive. Drop the other rows and fit again.")

    @cached_property
    def weights(self) -> FloatArray:
        return np.ones(len(self.model.endog)) * (1.0 if self.model.weights is None else np.asarray(self.model.weights))

    @cached_property
    def offset(self) -> FloatArray:
        return np.zeros(self.nobs) + (0.0 if self.model._offset_exposure is None else self.model._offset_exposure)

    @cached_property
    def decorrelating(self) -> sparse.csr_array | None:
        """The inverse root of the working correlation, unless that is the identity."""
        model, means = self.model, np.asarray(self.results.fittedvalues)
        rows = [np.asarray(model.group_indices[label]) for label in model.group_labels]

        def correlation(group: int) -> FloatArray:
            matrix = self.results.cov_struct.covariance_matrix(means[rows[group]], group)[0]
            return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))

        if type(self.results.cov_struct).__name__ == "Independence":
            return None
        return self._inverse_root(rows, map(correlation, range(len(rows))))


class LinearGEEFit(_EstimatingEquations):
    @cached_property
    def endog(self) -> FloatArray:
        return self._finite(np.asarray(self.model.endog, dtype=float) - self.offset)

    @cached_property
    def whitener(self) -> FloatArray | None:
        roots = np.sqrt(self.weights)
        if self.decorrelating is None:
            return roots if np.ptp(roots) else None
        return sparse.csr_array(self.decorrelating * roots)


class GEEFit(_EstimatingEquations, GLMFit):
    """The null fit is that of independent rows. Removing the whitened controls takes it one step to that of the GEE."""

    @classmethod
    def for_model(cls, model: Any) -> type[Fit]:
        family = model.family
        linear = isinstance(family, families.Gaussian) and isinstance(family.link, families.links.Identity)
        return LinearGEEFit if linear else cls

    def linearized(self, design: Design, published: bool) -> Design:
        linear = super().linearized(design, published)
        if self.decorrelating is None or published:
            return linear
        if linear.nobs < self.nobs:
            linear.notes.add("With rows left out, the working correlation is not used, which costs only power.")
            return linear
        return linear.filtered(self.decorrelating)
