"""`dependence=Spatial(...)` on the grid's cells: the coordinates come in each way that outside data can."""

from dataclasses import replace

import pytest

import statsmodels_hd as smhd
from statsmodels_hd.shared.messages import NotApplicableError

from .cover import cells, is_in_doubt
from .fits import KINDS
from .methods import figures
from .test_grid import assert_agrees, fitted

pytestmark = pytest.mark.filterwarnings("ignore")

CALLS = {
    "coef_ci": lambda fit, **options: smhd.coef_ci(fit, terms="x1", **options),
    "hd_global_test": lambda fit, **options: smhd.hd_global_test(fit, ["x1", "x2"], n_resamples=99, **options),
    "hd_column_test": lambda fit, **options: smhd.hd_column_test(fit, ["x1", "x2"], n_resamples=99, **options),
    "hd_set_test": lambda fit, **options: smhd.hd_set_test(fit, {"both": ["x1", "x2"]}, n_resamples=99, **options),
}


def some_cells():
    """For each kind of fit, a cell for each of two calls, in turn."""
    usable = [case for case in cells(2) if not is_in_doubt(replace(case, method="hd_global_test"))]
    for at, kind in enumerate(KINDS):
        own = [case for case in usable if case.kind == kind]
        yield from (replace(own[7 * turn], method=list(CALLS)[(at + 2 * turn) % 4]) for turn in (0, 1))


@pytest.mark.parametrize("case", list(some_cells()), ids=str)
def test_cell(case):
    """Each unit lies at one place on a line, and its response is correlated with the others' only by chance."""
    kind, call = KINDS[case.kind], CALLS[case.method]
    fit, given = fitted(case, kind), smhd.Spatial(case.outside(["g"], kind.labels))
    if "spatial" in kind.model.never or not kind.model.calibrations:
        with pytest.raises(NotApplicableError, match=r"is defined for|no calibration honours"):
            call(fit, dependence=given)
        return
    expected = figures(call(kind.reference(case), dependence=smhd.Spatial(case.array("g"))))
    assert_agrees(case, lambda: figures(call(fit, dependence=given)), expected)
