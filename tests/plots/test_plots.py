from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from statsmodels_hd import plots, power
from tests.results import examples
from tests.tools import fit

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")
Text = pytest.importorskip("matplotlib.text").Text
RESULTS = examples.results()


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


@pytest.mark.parametrize("name", ["adaptive", "exact", "wang-xu", "cvt", "alrt", "score", "region", "comparison"])
def test_null_is_a_density_with_five_percent_beyond_the_critical_value(ax, name):
    assert plots.plot_null(RESULTS[name], ax=ax) is ax.figure
    heights, edges, _ = ax.patches[0].get_data()
    cumulative = np.append(0, np.cumsum(heights * np.diff(edges)))
    assert cumulative[-1] == pytest.approx(1, abs=0.002)
    assert np.interp(line(ax, "5%")[0, 0], edges, cumulative) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("name", ["norm", "published norm", "fve", "reml", "strength", "variance", "coheritability"])
def test_pvalue_curve_is_above_alpha_within_the_interval(ax, name):
    interval = RESULTS[name]
    plots.plot_pvalue_curve(interval, ax=ax)
    values, pvalues = line(ax, "p-value").T
    np.testing.assert_array_equal(pvalues > 0.05, (interval.lower <= values) & (values <= interval.upper))


def test_columns_and_spectrum(ax):
    full = examples.fits()[0]
    plots.plot_columns(full, top=2, ax=ax)
    correlations = full.model.data.frame.corr()["y"].drop("y")
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx(sorted(correlations, key=abs)[:0:-1])
    assert ax.get_yticklabels()[0].get_text() == r"<b>a_1&\$x\$"
    assert line(plots.plot_spectrum(full).axes[0], "Share of y")[-1] == pytest.approx([3, full.rsquared])


def test_squared_residuals_show_an_outlier(ax, rng):
    full = fit(rng.normal(size=80) + 9 * np.eye(80)[0], rng.normal(size=(80, 10)))
    plots.plot_squared_residuals(full, ax=ax)
    assert line(ax, "outside")[-1, 1] == pytest.approx(full.resid[0] ** 2 / np.mean(full.resid**2))
    assert len(line(ax, "inside")) + len(line(ax, "outside")) == 80


def test_scan_path_and_power(ax):
    table = pd.DataFrame({"pvalue": [0.5, np.nan, 1e-6, 0.1], "reject": [False, False, True, False]}, list("abcd"))
    plots.plot_set_qq(table, labels=1, ax=ax)
    assert line(ax, "rejected")[0] == pytest.approx([np.log10(4), 6])
    assert [label.get_text() for label in ax.texts] == ["c"]
    path = plots.plot_sequential(RESULTS["sequential"]).axes[0]
    assert line(path, "test")[:, 1].tolist() == RESULTS["sequential"].path["pvalue"].tolist()
    planner = power.ZhongChenPower(50)
    curve = planner.plot_power(nobs=np.array([20, 80]), effect_size=[0.2]).axes[0].lines[0]
    assert curve.get_ydata()[1] == planner.power(0.2, 80)


def test_the_wrong_kind_of_result():
    with pytest.raises(TypeError, match="result of a test.*not HDIntervalResult"):
        plots.plot_null(RESULTS["fve"])


def test_nothing_covers_anything(rng):
    x = rng.normal(size=(80, 30))
    logit = sm.Logit(x[:, 0] + rng.normal(size=80) > 0, np.ones(80)).fit(disp=0)
    crowded = pd.DataFrame({"pvalue": np.r_[np.full(8, 1e-9), rng.random(200)], "reject": np.arange(208) < 8})
    figures = [
        plots.plot_set_qq(crowded.rename(index="a long name, {}".format), labels=8),
        plots.plot_columns(logit, add=x),
        plots.plot_columns(logit.hd_column_test(add=x)),
        plots.plot_spectrum(logit, add=x),
        plots.plot_sequential(RESULTS["sequential"]),
        power.ZhongChenPower(50).plot_power(nobs=np.array([20, 80]), effect_size=[0.2, 0.4]),
    ]
    for figure in figures:
        figure.canvas.draw()
        (ax,) = figure.axes
        parts = [ax.get_legend().get_window_extent(), ax.title.get_window_extent()]
        names = [Text.get_window_extent(label) for label in ax.texts]
        assert not any(a.overlaps(b) for boxes in ([*parts, ax.bbox], names) for a, b in combinations(boxes, 2))
        assert all([ax.get_xlabel(), ax.get_ylabel()])
        assert not any("normal" in label.get_text() for label in ax.get_legend().texts)
    assert line(figures[4].axes[0], "at the floor").tolist() == [[0, 0.01]]
    plt.close("all")


def test_the_coefficients_are_those_of_coef_ci(rng):
    full = fit(rng.normal(size=50), rng.normal(size=(50, 3)))
    ax = plots.plot_coefficients({"one": full, "two": full.coef_ci(terms="x2")}, terms=["x1", "x2"]).axes[0]
    expected = full.coef_ci(terms=["x1", "x2"])
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected.estimate)
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], expected.conf_int())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "x2"]
