"""Size chooses an algorithm, never an answer: each threshold is lowered, and both sides agree."""

import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsmodels_hd as smhd
from statsmodels_hd.calibration import score_draws
from statsmodels_hd.geometry.residualizer import Residualizer
from statsmodels_hd.instruments import anderson_rubin
from tests.tools import fit, panel, residual_maker

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning")

DRAWS = 1999
PLAIN, CLUSTERED, ABSORBED, BOTH = (None, False), (None, True), ("firm", False), ("firm", True)
# Each threshold, lowered; how far it may move the end of an interval, as a share of 3.92 standard errors; and the fits
# for which it chooses another algorithm.
THRESHOLDS = {
    "geometry.absorbed.DENSE_FLOATS": (0, 0.08, [ABSORBED, BOTH]),
    "geometry.hollow._MOST_DIRECT": (0, 1e-6, [ABSORBED]),
    "geometry.hollow._MOST_PAIRS": (0, 1e-6, [PLAIN, ABSORBED]),
    "geometry.units.COSTLY": (0, 0.02, [PLAIN]),
    "geometry.block._PIECE_FLOATS": (64, 1e-6, [ABSORBED, BOTH]),
    "geometry.sparse_columns._FEWEST": (0, 1e-6, [PLAIN, CLUSTERED, ABSORBED, BOTH]),
    "dependence.recentring.MOST_PAIRS": (0, 1e-6, [CLUSTERED, BOTH]),
}


@contextmanager
def recording_lines():
    """The package's lines that run within the block."""
    lines, root, before = set(), str(Path(smhd.__file__).parent), sys.gettrace()

    def in_function(frame, *_):
        lines.add((frame.f_code.co_filename, frame.f_lineno))
        return in_function

    sys.settrace(lambda frame, *_: in_function if frame.f_code.co_filename.startswith(root) else None)
    try:
        yield lines
    finally:
        sys.settrace(before)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    data = smhd.leave_out_sample(panel(rng, 130, 45, lengths=(4, 7)), ["worker", "firm"])
    noise = rng.normal(size=len(data)) * (1 + data["x"].abs() / 2)
    return data.assign(y=noise + 0.06 * data["x"] + 0.3 * rng.normal(size=45)[data["firm"]], site=data["worker"] % 20)


def answers(frame, absorb, clustered):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}} if clustered else {}
    fit, draws = smhd.ols("y ~ x + z", frame, absorb=absorb).fit(**options), {"n_resamples": DRAWS}
    tests = [fit.hd_global_test(**draws), fit.het_test_score(**draws), fit.het_test_cvt(calibration="moments")]
    intervals = [fit.coef_ci(), fit.fve_ci(), fit.norm_beta_ci(), fit.error_variance_ci()]
    if absorb:
        tests += [
            fit.hd_global_test("firm", method=method, calibration="wild", **draws) for method in ("f", "adaptive")
        ]
        intervals.append(fit.fve_ci(terms="firm"))
    return tests, intervals


@pytest.fixture(scope="module")
def unchanged(frame):
    @cache
    def of_case(case):
        with recording_lines() as lines:
            return *answers(frame, *case), lines

    return of_case


@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name in THRESHOLDS for case in THRESHOLDS[name][2]], ids=str
)
def test_both_sides_agree(frame, unchanged, monkeypatch, name, case):
    (lowered, tolerance, _), (tests, intervals, old_lines) = THRESHOLDS[name], unchanged(case)
    monkeypatch.setattr(f"statsmodels_hd.{name}", lowered)
    with recording_lines() as lines:
        new_tests, new_intervals = answers(frame, *case)
    assert lines - old_lines, "The threshold chose no other algorithm, so this case shows nothing."
    for before, after in zip([*tests, *intervals], [*new_tests, *new_intervals], strict=True):
        assert (after.title, after.method, after.notes) == (before.title, before.method, before.notes)
    for before, after in zip(tests, new_tests, strict=True):
        assert after.pvalue == pytest.approx(before.pvalue, abs=4 * np.sqrt(2 * before.pvalue / DRAWS))
        assert before.method == "adaptive" or after.statistic == pytest.approx(before.statistic, rel=1e-6)
    for before, after in zip(intervals, new_intervals, strict=True):
        assert np.max(np.abs(after.conf_int() - before.conf_int()).T / (3.92 * before.sd)) <= tolerance


