"""Errors of the covariance σ²(Σ h[j] K[j] + (1 - Σh) I), with the shares h estimated by REML."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..dependence.related import HIGHEST, Kinship
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.variance_model import VarianceModel
from ..shared.messages import NotApplicableError, listing
from ..shared.types import FloatArray

# The name of the effect that the records of one sample share. It is no part of the heritability.
SAMPLE = "sample effect"
# Matrices cannot be told apart if some combination of them keeps less than this share of their squares.
_ALIKE = 1e-8


@dataclass(frozen=True, eq=False)
class Relatedness:
    """Each matrix has a diagonal that averages one. `kinship` is their mean, weighted by the `shares`."""

    shares: dict[Hashable, float]
    kinship: Kinship
    # None if there is only one.
    matrices: list[FloatArray] | None

    @classmethod
    def fitted(cls, matrices: dict[Hashable, FloatArray], resid: FloatArray, controls: Residualizer) -> "Relatedness":
        """The share of a single matrix is NaN if the likelihood is flat."""
        names, kernels = list(matrices), list(matrices.values())
        if len(kernels) == 1:
            kinship = Kinship.of(kernels[0])
            return cls({names[0]: kinship.reml(resid, controls)}, kinship, None)
        if alike := cannot_be_told_apart(matrices, controls):
            raise NotApplicableError(
                f"The matrices {listing(alike)} cannot be told apart: after the model's columns, one is a combination "
                "of the rest and of the identity, so their variances are not identified. Leave one of them out."
            )
        variances = _dense_model(kernels, resid, controls).least(np.full(len(kernels) + 1, 1 / (len(kernels) + 1)))
        shares = variances.parameters[:-1] / variances.parameters.sum()
        weights = shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))
        kinship = Kinship.of(np.tensordot(weights, kernels, 1))
        return cls(dict(zip(names, shares.tolist(), strict=True)), kinship, kernels)

    @property
    def h2(self) -> float:
        return sum(share for name, share in self.shares.items() if name != SAMPLE)

    @property
    def correlated(self) -> float:
        """The share of the variance that follows `kinship`."""
        return min(sum(self.shares.values()), HIGHEST)

    @property
    def genetic(self) -> dict[Hashable, FloatArray]:
        """The matrices that the user gave."""
        matrices = self.matrices or [self.kinship.matrix(self.kinship.values)]
        return {name: matrix for name, matrix in zip(self.shares, matrices, strict=True) if name != SAMPLE}

    def model(self, resid: FloatArray, controls: Residualizer) -> VarianceModel:
        """Its parameters are the variances of the matrices, and last that of the errors."""
        if self.matrices is not None:
            return _dense_model(self.matrices, resid, controls)
        values, vectors = self.kinship.values, self.kinship.vectors
        parts = np.array([values, np.ones_like(values)])[:, :, None, None]
        return _model(parts, (vectors.T @ controls.basis)[:, None, :], (resid @ vectors)[:, None], controls.df)


def _dense_model(matrices: list[FloatArray], resid: FloatArray, controls: Residualizer) -> VarianceModel:
    return _model(np.array([*matrices, np.eye(len(resid))])[:, None], controls.basis[None], resid[None], controls.df)


def _model(parts: FloatArray, x: FloatArray, y: FloatArray, df: int) -> VarianceModel:
    """In units in which least squares gives the errors the variance one."""
    lowest = np.append(np.zeros(len(parts) - 1), 1 - HIGHEST)
    return VarianceModel(parts, x, y * np.sqrt(df) / norm(y.ravel()), lowest, np.full(len(parts), np.inf))


def cannot_be_told_apart(matrices: dict[Hashable, FloatArray], controls: Residualizer) -> list[Hashable]:
    """Those that take part in a combination which the controls reduce to a multiple of the residual maker."""
    projected = np.array([controls.sandwich(matrix.copy()).ravel() for matrix in matrices.values()])
    traces = projected[:, :: controls.nobs + 1].sum(axis=1)
    lengths = np.array([np.linalg.norm(matrix) for matrix in matrices.values()])
    gram = (projected @ projected.T - np.outer(traces, traces) / controls.df) / np.outer(lengths, lengths)
    values, vectors = np.linalg.eigh(gram)
    involved = (np.abs(vectors[:, values < _ALIKE]) > 1e-3).any(axis=1)
    return [name for name, flag in zip(matrices, involved, strict=True) if flag]
