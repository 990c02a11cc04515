"""The adapters of mixed models and GEE.

The fitted covariance within each group whitens the data, and the groups are clusters. So the tests hold whatever the
true covariance within groups is (Liang and Zeger 1986). That takes many groups: with a few, the tests have little
power.
"""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from statsmodels.genmod import families
from statsmodels.genmod.cov_struct import Exchangeable

from ..dependence.base import Dependence
from ..geometry.block import as_piece
from ..geometry.rank import matrix_root, norm
from ..geometry.within_groups import GroupCovariance, composed, inverse_root
from ..question.design import Design
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray, IntArray
from .fit import Fit
from .generalized import GLMFit
from .guard import Equations


class _Grouped(Fit):
    def own_dependence(self) -> Dependence:
        return self.clustered("cluster", np.asarray(self.model.groups))

    def check(self) -> None:
        super().check()
        if not self.dependence.pairs(self.nobs).hold(self.own_dependence().pairs(self.nobs).partition):
            raise NotApplicableError(
                f"{self.name} whitens the rows of each of its groups together, so dependence must be clusters that "
                "hold whole groups. For any other, fit the model without its groups, by OLS or GLM."
            )


class MixedFit(_Grouped):
    why_not_reproduced = (
        "It may have had a penalty (fe_pen), or its arrays may have been changed since. statsmodels also loses the "
        "estimates when the random effects' covariance is singular: then refit with another method=, such as "
        "'powell', or fit OLS with cov_type='cluster'."
    )

    @cached_property
    def whitener(self) -> FloatArray:
        model, results = self.model, self.results

        of_effects = matrix_root(np.nan_to_num(np.asarray(results.cov_re))).T if model.k_re else None

        def covariance(group: int) -> GroupCovariance:
            """Relative to the residual variance."""
            loadings = [] if of_effects is None else [model.exog_re_li[group] @ of_effects]
            for variance, columns in zip(results.vcomp, model.exog_vc.mats, strict=True):
                loadings.append(np.sqrt(variance) * as_piece(columns[group], None))
            return GroupCovariance.of_effects(np.hstack(loadings) / np.sqrt(results.scale))

        rows = [np.asarray(model.row_indices[label]) for label in model.group_labels]
        return inverse_root(rows, map(covariance, range(len(rows))))


class _EstimatingEquations(_Grouped):
    why_not_reproduced = (
        "Its cov_struct may have served another fit since, or its arrays may have been changed. Fit the model again, "
        "with a cov_struct of its own."
    )

    def check(self) -> None:
        super().check()
        if self.model.constraint is not None:
            raise TypeError("A constrained fit is not supported. Write the constraint into the design, and use .fit().")
        if self.model.weights is not None and not (np.asarray(self.model.weights) > 0).all():
            raise ValueError("The weights of a GEE must be positive. Drop the other rows and fit again.")
        if self.decorrelating is not None and any(np.ptp(self.weights[rows]) for rows in self._rows):
            raise NotApplicableError(
                "This GEE has weights that vary within groups, beside a working correlation. statsmodels' equations "
                "are then those of no weighted regression, and weights for dropout no longer remove its bias. Refit "
                "with cov_struct=sm.cov_struct.Independence(), whose standard errors still allow for the groups."
            )

    @cached_property
    def _rows(self) -> list[IntArray]:
        return [np.asarray(self.model.group_indices[label]) for label in self.model.group_labels]

    @cached_property
    def _working_covariance(self) -> Any:
        """The fit's cov_struct as it was in the last step. A later fit may have changed the user's object."""
        structure = copy.copy(self.results.cov_struct)
        if structure.model is not self.model:
            structure.initialize(self.model)
        if steps := self.results.fit_history["dep_params"]:
            structure.dep_params = steps[-1]
        return structure

    @cached_property
    def weights(self) -> FloatArray:
        return np.ones(len(self.model.endog)) * (1.0 if self.model.weights is None else np.asarray(self.model.weights))

    @cached_property
    def offset(self) -> FloatArray:
        return np.zeros(self.nobs) + (0.0 if self.model._offset_exposure is None else self.model._offset_exposure)

    @cached_property
    def decorrelating(self) -> LinearOperator | None:
        """The inverse root of the working correlation, unless that is the identity."""
        if type(self.results.cov_struct).__name__ == "Independence":
            return None
        means = self.model.family.link.inverse(self.offset + self.exog @ self.estimates)

        structure = self._working_covariance

        def correlation(group: int) -> GroupCovariance:
            rows = self._rows[group]
            if type(structure) is Exchangeable:
                return GroupCovariance.exchangeable(len(rows), float(structure.dep_params))
            matrix = structure.covariance_matrix(means[rows], group)[0]
            return GroupCovariance.of_matrix(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))

        return inverse_root(self._rows, map(correlation, range(len(self._rows))))


class LinearGEEFit(_EstimatingEquations):
    @cached_property
    def endog(self) -> FloatArray:
        return self._finite(np.asarray(self.model.endog, dtype=float) - self.offset)

    @cached_property
    def whitener(self) -> FloatArray | None:
        roots = np.sqrt(self.weights)
        if self.decorrelating is None:
            return None if self.model.weights is None else roots
        return composed(self.decorrelating, roots)


class GEEFit(_EstimatingEquations, GLMFit):
    """The null fit is that of independent rows. Removing the whitened controls takes it one step to that of the GEE."""

    @property
    def is_poisson(self) -> bool:
        return self.decorrelating is None and super().is_poisson

    @classmethod
    def for_model(cls, model: Any) -> type[Fit]:
        family = model.family
        linear = isinstance(family, families.Gaussian) and isinstance(family.link, families.links.Identity)
        return LinearGEEFit if linear else cls

    def equations(self) -> Equations:
        means = self.family.link.inverse(self.predictors)
        deviations = np.sqrt(self.family.variance(means))
        pearson = np.column_stack([self.endog - means, self.endog]) * (self.weights / deviations)[:, None]
        if self.decorrelating is not None:
            pearson = self.decorrelating @ (self.decorrelating @ pearson)
        scores, response = pearson.T / (deviations * self.family.link.deriv(means))
        return Equations(self.exog, scores, response)

    def accounts_for(self, scores: FloatArray) -> bool:
        """The fit records the norm of its scores before its last step."""
        return not self.results.converged or norm(scores) <= 2 * self.results.score_norm

    def linearized(self, design: Design, published: bool) -> Design:
        linear = super().linearized(design, published)
        if self.decorrelating is None or published:
            return linear
        if linear.nobs < self.nobs:
            linear.notes.add("With rows left out, the working correlation is not used, which costs only power.")
            return linear
        return linear.filtered(self.decorrelating)
