"""What the null residuals say of a calibration's assumptions."""

import numpy as np
from scipy import stats

from ..calibration import serial
from ..geometry.design import Design
from ..geometry.rank import norm
from ..shared.messages import NotApplicableError
from ..shared.types import FloatArray

_CLEAR = 1e-3


def independent_rows(design: Design, calibration: str) -> Design:
    """The design with a declared time series filtered, or with a note if it looks like an undeclared one."""
    if design.errors.serial and calibration == "wild":
        if design.responses:
            raise NotApplicableError(
                "cov_type='HAC' is not honoured with several responses or classes. Test one response at a time, or "
                "cluster by long blocks of time."
            )
        return serial.prewhitened(design)
    serial.note_autocorrelation(design, design.null_resid, design.controls)
    return design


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
    if design.errors.serial:
        return (
            "errors that follow an autoregression in the order of the rows, with shocks of any shape and variance; "
            "regressors that do not respond to past errors"
        )
    if design.errors.clusters is None:
        return "independent errors of any shape, whose variances may differ"
    return f"independence between the {design.errors.clusters.max() + 1} clusters; any errors within them"
