"""What the data say against an estimate of the variance explained that rests on more columns than rows."""

import numpy as np
from scipy import stats

from ..geometry.spectrum import Geometry
from ..question.design import Design
from ..shared.memory import slices
from ..shared.messages import listing, plural
from .wide import Spectrum

# Two rows are duplicates if their squared distance is below this share of their squared norms.
_ALIKE = 1e-3
_CLEAR = 0.01


def note_duplicates(design: Design, geometry: Geometry) -> None:
    """For a wide block, in which rows that are not copies are far apart."""
    if geometry.ncols < geometry.df:
        return
    factor, squares = geometry.basis * np.sqrt(geometry.eigenvalues), geometry.gram_diagonal
    copies = np.zeros(design.nobs, dtype=bool)
    for rows in slices(design.nobs, 2**21 // design.nobs):
        alike = 2 * factor[rows] @ factor.T > (1 - _ALIKE) * (squares[rows, None] + squares) + 1e-12
        copies[rows] = np.tril(alike, rows.start - 1).any(axis=1)
    if copies.any():
        design.notes.add(
            f"In the tested columns, {plural(int(copies.sum()), 'row')} duplicate others "
            f"({listing(design.row_labels[copies])}). The error variance is then judged by how their responses differ, "
            "so any error that they share counts as explained. Keep one row of each, or their mean."
        )
    elif geometry.rank < geometry.df:
        design.notes.add(
            f"The tested columns have rank {geometry.rank}, and could have {geometry.df}, as when rows duplicate "
            "others or the columns were centred. The error variance is judged mostly by the directions that are left."
        )


def note_boundary(design: Design, estimate: float) -> None:
    if estimate >= 1:
        design.notes.add(
            "The estimate is at the boundary 1. With more columns than rows that is no evidence of a perfect fit: it "
            "also happens when the signal lies in the dominant factors, against the method's assumption."
        )
    elif estimate <= 0:
        design.notes.add(
            "The estimate is at the boundary 0. A signal away from the dominant factors can cause that too."
        )


def note_misfit(design: Design, spectrum: Spectrum, rho: float) -> None:
    """Bartlett's test that the scores have the fitted variances, over runs of the spectrum that shorten at its ends."""
    count = len(spectrum.values)
    if count < 16:
        return
    ends = 4 ** np.arange(int(np.log(count / 4) / np.log(4)) + 1)
    starts = np.unique([0, *ends, count // 2, *(count - ends[1:])])
    df = np.add.reduceat(spectrum.df, starts)
    means = np.add.reduceat(spectrum.squares / spectrum.variances(rho), starts) / df
    ratios = np.maximum(means / (means @ df / df.sum()), 1e-300)
    statistic = -float(df @ np.log(ratios)) / (1 + float(np.sum(1 / df)) / (3 * (len(df) - 1)))
    if (pvalue := stats.chi2.sf(statistic, len(df) - 1 - (0 < rho < 1))) < _CLEAR:
        worst = int(np.argmax(df * (ratios - 1 - np.log(ratios))))
        first, last = starts[worst] + 1, np.append(starts, count)[worst + 1]
        design.notes.add(
            f"The method's model does not fit the spectrum (p = {pvalue:.2g}): along principal components {first} to "
            f"{last} the response has {ratios[worst]:.2g} times the variance that it predicts, so the interval may be "
            "far off. plots.plot_spectrum() shows where the signal lies."
        )
