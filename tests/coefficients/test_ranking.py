"""What ranks sets and columns: the far tail, competitive tests, directions, and the column table."""

import shutil
import subprocess

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

from statsmodels_hd.coefficients.competitive import camera
from statsmodels_hd.geometry.pool import membership
from tests.studies import tails
from tests.tools import assert_rate, factor_design, fit, repeated, with_intercept


@pytest.mark.parametrize("method", ["lan-wang-tsai", "adaptive"])
def test_the_tail_has_no_floor_and_no_ties(rng, method):
    y = rng.normal(size=1500)
    x = y[:, None] * np.linspace(0.3, 1.2, 8).repeat(3) + rng.normal(size=(1500, 24))
    table = fit(y).hd_set_test({k: range(3 * k, 3 * k + 3) for k in range(8)}, add=x, method=method)
    assert table["pvalue"].is_unique
    assert table["pvalue"].iloc[-1] < 1e-80 < table["pvalue"].iloc[0] < 1e-16
    assert (table["n_resamples"] == 199).all()


@pytest.mark.simulation
@pytest.mark.parametrize("response", ["normal", "skewed", "binary"])
def test_the_tail_is_not_too_small(rng, monkeypatch, response):
    monkeypatch.setattr(tails, "LONG", 1_000_000)
    table = repeated(tails.tail(rng, "factor", response), 2)
    assert (table["excess"] > -np.log10(2) - 0.2).all()  # The reference has an error of up to 0.2 itself.
    assert (table["excess"] < -np.log10(table["p"]) / 3).all()


def test_the_competitive_statistic_is_that_of_limma(rng):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(limma)"], capture_output=True).returncode
    ):
        pytest.skip("R with limma is absent")
    scores = (rng.normal(size=60) + (np.arange(60) < 12)).round(4)
    call = f"cat(limma::cameraPR(c({', '.join(map(str, scores))}), 1:12, inter.gene.cor=0.2)$PValue)"
    theirs = float(subprocess.run(["Rscript", "-e", call], capture_output=True, check=True).stdout)
    assert camera(scores, membership([np.arange(12)], 60), np.array([0.2]), np.inf)[1, 0] == pytest.approx(
        theirs, rel=1e-5
    )


def test_a_competitive_test_compares_the_columns_scores(rng):
    y = rng.normal(size=200)
    x = rng.normal(size=(200, 100)) + y[:, None] * np.where(np.arange(100) < 10, -0.2, 0.3)
    x[:, 50:60] += rng.normal(size=(200, 1))
    table = fit(y).hd_set_test(
        {"low": range(10), "shared": range(50, 60), "all": range(100)}, add=x, hypothesis="competitive"
    )
    z = fit(y).hd_column_test(add=x, correction=None)["statistic"].to_numpy()
    assert table["reject"].tolist() == [True, False, False]
    assert (table["direction"]["low"], table["correlation"]["shared"]) == ("down", pytest.approx(0.5, abs=0.15))
    inflation = (1 + 9 * table["correlation"]["low"]) / 10 + 1 / 90
    assert table["statistic"]["low"] == pytest.approx(
        stats.ttest_ind(z[:10], z[10:]).statistic / np.sqrt(9 * inflation)
    )


@pytest.mark.simulation
def test_the_size_of_the_competitive_test(rng):
    assert repeated(tails.competitive(rng, 0.5, 0.3), 30)["size"].mean() < 0.07


def test_the_best_direction_has_the_burden_and_the_plain_test_as_members(rng):
    x, weights = factor_design(rng, 80, 6), rng.uniform(1, 2, 6)
    null = fit(rng.normal(size=80) + 0.02 * x.sum(axis=1))
    options = {"method": "goeman", "standardize": False, "n_resamples": 999}
    members = null.hd_global_test(add=x, weights=weights, directional="auto", **options).components["pvalue"]
    assert members["goeman"] == pytest.approx(null.hd_global_test(add=x, weights=weights, **options).pvalue)
    assert members["burden"] == pytest.approx(
        null.hd_global_test(add=x @ np.sqrt(weights), **options).pvalue, abs=0.002
    )
    scan = null.hd_set_test({"all": range(6)}, add=x, directional="auto", n_resamples=999)
    assert (
        scan["pvalue"].item() == null.hd_global_test(add=x, directional="auto", method="goeman", n_resamples=999).pvalue
    )
    with pytest.raises(ValueError, match="shared draws"):
        null.hd_global_test(add=x, directional="auto", method="f")


@pytest.mark.slow
@pytest.mark.simulation
def test_the_size_of_the_best_direction_and_the_coverage_of_columns(rng):
    assert_rate(repeated(tails.directional(rng, "none"), 300)["adaptive"], 0.05)
    assert_rate(repeated(tails.column_intervals(rng, 100, 1.0), 400)["that column"], 0.93, 0.975)


@pytest.mark.parametrize("family", ["Gaussian", "Binomial", "Poisson", "Probit"])
def test_the_column_table_tells_one_story(rng, family):
    x, z = rng.normal(size=(300, 40)) * 3 + 1, with_intercept(rng.normal(size=(300, 2)))
    eta = z[:, 1] / 2 + x[:, :30] @ np.append(-0.5, np.full(29, 0.03))
    y = {"Gaussian": eta + rng.normal(size=300), "Poisson": rng.poisson(np.exp(eta / 2))}
    y = y.get(family, rng.binomial(1, special.expit(3 * eta)))
    kind = sm.families.Binomial(sm.families.links.Probit()) if family == "Probit" else getattr(sm.families, family)()
    table = (sm.OLS(y, z) if family == "Gaussian" else sm.GLM(y, z, kind)).fit().hd_column_test(add=x, correction=None)
    for at in (0, 1, 39):
        alone = sm.GLM(y, np.column_stack([x[:, at], z]), kind).fit(cov_type="HC0")
        assert table["estimate"][at] == pytest.approx(alone.params[0], rel=1e-3, abs=1e-4 * alone.bse[0])
        assert table["sd"][at] == pytest.approx(alone.bse[0], rel=0.15)
    np.testing.assert_allclose(2 * stats.norm.sf(table["statistic"].abs()), table["pvalue"])
    assert ((table["lower"] * table["upper"] > 0) == (table["pvalue"] <= 0.05)).all()


def test_a_separating_column_and_few_clusters_have_notes(rng):
    y, groups = 1 * (rng.random(300) < 0.4), np.arange(300) % 15
    x = np.column_stack([y * (np.arange(300) < 60), rng.normal(size=300)])
    table = sm.Logit(y, np.ones(300)).fit(disp=0).hd_column_test(add=x)
    assert (table["estimate"][0], table["lower"][0], "separates" in table["note"][0]) == (np.inf, 0, True)
    clustered = fit(1.0 * y, cov_type="cluster", cov_kwds={"groups": groups}).hd_column_test(add=x)
    assert "may disagree with hd_global_test" in clustered["note"][0]
