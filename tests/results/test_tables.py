"""What is printed, and summary_col."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary import Summary

import statsmodels_hd as smhd
from tests import datasets
from tests.results import examples
from tests.tools import fit, series, with_intercept

AWKWARD = ["a_1&b%#", "<b>$x$ {y}~^\\z", "*[β] größe é", '基因 --\n\n"q"|']


@pytest.fixture
def awkward(rng):
    frame = pd.DataFrame(rng.normal(size=(40, 4)), columns=AWKWARD)
    return smhd.ols("y ~ .", frame.assign(y=2 * frame[AWKWARD[0]] + rng.normal(size=40))).fit()


def test_the_overview_fits_a_screen_and_marks_each_note(rng):
    x, groups = rng.normal(size=(120, 10)), np.arange(120) // 3
    long_names = pd.DataFrame(np.c_[x, x, np.eye(120)[:, :12]]).add_prefix("C(kind_of_dwelling)[T.two_storeys]_")
    fits = [
        fit(x[:, 0] + rng.normal(size=120), x),
        fit(rng.standard_t(3, 303), datasets.design("star98")),
        fit(series(rng, (120,), ar=[0.8]), np.c_[x, np.eye(120)[:, :2]]),
        fit(rng.normal(size=120), x, cov_type="cluster", cov_kwds={"groups": groups}),
        smhd.OLS(rng.normal(size=30), with_intercept(rng.normal(size=(30, 60)))).fit(),
        sm.Logit(x[:, 0] > 0, with_intercept(x[:, 1:])).fit(disp=0),
        smhd.OLS(rng.normal(size=120), long_names.assign(const=1.0)).fit(),
    ]
    for full in fits:
        with pytest.warns(smhd.HDWarning) if full.cov_type == "cluster" else np.errstate():
            text = str(full.hd_summary(n_resamples=99))
        table, _, notes = text.rpartition("=" * 20)
        assert len(text.splitlines()) <= 30, text
        assert set(re.findall(r"\[\d+\]", table)) == set(re.findall(r"^\[\d+\]", notes, re.MULTILINE))
    assert str(fits[0].hd_summary()).endswith("=")


def test_a_floored_pvalue_is_a_bound(awkward):
    assert "< 0.0001" in str(awkward.hd_summary())
    assert re.search(
        r"P-value: +< 0.001\n", str(awkward.hd_global_test(method="f", calibration="wild", n_resamples=999))
    )
    assert awkward.hd_global_test().pvalue == 0.0001


@pytest.mark.parametrize("method", ["error_variance_ci", "fve_ci", "beta_region"])
def test_only_a_test_that_was_asked_for_is_printed(awkward, method):
    plain, asked = getattr(awkward, method)(), getattr(awkward, method)(value=0)
    assert [("Null hypothesis" in str(result), "P-value" in str(result)) for result in (plain, asked)] == [
        (False, False),
        (True, True),
    ]
    assert plain.summary_frame()["pvalue"].iloc[0] == asked.pvalue


def test_a_scan_states_a_common_note_once(rng):
    block = np.c_[np.ones(300), np.repeat(np.eye(150)[:, :2], 2, axis=0)]
    table = fit(rng.normal(size=300)).hd_set_test({"a": [0, 1], "b": [0, 2]}, add=block)
    assert table["note"].str.startswith("Too few rows").all()
    assert sum("Left out 1 column" in note for note in [*table.attrs["notes"], *table["note"]]) == 1


def test_side_by_side(awkward):
    other = examples.fits()[0]
    table = smhd.summary_col({"one": awkward, "two": [other.coef_ci(terms="u"), other.fve_ci(0.1)]}, notes=False)
    frame, share = table.summary_frame(), other.fve_ci()
    at = list(frame.index).index("Fraction of variance explained")
    assert isinstance(table, Summary)
    assert frame["two"].iloc[at : at + 2].tolist() == [
        f"{share.estimate:.3g}",
        f"[{share.lower:.3g}, {share.upper:.3g}]",
    ]
    assert frame.loc["u"].tolist() == ["", f"{other.params['u']:.3g}"]
    assert frame.loc["Observations"].tolist() == ["40", "30"]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    assert "90% confidence" in str(smhd.summary_col([other.fve_ci(0.1)]))
    for bad, message in [({}, "dict"), ({"a": 3}, "column 'a' must be"), ({"a": [share, share]}, "two results")]:
        with pytest.raises((TypeError, ValueError), match=message):
            smhd.summary_col(bad)


def test_the_latex_of_everything_compiles(awkward, tmp_path):
    summaries = [result.summary() for result in examples.results().values()]
    summaries += [awkward.hd_summary(), smhd.summary_col(dict.fromkeys(AWKWARD, awkward.coef_ci()), title=AWKWARD[0])]
    body = "\n\n".join(summary.as_latex() for summary in summaries)
    assert body.isascii()
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "all.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1000:]


def test_rows_of_coefficients_with_standard_errors_and_stars(rng):
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["e", "a", "b"]).eval("y = 12 * a + e")
    fits = {formula: smhd.ols(formula, frame).fit() for formula in ("y ~ a", "y ~ a + b")}
    table = smhd.summary_col(fits, terms=["a", "b"], cell="se", stars=True, digits=4).summary_frame()
    found = fits["y ~ a + b"].coef_ci()
    assert table["y ~ a + b"].tolist()[:2] == [f"{found.estimate[0]:.3f}***", f"({found.sd[0]:.3f})"]
    assert table.loc["b", "y ~ a"] == ""
    with pytest.raises(ValueError, match="'c', which none of the fits has"):
        smhd.summary_col(fits, terms=["a", "c"])
    lines = smhd.summary_col([fits["y ~ a + b"]], terms=["a", "b"], cell="se").as_text().splitlines()[2:6]
    assert len({line.rindex(".") for line in lines}) == 1
