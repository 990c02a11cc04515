import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.spatial.distance import cdist

import statsmodels_hd as smhd
from statsmodels_hd.dependence.spatial import Spatial
from statsmodels_hd.geometry.field import Conditioning
from statsmodels_hd.geometry.locations import Locations
from tests.studies import spatial
from tests.tools import assert_rate, fit, repeated, residual_maker, with_intercept

BY_DEGREES = smhd.Spatial(lat="lat", lon="lon")


@pytest.fixture
def towns(rng):
    points = rng.random((200, 2))
    y, x, z = (spatial.root_of(points, "range 0.3") @ rng.normal(size=(200, 3))).T
    return pd.DataFrame({"lat": 40 + 8 * points[:, 0], "lon": 10 * points[:, 1], "y": y, "x": x, "z": z})


def figures(data, dependence=BY_DEGREES):
    results = smf.ols("y ~ x + z", data).fit()
    found = results.coef_ci(dependence=dependence)
    return [*found.sd, *found.df, results.hd_global_test(dependence=dependence, n_resamples=199).pvalue]


def test_the_variance_is_the_literal_sum(towns):
    """With dense matrices and exact distances. The cells and the probes leave a few percent."""
    points, results = towns[["lat", "lon"]].to_numpy(), fit(towns["y"].to_numpy(), towns["x"].to_numpy())
    found = results.coef_ci(dependence=smhd.Spatial(points, cutoff=3))
    root = Spatial.of(Locations.of(points), 3, None)._units.model(results.resid).of_shocks(np.eye(200))
    a, maker, kernel = (
        results.model.pinv_wexog[1],
        residual_maker(results.model.exog),
        (1 - cdist(points, points) / 3).clip(0),
    )
    b = kernel @ (a[:, None] * (maker @ root @ root.T @ maker) * a)
    variance = spatial.conley(results, kernel) ** 2 * np.sum((a @ root) ** 2) / np.trace(b)
    assert found.sd[0] == pytest.approx(np.sqrt(variance), rel=0.05)
    assert found.df[0] == pytest.approx(np.trace(b) ** 2 / np.trace(b @ b), rel=0.15)
    assert found.details["cutoff"] == 3
    assert "Range" in str(pickle.loads(pickle.dumps(found)))


@pytest.mark.parametrize("errors", ["range 0.3", "anisotropic"])
def test_the_fitted_field_whitens_the_true_one(rng, errors):
    points = rng.random((500, 2))
    root = spatial.root_of(points, errors)
    white = Conditioning(points).fitted(root @ rng.normal(size=500), np.ones(500), 0.3).root @ root
    values = np.linalg.eigvalsh(white @ white.T)
    assert 0.5 < np.quantile(values, 0.05) < np.quantile(values, 0.95) < 2


def test_neither_the_date_line_nor_the_order_nor_the_units_matter(towns):
    expected = figures(towns)
    np.testing.assert_allclose(figures(towns.assign(lon=(towns["lon"] + 355) % 360 - 180)), expected, rtol=1e-6)
    np.testing.assert_allclose(figures(towns.sample(frac=1, random_state=0)), expected, rtol=1e-6)
    turned = towns[["lat", "lon"]] @ np.array([[600, 800], [-800, 600]])
    np.testing.assert_allclose(
        figures(towns, smhd.Spatial(turned)), figures(towns, smhd.Spatial(["lat", "lon"])), rtol=1e-6
    )


def test_distances_run_along_great_circles():
    """A quarter of the equator, and the same to the pole."""
    corners = Locations.of_degrees(np.array([0.0, 0, 90, 90]), np.array([135.0, -135, 0, 70]))
    assert len(corners.points) == 3
    assert corners.quantile(0.5) == pytest.approx(10_007.6, abs=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lat": lambda data: data["lat"].mask(data.index == 3)}, "missing.* 3"),
        ({"lat": lambda data: data["lat"] + 50}, "out of range"),
        ({"lon": lambda data: data["lon"] * 1e5}, "out of range"),
        ({"lat": 1.0, "lon": 2.0}, "all alike"),
        ({"lon": "east"}, "finite numbers"),
    ],
)
def test_bad_coordinates_are_named(towns, change, message):
    with pytest.raises(ValueError, match=message):
        figures(towns.assign(**change))


@pytest.mark.parametrize(
    "given", [{}, {"lat": "lat"}, {"coordinates": "x", "lon": "lon"}, {"coordinates": "x", "cutoff": 0}]
)
def test_bad_arguments_are_refused(given):
    with pytest.raises(ValueError, match=r"either|positive"):
        smhd.Spatial(**given)


@pytest.mark.parametrize("cutoff", [1e-3, 1e6])
@pytest.mark.filterwarnings("ignore:With only")
def test_extreme_cutoffs_give_figures(towns, cutoff):
    assert np.isfinite(figures(towns, smhd.Spatial(lat="lat", lon="lon", cutoff=cutoff))).all()


def test_one_location_cannot_carry_a_coefficient(towns):
    found = smf.ols("y ~ x + one", towns.assign(one=1.0 * (towns.index == 5))).fit().coef_ci(dependence=BY_DEGREES)
    assert np.isnan(found.sd).tolist() == [False, True]
    assert any("single location" in note for note in found.notes)


def test_other_methods_refuse_or_warn(towns):
    results = smf.ols("y ~ x + z", towns).fit()
    with pytest.raises(ValueError, match="no calibration honours spatial"):
        results.fve_ci(dependence=BY_DEGREES)
    with pytest.warns(smhd.HDWarning, match="does not honour"):
        results.hd_global_test(method="f", calibration="exact", dependence=BY_DEGREES)


def test_a_logit_with_few_events_keeps_a_bound(rng, towns):
    data = towns.assign(rare=1.0 * (towns.index % 20 == 0)).eval(
        "y = 1.0 * (y + @rng.logistic(size=200) > 0) * (1 - rare)"
    )
    found = sm.GLM(data["y"], with_intercept(data[["x", "rare"]]), sm.families.Binomial()).fit()
    table = found.coef_ci(dependence=smhd.Spatial(data[["lat", "lon"]])).summary_frame()
    assert np.isfinite(table[["lower", "upper"]].to_numpy()).tolist() == [[True, True], [False, True]]


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore:With only 8 clusters")
def test_coverage_size_and_power(rng):
    table = repeated(spatial.coverage(rng, "uniform", "range 3"), 150)
    assert_rate(table["coef_ci"], 0.93, 0.99)
    assert table["Conley"].mean() < 0.8
    assert repeated(spatial.coverage(rng, "uniform", "independent"), 60)["length over robust"].mean() < 1.2
    table = repeated(spatial.constants(rng, "range 0.3"), 60)
    assert_rate(table["size, 25 regions"], 0.02, 0.08)
    assert table["power, 25 regions"].mean() > 0.4
    assert_rate(repeated(spatial.panel(rng, "not given"), 100)["coverage"], 0.92, 0.98)
