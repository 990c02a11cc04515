"""Draws for errors that all have one distribution: permuted residuals (Freedman and Lane 1983), or normal ones."""

import numpy as np

from ..geometry.forms import Forms
from ..geometry.sample import normalized
from ..shared.types import FloatArray, IntArray, UIntArray
from ..shared.uniforms import permutations
from .draws import Draws


class PermutationDraws(Draws):
    """The residuals move within cells, and rows of leverage one stay where they are."""

    def __init__(self, forms: Forms, cells: IntArray | None) -> None:
        self.forms, self.work, self.width, self.batch_floats = forms, forms.work, forms.width, forms.batch_floats
        labels = np.where(forms.controls.diagonal > 0, 0 if cells is None else cells, -1)
        self.cells = [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]
        self.n_uniforms = len(labels)

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        permuted = np.zeros(uniforms.shape)
        for rows in self.cells:
            at = slice(None) if len(rows) == self.n_uniforms else rows
            permuted[:, at] = self.forms.resid[at][permutations(uniforms[:, at])]
        return self.forms(normalized(self.forms.controls.remove(permuted))[0])


class NormalDraws(Draws):
    def __init__(self, forms: Forms) -> None:
        self.forms, self.work, self.width, self.batch_floats = forms, forms.work, forms.width, forms.batch_floats
        self.n_normals = forms.controls.nobs

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        return self.forms(normalized(self.forms.controls.remove(normals))[0])
