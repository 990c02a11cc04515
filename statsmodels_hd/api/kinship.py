"""The genomic relationship matrix."""

import numpy as np
import pandas as pd

from ..data.frames import Labels, labels_of, to_pandas
from ..data.genotypes import with_counts
from ..data.rows import Rows
from ..geometry.block import COLUMNS, add_each
from ..reading.outside import matched_block
from ..shared.memory import require
from ..shared.progress import showing
from ..shared.types import BlockLike, FloatArray


def kinship(markers: BlockLike, *, progress: bool | None = None) -> pd.DataFrame | FloatArray:
    """VanRaden's (2008) relationship matrix ZZ' / 2Σp(1 - p), with Z the allele counts less their means 2p.

    Parameters
    ----------
    markers : DataFrame, array, sparse matrix or Dask array
        A row for each sample, and a column for each marker: counts or dosages from 0 to 2, or from -1 to 1, as
        numbers or categories; or genotypes as text, such as ``"AG"`` or ``"0/1"``. A gap counts as the marker's mean.
    progress : bool, optional
        Whether to show the progress on standard error. By default it appears after two seconds.

    Returns
    -------
    DataFrame or ndarray
        A pandas frame gives a frame with its index on both sides.

    Examples
    --------
    >>> import statsmodels_hd as smhd
    >>> smhd.kinship([[0, 2], [2, 0], [1, 1]])
    array([[ 2., -2.,  0.],
           [-2.,  2.,  0.],
           [ 0.,  0.,  0.]])
    """
    table = to_pandas(markers)
    table = pd.DataFrame(table) if isinstance(table, dict | pd.Series) else table
    count = table.shape[0] if hasattr(table, "shape") else len(table)
    require(3 * count**2, f"The kinship of {count} rows", "Use fewer rows.")
    rows = Rows(np.ones(count, dtype=bool), pd.RangeIndex(count), Labels.NONE)
    counts = with_counts(table)
    counts = counts.reset_index(drop=True) if isinstance(counts, pd.DataFrame) else counts
    block = matched_block(counts, rows, "markers").block

    def of_piece(piece: FloatArray, _: slice) -> tuple[FloatArray, list[FloatArray]]:
        known = ~np.isnan(piece)
        means = piece.sum(axis=0, where=known) / known.sum(axis=0).clip(1)
        centred = np.where(known, piece - means, 0.0)
        ends = np.array([piece.min(where=known, initial=np.inf), piece.max(where=known, initial=-np.inf)])
        return centred @ centred.T, [np.append(ends, means[known.any(axis=0)])]

    with np.errstate(invalid="ignore"), showing(progress):
        products, parts = block.reduce(of_piece, add_each, COLUMNS)
    low, high = min(part[0] for part in parts), max(part[1] for part in parts)
    if not (0 <= low < high <= 2 or -1 <= low < high <= 1) or not products.any():
        raise ValueError(
            f"markers must be allele counts from 0 to 2 that vary, and run from {low:g} to {high:g}. Replace any code "
            "for a gap with NaN. For other data, pass X @ X.T / p of the standardized columns as kinship=."
        )
    frequencies = (np.concatenate([part[2:] for part in parts]) + (low < 0)) / 2
    matrix = products / (2 * frequencies @ (1 - frequencies))
    labelled = isinstance(table, pd.DataFrame) and labels_of(markers) is not Labels.NONE
    return pd.DataFrame(matrix, table.index, table.index) if labelled else matrix
