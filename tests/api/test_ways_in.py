import pickle
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.regression.linear_model import OLSResults

import statsmodels_hd as smhd
from statsmodels_hd.geometry.tall import TallGeometry
from tests.tools import Refit, fit, formula_for, make_frame


def run(code, *arguments):
    subprocess.run([sys.executable, "-c", code, *map(str, arguments)], check=True)


def test_subclass_stock_result_and_function_agree(rng):
    frame = make_frame(rng)
    ours, stock = smhd.ols(formula_for(frame), frame).fit(), smf.ols(formula_for(frame), frame).fit()
    assert isinstance(ours, smhd.HDOLSResults)
    assert issubclass(smhd.HDOLSResults, OLSResults)
    arrays = sm.OLS(stock.model.endog, stock.model.exog).fit()
    assert len({ours.hd_global_test().pvalue, smhd.hd_global_test(stock).pvalue, arrays.hd_global_test().pvalue}) == 1


def test_import_only_adds_attributes_also_to_earlier_fits():
    run("""
import sys, warnings, numpy as np, statsmodels.api as sm
def state():
    modules = [m for name, m in list(sys.modules.items()) if name.split(".")[0] in ("statsmodels", "patsy")]
    owners = modules + [c for m in modules for c in vars(m).values() if isinstance(c, type)]
    return {(owner, key): value for owner in owners for key, value in vars(owner).items()}
early = sm.OLS(np.sin(np.arange(30)), np.vander(np.arange(30.0), 3)).fit()
before, settings = state(), (sys.getrecursionlimit(), np.geterr(), list(warnings.filters))
import statsmodels_hd
assert all(vars(owner)[key] is value for (owner, key), value in before.items())
assert settings == (sys.getrecursionlimit(), np.geterr(), list(warnings.filters))
assert 0 < early.hd_global_test().pvalue <= 1
""")


def test_a_call_leaves_no_trace_in_the_fit_or_the_data(rng):
    x, y, block = rng.normal(size=(30, 3)), rng.normal(size=30), rng.normal(size=(30, 50))
    block.flags.writeable = False
    full = fit(y, x)
    _ = full.model.exog_names, full.model.endog_names, full.model.data.row_labels  # statsmodels caches these.
    before = pickle.dumps(full)
    full.hd_global_test(value=0.1)
    full.hd_global_test(add=block)
    assert pickle.dumps(full) == before
    assert b"statsmodels_hd" not in before


def test_new_data_in_a_fit_give_the_results_of_a_new_fit(rng):
    x, z, (y, w) = rng.normal(size=(30, 4)), rng.normal(size=(30, 4)), rng.normal(size=(2, 30))
    refit = Refit(x)
    for response, regressors in ((y, x), (w, x), (w, z)):
        assert refit(response, regressors).fve_ci().pvalue == pytest.approx(fit(response, regressors).fve_ci().pvalue)


def test_the_methods_of_one_summary_share_a_decomposition(rng, monkeypatch):
    built, original = [], TallGeometry.__init__
    monkeypatch.setattr(TallGeometry, "__init__", lambda *args: built.append(original(*args)))
    fit(rng.normal(size=30), rng.normal(size=(30, 3))).hd_summary(n_resamples=9)
    assert len(built) == 1


def test_an_edit_in_place_that_keeps_all_sums_is_seen(rng):
    x, y = np.column_stack([np.ones(30), np.eye(3)[np.arange(30) % 3, 1:]]), rng.normal(size=30)
    full = sm.OLS(y, x).fit()
    full.hd_global_test([1], method="f")
    full.model.exog[[1, 2]] = full.model.exog[[2, 1]]
    with pytest.raises(ValueError, match="do not reproduce its estimates"):
        full.hd_global_test([1], method="f")
