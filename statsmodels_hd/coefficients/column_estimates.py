"""Each column's slope beside the controls alone, with a robust interval that agrees with its test.

The standard error is that of HC2, or under clusters nearly that of CR2, with Satterthwaite's degrees of freedom. The
test works from the null residuals, so near the threshold the two can disagree about the null value. There the interval
is the test's own: the estimate plus or minus its distance from that value times the critical value over z.
"""

import numpy as np
from scipy import special

from ..geometry.clusters import diagonal_beyond
from ..geometry.effects import dummies
from ..geometry.rank import reciprocal, row_products
from ..geometry.sample import Observed
from ..geometry.spectrum import map_columns
from ..question.design import Design, OneColumnFits
from ..shared.types import FloatArray


def slopes(design: Design, observed: Observed, robust: bool) -> FloatArray:
    """In three rows: the slopes, their standard errors, and the degrees of freedom of those."""
    null, groups, norms = design.null_errors, design.dependence.groups(design.nobs), observed.geometry.norms
    if not robust:
        r, df, units = observed.correlations, design.controls.df - 1, null.scale * reciprocal(norms)
        return np.array([r * units, np.sqrt(np.maximum(1 - r**2, 0.0) / df) * units, np.full(len(r), df)])
    levels = diagonal_beyond(design.controls, groups)[:, None]
    sums = dummies(groups, np.ones(design.nobs)).T.tocsr()

    def least_squares(columns: FloatArray) -> OneColumnFits:
        slopes = null.raw @ columns
        return OneColumnFits(slopes, columns, null.raw[:, None] - columns * slopes)

    def of_columns(columns: FloatArray) -> FloatArray:
        slopes, weights, resid = (design.model.one_column_fits or least_squares)(columns)
        squares = np.square(weights)
        shares = sums @ squares * reciprocal(squares.sum(axis=0))
        resid *= weights / np.sqrt((levels * (1 - shares)[groups]).clip(1e-6))
        df = reciprocal(row_products(shares.T)).clip(1, design.controls.df - 1)
        return np.array([slopes, np.sqrt(design.dependence.variance_of_sums(resid)), df])

    found = np.hstack(map_columns(design.block, design.controls, of_columns))
    found[:2, norms == 0] = 0.0
    found[:2] *= design.model.link_unit * reciprocal(norms)
    return found


def reach(slopes: FloatArray, sd: FloatArray, df: FloatArray, pvalues: FloatArray, alpha: float) -> FloatArray:
    """Half the length of each interval. The slopes are measured from their null values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        wald = -special.stdtrit(df, alpha / 2) * sd
        own = np.abs(slopes * special.ndtri(alpha / 2) / special.ndtri(pvalues / 2))
    return np.where((np.abs(slopes) >= wald) == (pvalues <= alpha), wald, own)
