"""A design with more rows than the pilot study has.

A tall design is repeated. Repeated rows would add no directions to a wide one, so there the new rows keep the pilot's
controls, and the rest of the tested columns is drawn from a factor model of the pilot: x = Lf + u, with normal factors
f and independent normal u. The factors are the principal components above the edge of the Marchenko-Pastur law. Each
eigenvalue is reduced by the mean of those that are noise (Yata and Aoshima 2012).
"""

from dataclasses import replace

import numpy as np

from ..geometry.block import Block
from ..geometry.rank import column_norms, reciprocal
from ..question.design import Design
from ..shared.memory import require
from ..shared.types import FloatArray, IntArray

# A design can stand for a larger one as it is if it has this many rows for each column.
_ROWS_TO_REPEAT = 5


def pilot_rows(available: int, nobs: int) -> IntArray:
    """A fixed random order of the pilot's rows, which is cut short or repeated."""
    return np.resize(np.random.default_rng(0).permutation(available), nobs)


def resized(design: Design, nobs: int) -> Design:
    """The design on `pilot_rows`."""
    rows, count = pilot_rows(design.nobs, nobs), len(design.names)
    if nobs <= design.nobs or design.nobs >= _ROWS_TO_REPEAT * (design.controls.rank + count):
        return design.on_rows(rows)
    require(4 * nobs * count, f"A design of {nobs} rows", "Plan for fewer rows or columns.")
    columns = design.block.dense()
    rest = design.controls.remove(columns.T).T
    larger = columns[rows]
    larger[design.nobs :] += _drawn_like(rest, design.controls.df, nobs - design.nobs) - rest[rows[design.nobs :]]
    return replace(design.on_rows(rows), block=Block(larger))


def _drawn_like(columns: FloatArray, df: int, count: int) -> FloatArray:
    """So many rows of the factor model. A larger count extends the same rows."""
    scales = column_norms(columns) / np.sqrt(df)
    _, roots, axes = np.linalg.svd(columns * reciprocal(scales) / np.sqrt(df), full_matrices=False)
    variances = _factor_variances(roots**2, df, int(np.count_nonzero(scales)))
    loadings = np.sqrt(variances)[:, None] * axes[: len(variances)]
    own = np.sqrt((1 - column_norms(loadings) ** 2).clip(0))
    normals = np.random.default_rng(1).standard_normal((count, len(loadings) + len(own)))
    return (normals[:, : len(loadings)] @ loadings + normals[:, len(loadings) :] * own) * scales


def _factor_variances(eigenvalues: FloatArray, df: int, ncols: int) -> FloatArray:
    """From the eigenvalues of a correlation matrix, the largest first."""
    count = 0
    while count < min(df, ncols) - 1:
        rows, columns = df - count, ncols - count
        edge = eigenvalues[count:].sum() / columns * (1 + np.sqrt(columns / rows)) ** 2
        if eigenvalues[count] <= edge:
            break
        count += 1
    return eigenvalues[:count] - eigenvalues[count:].sum() / (df - count)
