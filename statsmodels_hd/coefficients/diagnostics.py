"""What the null residuals say of a calibration's assumptions."""

import operator

import numpy as np
from scipy import stats

from ..geometry.block import COLUMNS
from ..geometry.rank import norm
from ..geometry.sparse_columns import is_sparse
from ..question.design import Design
from ..shared.types import FloatArray

_CLEAR = 1e-3


def note_if_not_normal(design: Design, row_weights: FloatArray | None) -> None:
    """For calibration="exact". `row_weights` is each row's weight in the tested block, if it is at hand."""
    controls = design.controls
    rows = controls.diagonal > 0
    errors = controls.leveled(design.null_resid / norm(design.null_resid))
    squares, count = errors[rows] ** 2, int(rows.sum())
    if count < 20 or np.ptp(squares) < 1e-9 * squares.max():
        return
    found = []
    if stats.normaltest(errors[rows]).pvalue < _CLEAR:
        found.append(f"skewness {stats.skew(errors[rows]):.1f} and excess kurtosis {stats.kurtosis(errors[rows]):.1f}")
    # Each row's square as the controls predict it from the other rows.
    predicted = errors**2 - controls.leveled(controls.remove(errors**2), 1.0)
    for name, driver in (("the controls", predicted), ("the rows' weight in the tested columns", row_weights)):
        if driver is not None and np.ptp(driver[rows]) > 1e-9 * np.abs(driver).max():
            z = np.corrcoef(stats.rankdata(driver[rows]), squares)[0, 1] * np.sqrt(count)
            # With uninformative controls the prediction falls with the row's own square.
            if stats.norm.sf(z if driver is predicted else abs(z)) < _CLEAR / 2 and controls.rank < count / 5:
                found.append(f"a variance that follows {name}")
    if found:
        design.notes.add(
            f"calibration='exact' assumes normal errors of equal variance, and the null residuals have "
            f"{', and '.join(found)}. Small p-values may be far too small; calibration='wild' allows for this."
        )


def assumptions(design: Design, calibration: str, published: str = "") -> str:
    """What a calibration takes for granted."""
    if calibration == "asymptotic":
        return f"{published} (the published calibration; real designs often break it)"
    if calibration == "exact":
        return "independent normal errors of equal variance"
    if calibration == "permutation":
        return "exchangeable errors of any shape" + ("" if design.cells is None else ", within cells")
    return design.model.assumptions(design.dependence)


def spread_of_rows(design: Design) -> FloatArray:
    """Each row's sum of squares over the standardized columns that are usable. Sparse ones are not centred."""

    def of_piece(piece: FloatArray, _: slice) -> FloatArray:
        with np.errstate(all="ignore"):
            squares = np.square(piece - piece.mean(axis=0))
            totals = squares.sum(axis=0)
            usable = np.isfinite(totals) & (totals > 0)
            return (squares if usable.all() else squares[:, usable]) @ (1 / totals[usable])

    block = design.block
    if not is_sparse(block, design.controls):
        return block.reduce(of_piece, operator.add, COLUMNS)
    squares = block.data.astype(float).power(2)
    squares.data[~np.isfinite(squares.data)] = 0.0
    spread = squares @ (1 / np.asarray(squares.sum(axis=0)).ravel().clip(1e-300))
    return (spread if block.rows is None else spread[block.rows]) * (1 if block.whitener is None else block.whitener**2)
