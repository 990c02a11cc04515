"""adjust= on the cells of coef_ci and hd_global_test: it equals the fit from plain arrays, or is refused by name."""

import pytest

import statsmodels_hd as smhd
from statsmodels_hd.question.applicability import LINEAR
from statsmodels_hd.shared.messages import NotApplicableError

from .cases import OUTSIDE
from .cover import cells
from .fits import KINDS
from .methods import DRAWS, figures
from .test_grid import assert_agrees, fitted, mixes_rows

pytestmark = pytest.mark.filterwarnings("ignore")

CALLS = {
    "coef_ci": lambda fit, block: smhd.coef_ci(fit, terms="x1", adjust=block),
    "hd_global_test": lambda fit, block: smhd.hd_global_test(fit, terms="x1", adjust=block, **DRAWS),
}


@pytest.mark.parametrize("case", [case for case in cells(2) if case.method in CALLS], ids=str)
def test_cell(case):
    kind, call = KINDS[case.kind], CALLS[case.method]
    fit, block = fitted(case, kind), case.outside(OUTSIDE, kind.labels)
    if kind.model is not LINEAR or mixes_rows(case, kind) or case.dependence in ("two-way", "time series"):
        with pytest.raises(NotApplicableError, match=r"adjust|is defined for|no calibration honours"):
            call(fit, block)
        return
    expected = figures(call(kind.reference(case), case.array(OUTSIDE)))
    assert_agrees(case, lambda: figures(call(fit, block)), expected)
