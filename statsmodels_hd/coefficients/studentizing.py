"""Putting the columns' scores on one scale, before the largest is taken.

A score x'e has the variance v = Σt², summed over the independent units' own scores t. Under clusters or unequal
variances v can differ tenfold between columns. The noisiest then supply the largest score of every draw, and a quiet
column is never found. Dividing by √v cures that, and is valid because changes of sign leave v as it is.

But v is noisy, and a column's own signal inflates it, which costs much power where the variances are equal after all.
With independent rows they often are. There log v is shrunk towards the columns' median, by James and Stein's factor
τ² / (τ² + s²), where s² is its sampling variance and τ² the variance between the columns. A column that is itself far
out keeps more of its own (Efron and Morris 1972).
"""

import numpy as np
from scipy import special

from ..geometry.spectrum import Geometry, map_columns
from ..question.design import Design
from ..shared.types import FloatArray

# The spread between the columns, and a single column's deviation, count from this many standard errors on. Less gives
# up power under equal variances for power under unequal ones (the study `step_down` varies it).
_EVIDENT = 1.5
# No column is scaled up by more than this, so that one whose rows have no residuals cannot win by rounding error.
_MOST = 1e3
# The kth noisiest column keeps the share 1 / (this k²) of the level. The study `step_down` varies it.
_FAVOUR = 8.0


def column_scales(design: Design, geometry: Geometry) -> FloatArray:
    """One for each column of the block. All are one where nothing shows that their variances differ."""

    def of_columns(columns: FloatArray) -> FloatArray:
        return np.array(design.dependence.score_variances(design.null_errors, columns))

    of_columns(design.null_errors.resid[:, None])  # It builds the law now, before any piece of the block is in memory.
    kept, scales = geometry.kept, np.ones(len(geometry.kept))
    variances, noise = np.hstack(map_columns(geometry.source, geometry.controls, of_columns))[:, kept]
    logs = np.log(variances.clip(variances.max() / _MOST**2 + 1e-300))
    deviations = logs - np.median(logs)
    shares = _unshrunk_shares(deviations, noise) if design.dependence.pools_variances else 1.0
    favoured = np.minimum(_favour(deviations) * np.exp(-deviations / 2), 1.0)
    scales[kept] = np.maximum(np.exp(-shares * deviations / 2), favoured * (deviations > 0))
    return scales


def _favour(deviations: FloatArray) -> FloatArray:
    """The factor that gives the kth noisiest column its own share of a 5% level, where the others have 1 / p.

    A strong effect of a rare column makes its variance the largest. The favour keeps the power to find it, and takes a
    fifth of the level at most.
    """
    ranks = 1.0 + np.argsort(np.argsort(-deviations))
    return special.ndtri(0.025 / len(ranks)) / special.ndtri(0.025 / (_FAVOUR * ranks**2))


def _unshrunk_shares(deviations: FloatArray, noise: FloatArray) -> FloatArray:
    """How much of its deviation from the median each log variance keeps."""
    by_chance = noise.mean() * (1 + _EVIDENT * np.sqrt(2 / len(noise)))
    between = max(float(deviations.var()) - by_chance, 0.0)
    common = between / (between + noise + 1e-300)
    own = 1 - _EVIDENT**2 * noise / np.maximum(deviations**2, 1e-300)
    return np.maximum(common, own)
