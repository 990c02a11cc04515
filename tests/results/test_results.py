import io
import pickle
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

import statsmodels_hd as smhd
from statsmodels_hd.results import base
from tests.results import examples
from tests.tools import fit

RESULTS = examples.results()


class Text(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.text, self.tags = "", set()
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(params=RESULTS)
def result(request):
    return RESULTS[request.param]


def test_common_interface(result):
    assert isinstance(result.summary(), Summary)
    assert isinstance(result.summary_frame(), pd.DataFrame)
    assert str(result) == repr(result) == result.summary().as_text()
    is_test = isinstance(result, smhd.HDSummary | smhd.HDTestResult) and not isinstance(result, smhd.BetaRegion)
    is_test |= isinstance(result, smhd.CoefficientsResult | smhd.IVResult) and type(result) is not smhd.ComponentsResult
    assert ("Null hypothesis" in result.summary().as_csv()) == is_test
    if isinstance(result, smhd.HDSummary):
        return
    assert isinstance(result, ContrastResults)
    if isinstance(result, smhd.CoefficientsResult):
        assert result.conf_int().shape == (*result.effect.shape, 2)
        return
    assert (type(result.statistic), type(result.pvalue), float(np.asarray(result))) == (float, float, result.tvalue)
    words = " ".join(str(result).split())
    assert all(part in words for part in (result.assumptions, result.calibration, *result.notes))
    assert (result.null_hypothesis in words) == is_test
    if isinstance(result, smhd.IVResult):
        assert result.contains(0) == (result.pvalue > 0.05)
    elif isinstance(result, smhd.HDIntervalResult):
        assert result.conf_int().tolist() == [[result.lower, result.upper]]
        assert result.summary_frame(alpha=0.2)[["lower", "upper"]].to_numpy().tolist() == result.conf_int(0.2).tolist()
        assert result.effect.shape == result.sd.shape == (1,)
    else:
        assert tuple(result) == (result.statistic, result.pvalue)


def test_column_names_stay_text(result):
    page = Text(result._repr_html_())
    assert examples.ODD in page.text
    assert "b" not in page.tags
    assert r"\textless{}b\textgreater{}a\_1\&\$x\$" in result.summary().as_latex()


def test_column_names_stay_text_in_the_summary_of_a_fit():
    summary = examples.fits()[0].summary()
    page = Text(summary.as_html())
    assert examples.ODD in page.text
    assert "b" not in page.tags
    assert r"a\_1\&\$x\$" in summary.as_latex()
    assert examples.ODD in summary.as_text()


def test_save_and_load(result, tmp_path):
    result.save(tmp_path / "result.pickle")
    loaded = type(result).load(tmp_path / "result.pickle")
    assert (str(loaded), examples.readings(loaded)) == (str(result), examples.readings(result))


def test_results_hold_no_data(rng):
    x = rng.normal(size=(20_000, 3))
    assert len(pickle.dumps(fit(x[:, 0] + rng.normal(size=20_000), x).hd_summary(n_resamples=99))) < 30_000


class AnyNumpy(pickle.Unpickler):
    """The files were written under numpy 2, whose arrays name a module that numpy 1 calls otherwise."""

    def find_class(self, module, name):
        return super().find_class(module.replace("numpy._core", "numpy.core") if np.__version__ < "2" else module, name)


@pytest.mark.parametrize("version", range(1, base.FORMAT + 1))
def test_every_released_format_opens(version):
    with (Path(__file__).parent / f"format_{version}.pickle").open("rb") as file:
        stored = AnyNumpy(file).load()
    assert stored.keys() >= {"adaptive", "norm", "summary"}
    for result, readings in stored.values():
        assert examples.readings(result) == pytest.approx(readings, rel=1e-6)
        assert examples.ODD in result.summary().as_text()


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "FORMAT", base.FORMAT + 1)
        stored = pickle.dumps(RESULTS["exact"])
    with pytest.raises(ValueError, match="newer statsmodels-hd"):
        pickle.loads(stored)


@pytest.mark.parametrize("which", [0, 2], ids=["narrow", "wide"])
def test_fits_save_and_load(which):
    full, file = examples.fits()[which], io.BytesIO()
    full.save(file)
    for loaded in (sm.load(io.BytesIO(file.getvalue())), smhd.HDOLSResults.load(io.BytesIO(file.getvalue()))):
        assert isinstance(loaded, smhd.HDOLSResults)
        pd.testing.assert_series_equal(loaded.predict(full.model.data.frame), full.fittedvalues)
        assert tuple(loaded.hd_global_test(controls=examples.ODD)) == tuple(full.hd_global_test(controls=examples.ODD))
    frame, fitted, file = full.model.data.frame, full.fittedvalues, io.BytesIO()
    full.save(file, remove_data=True)
    pd.testing.assert_series_equal(sm.load(io.BytesIO(file.getvalue())).predict(frame), fitted)
