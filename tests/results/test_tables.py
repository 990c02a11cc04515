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


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)]


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1.0, 1e4, 1e12])
def test_every_figure_keeps_its_digits(rng, scale):
    x = rng.normal(size=400)
    full = fit(scale * (1.02 * x + 1e-3 * rng.normal(size=400)), x)
    for result in (full.coef_ci(), full.norm_beta_ci(), full.fve_ci()):
        sd, ends = result.sd[0], result.conf_int()[0]
        errors, intervals = (smhd.summary_col([result], cell=cell).summary_frame()["(1)"] for cell in ("se", "ci"))
        assert numbers(errors.iloc[1]) == pytest.approx([sd], rel=0.05)
        assert numbers(errors.iloc[0])[:1] == pytest.approx(result.effect, abs=0.05 * sd)
        assert numbers(intervals.iloc[1]) == pytest.approx(ends, abs=0.05 * sd)


def test_the_legend_is_true_of_the_cells(rng):
    z = rng.normal(size=(200, 3))
    x = np.column_stack([z.sum(axis=1) + rng.normal(size=200), rng.normal(size=200)])
    full = fit(rng.normal(size=200), x)
    columns = {"a": full.coef_ci(value=[0, 7]), "b": full.iv_ci("x1", z, value=2)}
    text = smhd.summary_col(columns, stars=True, cell="se").as_text().replace("\n", " ")
    assert "with 0 (but 7 for x2 in a; 2 for x1 in b) as the null value" in text
    assert "Standard errors are in parentheses" in text
    assert "no standard error has its 95% confidence set in brackets" in text
    assert "parentheses" not in smhd.summary_col([columns["b"]], cell="se").as_text()


def test_a_note_is_marked_on_its_own_rows(rng):
    x = np.column_stack([rng.normal(size=100), np.arange(100) < 3, np.ones(100), rng.normal(size=100)])
    result = pickle.loads(pickle.dumps(smhd.OLS(rng.normal(size=100), x).fit().coef_ci()))
    cells = smhd.summary_col([result]).summary_frame()["(1)"]
    assert [cells[name].endswith("[1]") for name in ("x1", "x2", "x3")] == [False, True, False]


def test_ratios_effects_and_clusters(rng):
    frame = pd.DataFrame({"x": rng.normal(size=300), "firm": np.arange(300) // 15, "year": np.arange(300) % 15})
    frame["y"] = 1 * (frame["x"] + rng.logistic(size=300) > 0)
    odds = sm.Logit(frame["y"], sm.add_constant(frame[["x"]])).fit(disp=0).coef_ci()
    table = smhd.summary_col([odds], exponentiate=True, stars=True)
    expected = odds.summary_frame(exponentiate=True).loc["x", ["estimate", "lower", "upper"]]
    assert numbers(" ".join(table.summary_frame()["(1)"][:2])) == pytest.approx(expected, abs=0.005)
    assert "with 1 as the null value" in table.as_text()
    fits = [
        smhd.ols("y ~ x", frame, absorb=absorb).fit(cov_type="cluster", cov_kwds={"groups": groups})
        for absorb, groups in [(None, "firm"), ("firm", "firm"), (["firm", "year"], ["year", "firm"])]
    ]
    rows = smhd.summary_col([odds, *fits], terms="x").summary_frame()
    assert rows.loc[["firm effects", "year effects", "Clusters"]].to_numpy().tolist() == [
        ["no", "no", "yes", "yes"],
        ["no", "no", "no", "yes"],
        ["", "20", "20", "20 x 15"],
    ]


def test_an_interaction_is_one_row_in_either_order(rng):
    frame = pd.DataFrame(rng.normal(size=(90, 2)), columns=["y", "x"]).assign(g=np.resize(["a:1", "b", "c"], 90))
    fits = [smhd.ols(f"y ~ x + g + {term}", frame).fit() for term in ("x:g", "g:x")]
    rows = smhd.summary_col(fits, terms="g[T.b]:x").summary_frame()
    assert (len(rows), rows["(1)"].tolist()) == (3, rows["(2)"].tolist())
