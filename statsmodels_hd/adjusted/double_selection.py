"""Post-double-selection (Belloni, Chernozhukov and Hansen 2014).

One lasso picks the controls that predict the treatment, and one those that predict the response. Least squares on both
sets gives the estimate. Each lasso minimizes Σe² + λΣψ|b|, with the plug-in penalty λ = 2c√n Φ⁻¹(1 - γ / 2p), c = 1.1
and γ = 0.1 / log n. The loadings ψ² = Σ(xe)² / n are iterated on the residuals after selection. Under clusters xe is
summed within each first (Belloni, Chernozhukov, Hansen and Kozbur 2016).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..coefficients.global_test import global_test
from ..coefficients.options import Options
from ..geometry.pairs import Pairs
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..question.adjusted import Adjusted, unit_columns
from ..question.design import NothingToTestError
from ..question.models import NullModel
from ..shared.extras import import_extra
from ..shared.messages import NotApplicableError, QuietNotes
from ..shared.types import BoolArray, FloatArray

ASSUMPTION = "a few of the further controls do all the confounding, and are strong enough for the lasso to find"
# As published: the slack of the penalty, the columns behind the first loadings, and the most iterations.
_SLACK, _FIRST_COLUMNS, _MOST_ITERATIONS = 1.1, 5, 15


class Selected(NamedTuple):
    estimate: float
    sd: float
    columns: BoolArray


def double_selection(question: Adjusted) -> Selected:
    """For a question about one column."""
    design = question.design
    x, d, y = unit_columns(question.further), question.tested[:, 0], design.null_errors.resid
    chosen = _plug_in_lasso(x, d, design.pairs) | _plug_in_lasso(x, y, design.pairs)
    selection = Residualizer.from_columns(x[:, chosen])
    d, y = selection.remove(d), selection.remove(y)
    df = design.controls.df - selection.rank
    if df < 3 or norm(d) < 1e-7:
        raise NotApplicableError(f"The selected controls explain {design.names[0]} fully. Use fewer columns in adjust.")

    slope = float(d @ y / (d @ d))
    scores = d * (y - slope * d)
    variance = design.pairs.variance_of_sums(scores[:, None])[0] / (d @ d) ** 2 * design.nobs / df
    unit = design.null_errors.scale / float(design.decompose().norms[0])
    return Selected(slope * unit, float(np.sqrt(variance)) * unit, chosen)


def _plug_in_lasso(x: FloatArray, y: FloatArray, pairs: Pairs) -> BoolArray:
    """The columns that it keeps. As in the authors' own programs, the first round has half the penalty."""
    linear_model = import_extra("sklearn.linear_model", "lasso", "method='double-selection'")
    n, varying = len(y), x.any(axis=0)
    penalty = -2 * _SLACK * np.sqrt(n) * special.ndtri(0.1 / np.log(n) / (2 * varying.sum()))
    chosen = np.isin(np.arange(x.shape[1]), np.argsort(-np.abs(y @ x))[:_FIRST_COLUMNS])
    for iteration in range(_MOST_ITERATIONS):
        resid = Residualizer.from_columns(x[:, chosen]).remove(y)
        loadings = np.sqrt(pairs.variance_of_sums(x * resid[:, None]) / n).clip(1e-12)
        strength = penalty / (2 * n) / (2 if iteration == 0 else 1)
        lasso = linear_model.Lasso(strength, fit_intercept=False, max_iter=100_000, tol=1e-6, copy_X=False)
        before, chosen = chosen, lasso.fit(np.divide(x, loadings, order="F"), y).coef_ != 0
        if not chosen.any() or (iteration > 0 and (chosen == before).all()):
            break
    return chosen


def leaves_confounding(question: Adjusted, chosen: BoolArray) -> bool:
    """Whether the controls that were left out explain both the treatment and the response given it, each at 5%."""
    further, d = question.further, question.tested[:, 0]
    if chosen.all():
        return False
    controls = further.take(np.flatnonzero(chosen)).decompose().full_model if chosen.any() else further.controls
    left = controls.remove(d)
    with_d = controls.with_basis(np.column_stack([controls.basis, left / norm(left)]))
    rest = replace(further.take(np.flatnonzero(~chosen)), model=NullModel(), notes=QuietNotes())
    options = Options("adaptive", "wild", standardize=True, n_resamples=499, rng=0)
    questions = replace(rest, y=d, controls=controls, geometries={}), replace(rest, controls=with_d, geometries={})
    try:
        return all(global_test(each, options).pvalue <= 0.05 for each in questions)
    except NothingToTestError:
        return False
