"""The default scan, which draws in stages and follows the far tail."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

from statsmodels_hd.calibration.step_down import min_p, most_extreme
from tests.studies import real_scans
from tests.studies.dependence import HAC
from tests.tools import assert_rate, carriers, factor_design, fit, hard_fit, repeated, series, with_intercept

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(240) // 3}}


@pytest.mark.parametrize(
    ("outcome", "covariance", "options"),
    [
        ("normal", {}, {}),
        ("log-normal", {}, {"standardize": False, "method": "goeman"}),
        ("binary 30%, Logit", {}, {}),
        ("counts, Poisson", {}, {}),
        ("log-normal", CLUSTERED, {}),
        ("normal", HAC, {}),
        ("log-normal", {}, {"method": "adaptive"}),
        ("normal", {}, {"method": "max", "calibration": "permutation"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_a_row_agrees_with_the_single_call(rng, outcome, covariance, options):
    block = np.hstack([carriers(rng, 240, [6, 9, 12, 30]), series(rng, (240, 6), [0.8]), factor_design(rng, 240, 250)])
    null = hard_fit(rng, outcome, np.ones(240), 0.9 * block[:, 1] + 0.1 * block[:, 4], **covariance)
    sets = {"one": [1], "rare": [0, 1, 2], "mixed": range(6), "smooth": range(4, 10), "wide": range(260)}
    table = null.hd_set_test(sets, add=block, **options)
    for name, row in table.iterrows():
        single = null.hd_global_test(add=block[:, sets[name]], **{"method": "lan-wang-tsai", "rng": 1} | options)
        error = np.sqrt(max(single.pvalue, 1e-3) * (1 / row["n_resamples"] + 1 / 9999))
        assert row["pvalue"] == pytest.approx(single.pvalue, abs=3.5 * error)
        assert options.get("method") == "adaptive" or row["statistic"] == pytest.approx(single.statistic)


def test_draws_go_where_they_are_needed_and_workers_change_nothing(rng):
    block = np.hstack([rng.normal(size=(150, 280)), carriers(rng, 150, [8] * 20)])
    null, sets = fit(block[:, 0] + rng.lognormal(size=150) / 2), {k: [k] for k in range(300)} | {"typo": [-999]}
    table = null.hd_set_test(sets, add=block, progress=False)
    assert table["n_resamples"].median() < 200 < 4000 < table["n_resamples"].max()
    assert table.loc[0, "pvalue"] < 1e-8
    assert table.loc["typo", "n_resamples"] == 0
    pd.testing.assert_frame_equal(table, null.hd_set_test(sets, add=block, n_jobs=2, progress=False))


@pytest.mark.parametrize(("cases", "carrying", "both"), [(20, 3, 3), (20, 7, 7), (20, 30, 10), (300, 22, 22)])
def test_binomial_tails(rng, cases, carrying, both):
    assert repeated(real_scans.binomial_tail(rng, cases, carrying, both), 3)["within a factor of 3"].all()


@pytest.mark.parametrize("method", ["lan-wang-tsai", "max"])
def test_the_tail_of_sign_changes_on_a_dense_column(rng, method):
    """All values have one size, and 80 of 100 agree with the column in sign."""
    column = rng.choice([-1.0, 1.0], 100)
    y = column * rng.permutation(np.repeat([1, -1], [80, 20])) * (1 + 1e-13 * rng.random(100))
    null = sm.OLS(np.append(y, 0.0), np.eye(101)[:, -1]).fit()
    pvalue = null.hd_set_test({"a": [0]}, add=np.append(column, 0), method=method).loc["a", "pvalue"]
    assert 1 / 3 < pvalue / (2 * stats.binom.sf(79, 100, 0.5)) < 3


def test_the_tail_on_tall_data_is_that_of_the_normal_limit(rng):
    x = rng.normal(size=(6000, 2))
    null, sets = fit(0.09 * x[:, 0] + rng.normal(size=6000)), {"a": [0, 1]}
    default, exact = (null.hd_set_test(sets, add=x, calibration=name).loc["a", "pvalue"] for name in ("auto", "exact"))
    assert exact < 1e-6
    assert abs(np.log10(default / exact)) < 1


def test_a_nearly_perfect_fit_has_no_floor(rng):
    x = rng.normal(size=(200, 1))
    row = fit(x[:, 0] + 0.1 * rng.normal(size=200)).hd_set_test({"a": [0]}, add=x).loc["a"]
    assert 2.0**-200 < row["pvalue"] < 1e-20


def test_exact_gets_a_note_when_the_residuals_contradict_it(rng):
    block = rng.normal(size=(400, 20)) * rng.uniform(0.5, 2, (400, 1))
    z = rng.normal(size=400)

    def note(y):
        return " ".join(fit(y, z).hd_set_test({"a": [0, 1]}, add=block, calibration="exact").attrs["notes"])

    assert not note(rng.normal(size=400))
    assert "skewness" in note(rng.lognormal(size=400))
    assert "follows the controls" in note(rng.uniform(-1, 1, 400) * np.exp(z / 3))
    assert "weight in the tested columns" in note(rng.uniform(-1, 1, 400) * np.linalg.norm(block, axis=1))
    assert "skewness" in fit(rng.lognormal(size=400), block).hd_global_test(method="f").notes[0]


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(
    ("design", "outcome"),
    [("2 to 30 carriers", "log-normal"), ("2 to 30 carriers", "binary 2%, Logit"), ("eye", "normal, noisy carriers")],
)
def test_no_discoveries_when_nothing_is_there(request, rng, design, outcome):
    if design == "eye":
        request.getfixturevalue("real")
    assert_rate(repeated(real_scans.null_scan(rng, design, outcome), 60)["any discovery"], 0, 0.05)


@pytest.mark.parametrize("options", [{}, {"calibration": "exact"}, {"method": "adaptive"}], ids=str)
def test_the_step_down_counts_copies_once_and_independent_sets_in_full(rng, options):
    x = np.linalg.qr(with_intercept(rng.normal(size=(200, 40))))[0][:, 1:]
    null, options = fit(3 * x[:, :2].sum(axis=1) + rng.normal(size=200)), options | {"add": x, "correction": "maxt"}
    copies = null.hd_set_test(dict.fromkeys(range(8), (0, 1)), **options)
    np.testing.assert_allclose(copies["pvalue_adjusted"].min(), copies["pvalue"].min())
    apart = null.hd_set_test({k: [2 * k, 2 * k + 1] for k in range(20)}, **options)
    ratios = apart["pvalue_adjusted"] / multipletests(apart["pvalue"], method="holm-sidak")[1]
    assert ratios.between(0.85, 1 + 1e-9).all()


def test_the_step_down_against_the_law_of_the_smallest_pvalue(rng):
    def scores(count):
        return 0.9 * rng.normal(size=count) + np.sqrt(0.19) * rng.normal(size=(40, count))

    pvalues = np.append(0.003, np.full(39, 0.9))
    expected = np.mean(stats.norm.sf(scores(100_000).max(axis=0)) <= 0.003)
    assert min_p(pvalues, list(most_extreme(scores(4096))), 4096)[0] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("outcome", ["normal", "log-normal", "binary 30%, Logit"])
def test_a_clustered_scan_agrees_with_the_single_calls(rng, outcome):
    groups = np.arange(150) // 3
    x = rng.normal(size=(150, 40)) + rng.normal(size=(50, 40))[groups]
    null = hard_fit(rng, outcome, np.ones(150), 0.3 * x[:, 0], cov_type="cluster", cov_kwds={"groups": groups})
    sets = {size: range(size) for size in (2, 10, 40)}
    for size, row in null.hd_set_test(sets, add=x).iterrows():
        test = null.hd_global_test(add=x[:, :size], method="lan-wang-tsai", n_resamples=9999)
        error = np.sqrt(test.pvalue * (1 / min(row["n_resamples"], 9999) + 1 / 9999))
        assert (row["statistic"], row["pvalue"]) == (
            pytest.approx(test.statistic),
            pytest.approx(test.pvalue, abs=4 * error),
        )
