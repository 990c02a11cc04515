"""The wild bootstrap of a statistic of the null residuals (Wu 1986; Liu 1988).

A draw multiplies the estimated errors by random multipliers, removes the controls again, and evaluates the statistic.
Each row or cluster keeps its own variance, which a permutation does not. The `Dependence` supplies the law of the
errors, and the recentring that makes the statistic's quadratic forms hollow.
"""

import copy

import numpy as np

from ..dependence.law import Law, NullErrors
from ..geometry.forms import Forms
from ..geometry.sample import normalized
from ..shared.memory import slices
from ..shared.types import FloatArray, IntArray, UIntArray
from .draws import Draws
from .gaussian_tail import GaussianTail


class WildDraws(Draws):
    def __init__(self, forms: Forms, law: Law, null: NullErrors) -> None:
        if forms.reads_columns and (gains := law.column_gains(forms)) is not None:
            forms = forms.with_column_gains(gains)
        self.forms, self.law = forms, law
        self.gain = law.gain(forms) if forms.reads_columns else None
        self.n_uniforms = law.units
        self.work, self.width, self.batch_floats = forms.work, forms.width, forms.batch_floats
        self.recentring = None if forms.kernel is None else law.recentring(forms.kernel, null)
        self.null, self.offset = null, np.zeros_like(forms.observed)
        if law.anchored:
            self.offset = offset_to_tie(self, forms.observed)

    def residuals(self, uniforms: UIntArray) -> tuple[FloatArray, FloatArray]:
        """Those of each draw at norm one, and their norms. Each part is made within the processor's cache."""
        controls = self.forms.controls
        resid, norms = np.empty((len(uniforms), controls.nobs)), np.empty(len(uniforms))
        for part in slices(len(uniforms), controls.batch_length):
            resid[part], norms[part] = normalized(controls.remove(self.law(uniforms[part])))
        return resid, norms

    def __call__(self, uniforms: UIntArray, normals: FloatArray) -> FloatArray:
        resid, norms = self.residuals(uniforms)
        shifts = None if self.recentring is None else self.recentring(resid, norms)
        return self.forms(resid, shifts, 1.0 if self.gain is None else self.gain(norms)) + self.offset

    def tail(self, member: int) -> GaussianTail | None:
        if self.recentring is None or member >= self.forms.plain_members:
            return None
        return GaussianTail.of(self.forms, member, self.law, self.recentring, self.null)

    def take(self, tests: IntArray) -> "WildDraws":
        part = copy.copy(self)
        part.forms, part.offset = self.forms.take(tests), self.offset[tests]
        part.width = part.forms.width
        if part.forms is not self.forms and self.recentring is not None and part.forms.kernel is not None:
            part.recentring = self.recentring.take(tests, part.forms.kernel)
        return part


def offset_to_tie(draws: Draws, observed: FloatArray) -> FloatArray:
    """What makes the draw in which every unit keeps its own value tie with the data."""
    own = draws(np.zeros((1, draws.n_uniforms), dtype=np.uint32), np.zeros((1, draws.n_normals)))[0]
    return np.where(np.isfinite(observed) & np.isfinite(own), np.nan_to_num(observed) - np.nan_to_num(own), 0.0)
