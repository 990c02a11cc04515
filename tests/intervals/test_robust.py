"""The robust intervals, against the literal n x n formulas and in small versions of the studies."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import statsmodels_hd as smhd
from statsmodels_hd.calibration.unbiased_form import FactorForm
from statsmodels_hd.geometry.residualizer import Residualizer
from statsmodels_hd.geometry.units import Units
from tests.studies import populations, real_robust, robust_price
from tests.tools import assert_rate, covers, fit, repeated, residual_maker, with_intercept

INTERVALS = [smhd.norm_beta_ci, smhd.fve_ci, smhd.snr_ci, smhd.signal_strength_ci, smhd.error_variance_ci]


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def literal_covariance(x, y, groups):
    """The covariance within groups whose implied products of residuals are the observed ones."""
    maker, (i, j) = residual_maker(with_intercept(x)), np.nonzero(groups[:, None] == groups)
    e, covariance = maker @ y, np.zeros_like(maker)
    covariance[i, j] = np.linalg.solve(maker[i][:, i] * maker[j][:, j], e[i] * e[j])
    return covariance


@pytest.mark.parametrize("sizes", [[1] * 60, [1, 2, 3, 4] * 6, [12, 8, 10] * 2], ids=["rows", "small", "large"])
def test_estimates_are_the_literal_unbiased_ones(rng, sizes):
    groups, x = rng.permutation(np.repeat(np.arange(len(sizes)), sizes)), rng.standard_t(5, (60, 3))
    y = x.sum(axis=1) + np.abs(x[:, 0]) * rng.normal(size=60) + rng.normal(size=60)[groups]
    omega, f, centred = literal_covariance(x, y, groups), np.linalg.pinv(x - x.mean(axis=0)), y - y.mean()
    hat, full = (x - x.mean(axis=0)) @ f, fit(y, x, **clustered(groups))
    with pytest.warns(smhd.HDWarning, match="only 6 clusters") if len(sizes) < 12 else np.errstate():
        norm, strength, variance = full.norm_beta_ci(squared=True), full.signal_strength_ci(), full.error_variance_ci()
        share = full.fve_ci()
    assert norm.conventional - norm.estimate == pytest.approx(np.trace(f @ omega @ f.T), rel=2e-3)
    assert y @ hat @ y - 59 * strength.estimate == pytest.approx(np.sum(hat * omega), rel=2e-3)
    assert variance.estimate == pytest.approx(np.trace(omega) / 60, rel=1e-3)
    assert share.estimate == pytest.approx(59 * strength.estimate / (centred @ centred))


@pytest.mark.parametrize("size", [1, 3])
def test_the_variance_of_the_hollow_form_is_the_literal_trace(rng, size):
    residualizer, groups = Residualizer.from_columns(rng.standard_t(3, (45, 8))), np.arange(45) // size
    units, resid = Units(residualizer, groups), residualizer.remove(rng.normal(size=45) * np.arange(45))
    form, covariance = FactorForm(units, rng.normal(size=(8, 2))), units.covariance(resid)

    def dense(flat):
        return units.hollow.times(flat, np.eye(45))

    maker, factor = np.eye(45) - units.basis @ units.basis.T, units.basis @ form.root
    hollow = factor @ factor.T - maker @ dense(form.d) @ maker
    assert np.abs(hollow[groups[:, None] == groups]).max() < 0.01 * np.abs(hollow).max()
    spread, product = form.spread(covariance), hollow @ dense(covariance)
    assert form.variances(spread).sum() == pytest.approx(2 * np.trace(product @ product))
    assert form.equal_variance == pytest.approx(2 * np.sum(hollow**2))


@pytest.mark.parametrize("size", [1, 4, 100])
def test_the_shortcut_for_slight_leverage_changes_little(rng, monkeypatch, size):
    x, groups = rng.normal(size=(20_000, 3)), np.arange(20_000) // size
    y = 0.03 * x[:, 0] + x[:, 1] * rng.normal(size=20_000) + rng.normal(size=20_000)[groups]

    def bounds():
        full = fit(y, x, **(clustered(groups) if size > 1 else {}))
        return np.vstack([interval(full).conf_int() for interval in [*INTERVALS, smhd.coef_ci]])

    exact = bounds()
    monkeypatch.setattr("statsmodels_hd.geometry.units.COSTLY", 0)
    assert 0 < np.max(np.abs(bounds() - exact) / np.diff(exact)) < 0.01


def test_tall_data_build_no_square_matrix(rng):
    x = rng.normal(size=(30_000, 4))
    full = fit(x[:, 0] + rng.normal(size=30_000), x, **clustered(np.arange(30_000) // 2000))
    tracemalloc.start()
    try:
        for interval in (*INTERVALS, smhd.coef_ci, smhd.beta_region):
            interval(full)
        assert tracemalloc.get_traced_memory()[1] < 30 * x.nbytes
    finally:
        tracemalloc.stop()


@given(st.integers(0, 10**6), st.sampled_from([*INTERVALS, smhd.coef_ci]))
def test_the_order_and_the_labels_of_clusters_do_not_matter(seed, interval):
    rng = np.random.default_rng(seed)
    x, groups, rows = rng.normal(size=(90, 4)), rng.integers(0, 16, 90), rng.permutation(90)
    y = x[:, 0] + rng.normal(size=90) + rng.normal(size=16)[groups]
    moved = interval(fit(y[rows], x[rows], **clustered(100 - groups[rows])))
    np.testing.assert_allclose(moved.conf_int(), interval(fit(y, x, **clustered(groups))).conf_int(), rtol=1e-6)


class TestNotes:
    def test_rows_of_leverage_one(self, rng):
        result = fit(rng.normal(size=60), np.column_stack([np.eye(60)[:, :9], rng.normal(size=60)])).fve_ci()
        assert any("9 rows of leverage one" in note and "assumed" in note for note in result.notes)

    def test_variances_that_the_design_does_not_separate(self, rng):
        x = np.column_stack([rng.normal(size=80), np.eye(40).repeat(2, axis=0)[:, 1:]])
        full = fit(rng.normal(size=80), x)
        assert not any("assumed" in note for note in full.fve_ci().notes)
        few = fit(rng.normal(size=30), rng.normal(size=(30, 26))).norm_beta_ci()
        assert any("cannot tell some rows' variances apart" in note for note in few.notes)

    def test_effects_nested_in_the_clusters(self, rng):
        groups = np.arange(100) // 5
        x = np.column_stack([rng.normal(size=100), np.eye(20)[groups, 1:]])
        full = fit(rng.normal(size=100), x, **clustered(groups))
        with pytest.warns(smhd.HDWarning, match="nested in the clusters"):
            full.fve_ci()
        assert not any("nested" in note for note in full.fve_ci(terms=[1]).notes)

    def test_leverages_near_one(self, rng):
        x = rng.normal(size=(100, 5))
        x[7, 0] = 300
        result = fit(x[:, 0] / 10 + rng.normal(size=100), x).error_variance_ci()
        assert any("(rows 7," in note and "finite-sample" in note for note in result.notes)
        assert not fit(rng.normal(size=100), x[:, 1:]).error_variance_ci().notes

    def test_one_cluster(self, rng):
        full = fit(rng.normal(size=30), rng.normal(size=(30, 2)))
        results = full.get_robustcov_results("cluster", groups=np.zeros(30, dtype=int), use_correction=False)
        with pytest.raises(ValueError, match="several clusters"):
            results.fve_ci()


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize(
    ("design", "spread", "errors"),
    [("t3 rows", "leverage", "normal"), ("t3 rows", "clusters", "normal"), ("t3 rows", "equal", "log-normal")],
)
def test_coverage(rng, design, spread, errors):
    for _, events in repeated(real_robust.coverage(rng, design, spread, errors), 150).items():
        assert_rate(events, 0.92 if errors == "normal" else 0.91, 1)


@pytest.mark.simulation
def test_small_groups_that_are_noisier(rng):
    sizes = np.repeat([8, 2], 30)
    labels = np.repeat(np.arange(60), sizes)
    x, beta = np.eye(60)[labels, 1:], rng.normal(0, 0.5, 59)
    errors = 2 / sizes[labels] * rng.normal(size=(150, 300))
    assert_rate([covers(fit(x @ beta + e, x).norm_beta_ci(squared=True), beta @ beta) for e in errors], 0.92, 1)
    assert_rate([fit(e, x).fve_ci().pvalue <= 0.05 for e in errors], 0, 0.05)


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:The coefficients of one fit")
def test_the_region_and_two_fits(rng):
    table = repeated(real_robust.others(rng, "t3 rows", "leverage"), 150)
    for name, events in table.items():
        assert_rate(events, *((0, 0.05) if name.startswith("size") else (0.93, 1)))


@pytest.mark.simulation
def test_the_price_under_equal_variances(rng):
    table = repeated(robust_price.trial(rng, "I", 20, n=200), 150)
    for name in robust_price.INTERVALS:
        assert_rate(table[name], 0.93, 0.975)
        assert table[f"{name} length"].mean() < 1.15


@pytest.mark.parametrize("columns", [3, 230], ids=["low rank", "single precision"])
def test_the_shortcuts_of_large_designs_against_the_plain_formulas(rng, columns):
    x = rng.standard_t(5, (2100, columns))
    maker, resid = residual_maker(with_intercept(x)), rng.normal(size=2100)
    units = Units(Residualizer.from_columns(x, np.ones(2100)), np.arange(2100))
    form = FactorForm(units, np.eye(columns + 1)[:, 1:])
    target, levels = np.eye(2100) - maker - 1 / 2100, np.diag(maker)
    d = np.linalg.solve(maker**2 + 1e-3 * np.diag(levels**2), np.diag(target))
    np.testing.assert_allclose(units.solve(np.diag(target)[None])[0], d, rtol=1e-3, atol=1e-6)
    hollow, spread = target - (maker * form.d) @ maker, form.spread(resid**2)
    np.fill_diagonal(hollow, 0)
    assert form.variances(spread).sum() == pytest.approx(2 * resid**2 @ hollow**2 @ resid**2, rel=1e-4)
    assert Residualizer(units.basis).fourth_power_sum == pytest.approx(np.sum(maker**4), rel=1e-3)


class TestHeavyTails:
    def test_the_note_and_its_way_out(self, rng):
        x = rng.normal(size=(300, 5))
        logs = x[:, 0] / 2 + rng.normal(size=300)

        def noted(y, method):
            return any("heavy tails" in note for note in method(fit(y, x)).notes)

        for method in (smhd.error_variance_ci, smhd.fve_ci):
            assert [noted(y, method) for y in (np.exp(logs), logs, 1.0 * (logs > 2))] == [True, False, False]

    @pytest.mark.simulation
    def test_samples_of_wages(self, rng):
        table = repeated(populations.intervals(rng, "wages"), 120)
        assert_rate(table["error_variance_ci"], 0.88, 1)
        assert_rate(table["fve_ci"], 0.93, 1)
        assert_rate(table["missed without the note"], 0, 0.02)
        assert table["χ²"].mean() < 0.3


@pytest.mark.simulation
def test_the_length_where_half_of_the_rows_are_spent(real, rng):
    table = repeated(real_robust.lengths(rng, "growth", 40), 200)
    assert_rate(table["variance"], 0.93, 1)
    assert table["variance length"].median() < 1.8 * np.ptp(table["variance estimate"].quantile([0.025, 0.975]))


@pytest.mark.parametrize("method", ["fve_ci", "signal_strength_ci", "error_variance_ci", "norm_beta_ci"])
@pytest.mark.filterwarnings("ignore:The published estimate")
def test_a_much_longer_interval_gives_the_other_and_names_its_procedure(rng, method):
    x = rng.standard_t(2, (70, 50))
    interval = getattr(sm.OLS(rng.normal(size=70) + 0.05 * x[:, 0], sm.add_constant(x)).fit(), method)
    robust, equal = interval(), interval(calibration="finite-sample")
    assert any(note.endswith(f"[{equal.lower:.3g}, {equal.upper:.3g}].") for note in robust.notes)
    assert "own" in robust.context["Procedure"]
    assert "Procedure" not in interval(calibration="asymptotic").context
