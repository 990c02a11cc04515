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

from ..calibration.unbiased_form import projection_form, projection_units
from ..geometry.residualizer import Residualizer
from ..results.instruments import ScoreCurve
from ..shared.types import FloatArray, IntArray


def score_curve(columns: FloatArray, controls: Residualizer, whole: Residualizer, groups: IntArray) -> ScoreCurve:
    """`columns` has y and x after the controls."""
    form = projection_form(projection_units(whole, groups, exact=True), controls, columns[:, 0])
    units, hollow, resid = form.units, form.units.hollow, whole.remove(columns.T)
    weights = form.times(columns[:, 1:])
    # Ω is that of HC2, or of CR2 under clusters.
    adjusted = hollow.times(hollow.power(units.maker, -0.5, 1e-7), units.rotated(resid.T))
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
