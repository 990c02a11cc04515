"""The effect of one treatment d, given any number of controls whose coefficients favour no direction.

In the eigenbasis of `spectral`, confounding gives d(y - θd) a mean that is proportional to the eigenvalue g. So the
score Σ w d (y - θd) has mean zero for any weights with Σwg = 0, however many controls confound. This is the idea of
EigenPrism (Janson, Barber and Candès 2017) for a cross-product; the procedure is this package's own. The confidence set
inverts the score, as Fieller's does.
"""

import numpy as np

from ..geometry.clusters import diagonal_beyond
from ..geometry.rank import reciprocal
from ..question.adjusted import Adjusted
from ..results.adjusted import EffectCurve
from ..results.instruments import ScoreCurve
from .spectral import Eigenbasis

OWN = "this package's own (see More controls than rows in the manual)"
ASSUMPTION = (
    "the further controls may all matter, but how much one matters is unrelated to how it correlates with the others"
)


def effect_curve(question: Adjusted) -> EffectCurve:
    """For a question about one column."""
    design = question.design
    d, y = question.tested[:, 0], design.null_errors.resid
    basis = Eigenbasis.of(question.geometry(), question.tested)
    dd, df = basis.products(d, d), basis.dimensions.sum()

    # The variances of the coordinates of d, and of those of y given d, with the slope that generalized least squares
    # has.
    of_d = basis.variances(basis.share(dd))
    of_d *= np.sum(dd / of_d) / df
    of_y = basis.variances(basis.share_given(y, d))
    slope = np.sum(basis.products(d, y) / of_y) / np.sum(dd / of_y)
    resid = y - slope * d
    of_y *= np.sum(basis.products(resid, resid) / of_y) / (df - 1)

    # At θ = slope + t the score is the first of these, less t times the second.
    weights = basis.unconfounded(of_d * of_y)
    scores = np.array([weights @ basis.products(d, resid), weights @ dd])

    # The first is a'e for the whitened residuals e. Its variance is the sandwich, and at least the model's own.
    groups = design.pairs.partition
    a = basis.times(weights * np.sqrt(of_y), d)
    e = basis.times(of_y**-0.5, resid) * np.sqrt(reciprocal(diagonal_beyond(design.controls, groups)))
    variance = max(float(design.pairs.variance_of_sums((a * e)[:, None])[0]), float(a @ a))
    # Away from the slope, y - θd holds t times d, which adds t² times the variance of Σwd².
    growth = 2 * float(basis.dimensions @ (weights * of_d) ** 2)

    # Satterthwaite's, from each unit's share of the variance.
    shares = np.bincount(groups, a**2) / (a @ a)
    curve = ScoreCurve(scores, np.diag([variance, growth]), max(1 / float(shares @ shares) - 1, 1.0))
    unit = design.null_errors.scale / float(design.decompose().norms[0])
    return EffectCurve(curve, float(slope) * unit, unit)
