"""What earlier releases stored and documented keeps working."""

import importlib
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels

import statsmodels_hd as smhd
from tests.tools import fit


def test_fits_stored_by_release_0_1():
    """statsmodels opens only the pickles of its own version, so there is a file for each."""
    pytest.importorskip("pandas", "3" if statsmodels.__version__ >= "0.15" else "2")
    path = Path(__file__).parents[1] / "results" / f"fits_1_statsmodels_{statsmodels.__version__[:4]}.pickle"
    stored = pickle.loads(path.read_bytes())
    for loaded, then in stored.values():
        assert isinstance(loaded, smhd.HDOLSResults)
        np.testing.assert_allclose(loaded.params, then["params"])
        with pytest.warns(smhd.HDWarning) if loaded.cov_type != "nonrobust" else np.errstate():
            assert loaded.hd_global_test(method="goeman", calibration="exact").pvalue == pytest.approx(then["pvalue"])
    loaded, then = stored["formula"]
    frame = loaded.model.data.frame
    np.testing.assert_allclose(loaded.predict(frame).drop(3), then["fitted"])
    with pytest.warns(smhd.HDWarning, match="only 11 rows"):
        assert tuple(loaded.hd_global_test(add="spare")) == tuple(loaded.hd_global_test(add=frame["spare"]))
    assert stored["wide"][0].t_test(stored["wide"][0].model.exog[0]).sd > 0


def test_fits_and_summaries_stored_by_release_0_2():
    pytest.importorskip("pandas", "3" if statsmodels.__version__ >= "0.15" else "2")
    path = Path(__file__).parents[1] / "results" / f"fits_3_statsmodels_{statsmodels.__version__[:4]}.pickle"
    for stored, then in pickle.loads(path.read_bytes()).values():
        loaded, summary = pickle.loads(stored)
        now = [loaded.params, loaded.bse, loaded.rsquared, loaded.fvalue, loaded.coef_ci().conf_int()]
        for figure, expected in zip(now, then.values(), strict=True):
            np.testing.assert_allclose(figure, expected)
        assert "<table" in summary.as_html()
        assert "Observations" in loaded.summary().as_text()
        np.testing.assert_allclose(loaded.model.fit().params, then["params"])


def test_the_module_paths_of_release_0_1():
    for module, name in {"model": "ols", "sets": "hd_set_test", "variance_tests": "het_test_cvt"}.items():
        assert getattr(importlib.import_module(f"statsmodels_hd.interface.{module}"), name) is getattr(smhd, name)


def test_the_recipe_for_a_new_statistic(rng, monkeypatch):
    from statsmodels_hd.coefficients.options import STATISTICS
    from statsmodels_hd.coefficients.statistic import RESAMPLED, SpectralStatistic

    class Leading(SpectralStatistic):
        title, symbol, calibrations = "Leading component", "r2", ("exact", *RESAMPLED)

        def weights(self):
            return np.eye(self.geometry.rank + 1)[0], np.ones(self.geometry.rank + 1)

    monkeypatch.setitem(STATISTICS, "leading", Leading)
    x, y = rng.normal(size=(50, 6)), rng.normal(size=50)
    expected = fit(y, np.linalg.svd(x - x.mean(axis=0))[0][:, 0]).f_pvalue
    options = {"add": x, "method": "leading", "standardize": False}
    assert fit(y).hd_global_test(calibration="exact", **options).pvalue == pytest.approx(expected)
    assert fit(y).hd_set_test({"all": range(6)}, **options)["pvalue"].item() == pytest.approx(expected, abs=0.15)


def test_a_stored_model_holds_only_the_outside_variables_that_it_uses(rng):
    frame = pd.DataFrame(rng.normal(size=(40, 3)), columns=["y", "x", "z"])
    scope = dict.fromkeys(["df", "abs", "x", "left_out", "text"], "private") | {"np": np, "shift": 0.25}
    formula = "y ~ bs(x, df=4) + np.abs(z + shift) + z.rename('text') - left_out"
    stored = pickle.dumps(smhd.ols(formula, frame, eval_env=scope).fit())
    assert b"private" not in stored
    loaded = pickle.loads(stored)
    pd.testing.assert_series_equal(loaded.predict(frame), loaded.fittedvalues)


def test_an_f_test_reads_like_that_of_statsmodels(rng):
    full = fit(rng.normal(size=30), rng.normal(size=(30, 2)))
    ours, stock = full.hd_global_test(method="f"), full.f_test(np.eye(3)[1:])
    assert (ours.fvalue, ours.df_num, ours.df_denom) == pytest.approx((stock.fvalue, stock.df_num, stock.df_denom))
    assert not hasattr(full.hd_global_test(n_resamples=9), "fvalue")
