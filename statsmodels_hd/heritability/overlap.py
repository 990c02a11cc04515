"""Noticing that a block's effect is already in the kinship matrix, which the whitening has then taken out."""

import numpy as np

from ..geometry.block import Block
from ..geometry.rank import column_norms, reciprocal
from ..question.relatedness import Relatedness
from ..shared.messages import Notes

_COLUMNS = 200


def note_if_in_kinship(found: Relatedness, block: Block, notes: Notes) -> None:
    """For z of norm one, z'Kz averages tr K / n if z is unrelated to K, and tr K² / tr K if K is made of its like."""
    nobs, count = block.shape
    columns = block.unwhitened().take(np.unique(np.linspace(0, count - 1, _COLUMNS).astype(int))).dense()
    columns = np.nan_to_num(columns - columns.mean(axis=0))
    columns = (columns * reciprocal(column_norms(columns)))[:, columns.any(axis=0)]
    for name, matrix in found.genetic.items():
        means = matrix.mean(axis=0)
        centred = matrix - means - means[:, None] + means.mean()
        unrelated, alike = np.trace(centred) / (nobs - 1), np.sum(centred**2) / np.trace(centred)
        if columns.size and np.mean(np.sum(centred @ columns * columns, axis=0)) > (unrelated + alike) / 2:
            notes.warn(
                f"The tested columns vary as the markers behind the matrix {name!r} do, so their effect is already in "
                "the kinship. This figure is only what they explain beyond it, and is no heritability. Use h2_ci(), "
                "and for a part of the genome give gls a matrix for that part and one for the rest."
            )
            return
