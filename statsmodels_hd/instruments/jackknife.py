"""The jackknife instrumental-variable estimate x'Cy / x'Cx, and the confidence set of its score.

Two-stage least squares takes for C the projection P on the instruments, whose diagonal pairs each row's first-stage
error with its own structural error. With many instruments that pulls it towards least squares. Here C = P - MDM is
hollow and annihilates the controls, with M the residual maker of both (Chao, Swanson and Woutersen 2023).

For a candidate b, the score x'C(y - bx) has the variance (Cx)'Ω(Cx) + tr(CWCW), with Ω the covariance of the errors and
W their covariance with those of the first stage (Matsushita and Otsu 2024). Both are estimated at b, so the set holds
however weak the instruments are, and its ends solve a quadratic equation.
"""

import numpy as np
from scipy import linalg

from ..calibration.unbiased_form import FactorForm, UnbiasedForm, projection_form, projection_units
from ..geometry.clusters import members_of, pair_count
from ..geometry.residualizer import Residualizer
from ..geometry.units import Units
from ..results.instruments import ScoreCurve
from ..shared.types import FloatArray, IntArray

# Clusters whose rows have more companions than this, on average, are not held as dense blocks.
_SMALL_CLUSTERS = 32


def _form(controls: Residualizer, whole: Residualizer, groups: IntArray, y: FloatArray) -> UnbiasedForm:
    """Where the instruments are columns of the basis, large clusters are reduced to the directions of that basis."""
    rank = whole.rank - controls.rank
    in_basis = (
        rank == whole.basis.shape[1] - controls.basis.shape[1] and len(whole.factors) == len(controls.factors) > 0
    )
    if in_basis and pair_count(members_of(groups)) > _SMALL_CLUSTERS * whole.nobs:
        return FactorForm(Units(whole, groups, exact=True), controls.remove(whole.basis.T) @ whole.basis)
    return projection_form(projection_units(whole, groups, exact=True), controls, y)


def score_curve(columns: FloatArray, controls: Residualizer, whole: Residualizer, groups: IntArray) -> ScoreCurve:
    """`columns` has y and x after the controls."""
    form = _form(controls, whole, groups, columns[:, 0])
    units, hollow, resid = form.units, form.units.hollow, whole.remove(columns.T)
    weights = form.times(columns[:, 1:])
    # Ω is that of HC2, or of CR2 under clusters.
    adjusted = hollow.times(hollow.power(units.maker, -0.5, 1e-7), units.rotated(units.restored(resid.T)))
    scores = hollow.sums(units.rotated(weights) * adjusted)
    linear = scores.T @ scores
    # W is linear in b, so three traces give tr(CWCW) at every b.
    with_y, with_x = (units.covariance(resid[1], each) for each in resid)
    of_y, of_x, of_sum = (form.variances(form.spread(w)).sum() / 2 for w in (with_y, with_x, with_y + with_x))
    cross = (of_sum - of_y - of_x) / 2
    # The trace cannot be negative at any b, and its estimate can.
    metric = resid @ resid.T + 1e-14 * np.eye(2)
    values, vectors = linalg.eigh(np.array([[of_y, cross], [cross, of_x]]), metric)
    quadratic = metric @ (vectors * values.clip(0)) @ vectors.T @ metric
    return ScoreCurve(weights[:, 0] @ columns, linear + quadratic, int(groups.max()))
