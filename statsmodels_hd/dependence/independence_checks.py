"""The signs that rows which a fit takes as independent are not: autocorrelated residuals, and relatives."""

import operator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..geometry.block import COLUMNS, Block, as_piece
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..shared.messages import Notes
from ..shared.types import FloatArray
from .checks import Checks
from .relatives import note_relatives

# Autocorrelation is reported from this many standard errors and this size on. Less would flag more harmless fits.
_CLEAR_Z, _CLEAR_CORRELATION = 3.0, 0.1


@dataclass(frozen=True)
class IndependenceChecks(Checks):
    # How to declare dependence in this kind of fit. Empty if the order of the rows can say nothing of it.
    declare: str

    def check_columns(self, tested: Block, controls: Residualizer, notes: Notes) -> None:
        note_relatives(tested, controls, notes)

    def check_residuals(
        self, resid: FloatArray, residualizer: Residualizer, tested: Block | None, notes: Notes
    ) -> None:
        correlation = _clear_autocorrelation(resid, residualizer) if self.declare else None
        if correlation is not None and tested is not None and tested.shape[1]:
            # Where the rows are sorted by a tested column, its signal looks like autocorrelation.
            correlation = _clear_autocorrelation(_without_trends(resid, tested, residualizer), residualizer)
        if correlation is not None:
            harm = "the interval may be far too short" if tested is None else "the p-value may be far too small"
            notes.add(
                f"The {'null ' * (tested is not None)}residuals are autocorrelated ({correlation:.2f} between "
                f"neighbouring rows), and the method assumes independent errors, so {harm}. {self.declare} If the rows "
                "were only sorted, there is no harm."
            )


def _clear_autocorrelation(resid: FloatArray, controls: Residualizer) -> float | None:
    """The correlation of neighbouring residuals, less what removing the controls causes, if it is clear."""
    resid = resid / (norm(resid) or 1.0)
    squares = controls.leveled(resid) ** 2
    coupling = -controls.entries(np.arange(1, len(resid)), np.arange(len(resid) - 1))
    products = resid[1:] * resid[:-1] + coupling * (squares[1:] + squares[:-1]) / 2
    # The first variance allows for unequal variances; the second guards it where a few values dominate.
    correlation, variance = float(products.sum()), max(float(products @ products), 1 / controls.df)
    return correlation if correlation**2 > _CLEAR_Z**2 * variance and abs(correlation) > _CLEAR_CORRELATION else None


def _without_trends(resid: FloatArray, block: Block, controls: Residualizer) -> FloatArray:
    """Less the columns that rise or fall with the rows. Sparse columns whose entries come in runs leave nothing."""
    if sparse.issparse(block.data):
        entries = sparse.csr_array(block.data != 0)[slice(None) if block.rows is None else block.rows]
        return resid * (3 * (entries[1:] * entries[:-1]).sum() < entries.sum())

    def monotone(piece: FloatArray, _: slice) -> list[FloatArray]:
        steps = np.diff(piece, axis=0)
        return [piece[:, ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & np.isfinite(piece).all(axis=0)]]

    trends = as_piece(np.hstack(block.unwhitened().reduce(monotone, operator.add, COLUMNS)), block.whitener)
    return Residualizer.from_columns(controls.remove(trends.T).T).remove(resid)