def test_sums_over_the_pairs_of_high_leverage_alone(rng, monkeypatch):
    x = rng.standard_t(2, (400, 6))
    literal = np.sum(residual_maker(x) ** 4)
    assert Residualizer.from_columns(x).fourth_power_sum == pytest.approx(literal, rel=1e-12)
    monkeypatch.setattr("statsmodels_hd.geometry.residualizer.ALL_PAIRS_UP_TO", 0)
    assert 1e-12 < abs(Residualizer.from_columns(x).fourth_power_sum / literal - 1) < 1e-3


@pytest.mark.parametrize("size", [1, 3], ids=["rows", "clusters"])
def test_the_normal_limit_of_many_units(rng, monkeypatch, size):
    groups = np.arange(1500 * size) // size
    x, z = rng.normal(size=(2, len(groups), 2))
    y = (rng.normal(size=1500)[groups] + rng.normal(size=len(groups))) * (1 + np.abs(z[:, 0]) / 2)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if size > 1 else {}
    full = fit(y + z[:, 0] * 3 / np.sqrt(len(groups)), x + z, **options)

    def pvalues():
        with recording_lines() as lines:
            test = full.hd_global_test(add=z, n_resamples=DRAWS)
            instrumented = full.iv_ci("x1", z, method="anderson-rubin", n_resamples=DRAWS)
        limits = (score_draws.ScoreDraws.__call__.__code__, anderson_rubin._normal_limit.__code__)
        used = [any((code.co_filename, line) in lines for *_, line in code.co_lines()) for code in limits]
        return np.array([test.pvalue, instrumented.pvalue]), used

    drawn, used = pvalues()
    assert used == [False, False]
    monkeypatch.setattr(score_draws, "FEWEST_UNITS", 0)
    limit, used = pvalues()
    assert used == [True, True]
    assert (np.abs(limit - drawn) < 4 * np.sqrt(2 * drawn / DRAWS)).all()


def test_variance_components_from_random_projections(frame, iterative):
    def components():
        return smhd.ols("y ~ x", frame, absorb=["worker", "firm"]).fit().variance_components(["worker", "firm"])

    exact, _, projected = components(), iterative(), components()
    assert np.max(np.abs(projected.estimate - exact.estimate)[:3] / exact.sd[:3]) < 0.3
    assert [note[:30] for note in projected.notes] == [note[:30] for note in exact.notes]


def test_costly_draws_stop_sooner_at_the_same_pvalue(frame, monkeypatch):
    fit = smhd.ols("y ~ x + z", frame).fit()
    before = fit.hd_global_test()
    monkeypatch.setattr("statsmodels_hd.calibration.stopping.COSTLY", 0)
    assert fit.hd_global_test().pvalue == pytest.approx(before.pvalue, abs=3 * before.monte_carlo_error)


def test_the_moments_of_li_and_yao_stand_for_their_simulation(rng, monkeypatch):
    fit = smhd.OLS(rng.normal(size=600), rng.normal(size=(600, 30))).fit()
    simulated = fit.het_test_cvt(n_resamples=9999), fit.het_test_alrt(n_resamples=9999)
    for name in ("TALL_ROWS", "TALL_DF"):
        monkeypatch.setattr(f"statsmodels_hd.heteroscedasticity.li_yao.{name}", 0)
    for before, after in zip(simulated, (fit.het_test_cvt(), fit.het_test_alrt()), strict=True):
        assert after.pvalue == pytest.approx(before.pvalue, abs=4 * before.monte_carlo_error)


def test_one_level_that_stands_out_is_found_on_both_sides_of_the_dense_basis(rng):
    data = pd.DataFrame({"g": np.arange(8193) % 512, "x": rng.normal(size=8193)})
    data["y"] = rng.normal(size=8193) + 2.5 * (data["g"] == 3)
    for rows in (data[:-1], data):
        test = smhd.ols("y ~ x", rows, absorb="g").fit().hd_global_test("g", n_resamples=199)
        assert (test.pvalue < 0.02, test.strongest_column) == (True, "g[T.3]")


@pytest.mark.usefixtures("large")
def test_a_substitute_is_named_and_can_be_asked_for(frame, monkeypatch):
    fit = smhd.ols("y ~ x", frame, absorb="firm").fit()
    asked = fit.hd_global_test("firm", method="f", calibration="wild")
    monkeypatch.setattr("statsmodels_hd.coefficients.global_test.MOST_SPECTRUM_WORK", 0)
    default = fit.hd_global_test("firm")
    assert default.title.startswith("F test, in place of the adaptive test")
    assert (tuple(default), default.method) == (tuple(asked), "f")
