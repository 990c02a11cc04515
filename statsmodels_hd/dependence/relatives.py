"""Noticing close relatives in a block of genotypes, for a fit that takes its rows as independent."""

import numpy as np

from ..geometry.block import Block, as_piece
from ..geometry.rank import column_norms, reciprocal
from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes

# So many common markers tell relatives from chance, and more add only time. So do more rows.
_FEWEST_MARKERS, _MOST_MARKERS, _MOST_ROWS = 200, 1000, 800
# Two rows are close relatives from this correlation on, which lies between those of half and of full siblings, if it
# is also this many robust standard deviations above the median. That leaves mere population structure out.
_CLOSE, _CLEAR = 0.35, 6.0


def _genotypes(block: Block, count: int) -> np.ndarray:
    """Of so many evenly spaced columns, those that count alleles and are not rare."""
    values = block.unwhitened().take(np.unique(np.linspace(0, block.shape[1] - 1, count).astype(int))).dense()
    counts = ((values == np.rint(values)).mean(axis=0) > 0.9) & (np.ptp(values, axis=0) <= 2)
    return values[:, counts][:, values[:, counts].var(axis=0) > 0.04]


def note_relatives(block: Block, controls: Residualizer, notes: Notes) -> None:
    nobs, count = block.shape
    most = min(_MOST_MARKERS, 2**23 // nobs)
    if min(count, most) < _FEWEST_MARKERS or _genotypes(block, 16).shape[1] < 4:
        return
    if (markers := _genotypes(block, most)).shape[1] < _FEWEST_MARKERS / 2:
        return
    markers = controls.remove(as_piece(markers, block.whitener).T).T
    markers *= reciprocal(column_norms(markers))
    markers *= reciprocal(column_norms(markers.T))[:, None]
    # Relatives have like projections, so the rows that reach furthest along one hold more than their share of pairs.
    rows = markers[np.argsort(-np.abs(markers.sum(axis=1)))[:_MOST_ROWS]]
    correlations = rows @ rows.T - np.eye(len(rows))
    median = np.median(correlations)
    threshold = max(_CLOSE, median + _CLEAR * 1.48 * np.median(np.abs(correlations - median)))
    if (share := np.mean(correlations.max(axis=1) > threshold)) > max(0.02, 4 / len(rows)):
        notes.add(
            f"The tested columns look like the genotypes of close relatives ({share:.0%} of the rows examined have "
            "one), and the method assumes independent errors. What relatives share then passes for an effect of "
            "these columns: p-values are far too small, and the variance explained is too large. "
            "Fit statsmodels_hd.gls(formula, data, kinship=statsmodels_hd.kinship(markers))."
        )
