from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm

from statsmodels_hd.api.methods import HDMethods
from statsmodels_hd.question import applicability
from tests.tools import fit


def test_the_manual_has_the_table():
    stored = pd.read_csv(Path(__file__).parents[2] / "docs" / "tables" / "applicability.csv")
    assert stored.to_dict() == applicability.as_frame().to_dict()


def test_every_method_has_a_row():
    methods = {name for name in vars(HDMethods) if not name.startswith("_")} - {"hd_summary"}
    assert {name for row in applicability.TABLE for name in row.names} == methods


def test_a_refusal_lists_what_works(rng):
    x, y = rng.normal(size=(60, 2)), rng.poisson(2, 60)
    with pytest.raises(ValueError, match="not after Poisson. Methods that work there: hd_global_test"):
        sm.Poisson(y, x).fit(disp=0).fve_ci()
    with pytest.raises(ValueError, match="a time series in variance_components. Methods that do: .*coef_ci"):
        fit(y, x, cov_type="HAC", cov_kwds={"maxlags": 1}).variance_components("x1")
