"""Size chooses an algorithm, never an answer: each threshold is lowered, and both sides agree."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_hd as smhd
from tests.tools import panel

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning")

DRAWS = 1999
# Each threshold, lowered; and how far it may move the end of an interval, as a share of 3.92 standard errors.
THRESHOLDS = {
    "geometry.absorbed.DENSE_FLOATS": (0, 0.08),
    "geometry.residualizer.ALL_PAIRS_UP_TO": (0, 0.01),
    "geometry.hollow._MOST_DIRECT": (0, 1e-6),
    "geometry.hollow._MOST_PAIRS": (0, 1e-6),
    "geometry.units.COSTLY": (0, 0.02),
    "geometry.block._PIECE_FLOATS": (64, 1e-6),
    "geometry.sparse_columns._FEWEST": (0, 1e-6),
    "dependence.recentring.MOST_PAIRS": (0, 1e-6),
    "calibration.score_draws.FEWEST_UNITS": (0, 1e-6),
}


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


@pytest.fixture(scope="module", params=[(None, False), (None, True), ("firm", False), ("firm", True)], ids=str)
def case(request, frame):
    return request.param, answers(frame, *request.param)


@pytest.mark.parametrize("name", THRESHOLDS)
def test_both_sides_agree(frame, case, monkeypatch, name):
    (lowered, tolerance), (arguments, (tests, intervals)) = THRESHOLDS[name], case
    monkeypatch.setattr(f"statsmodels_hd.{name}", lowered)
    new_tests, new_intervals = answers(frame, *arguments)
    for before, after in zip([*tests, *intervals], [*new_tests, *new_intervals], strict=True):
        assert (after.title, after.method, after.notes) == (before.title, before.method, before.notes)
    for before, after in zip(tests, new_tests, strict=True):
        assert after.pvalue == pytest.approx(before.pvalue, abs=4 * np.sqrt(2 * before.pvalue / DRAWS))
        assert before.method == "adaptive" or after.statistic == pytest.approx(before.statistic, rel=1e-6)
    for before, after in zip(intervals, new_intervals, strict=True):
        assert np.max(np.abs(after.conf_int() - before.conf_int()).T / (3.92 * before.sd)) <= tolerance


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
