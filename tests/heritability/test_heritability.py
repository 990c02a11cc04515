import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import linalg, optimize, stats

import statsmodels_hd as smhd
from tests import datasets
from tests.studies import heritability, related
from tests.tools import assert_rate, repeated


@pytest.fixture
def markers(rng):
    return pd.DataFrame(related.families(rng, 40, 4, 200), [f"s{at}" for at in range(160)]).add_prefix("m")


@pytest.fixture
def traits(rng, markers):
    g = heritability.effects(rng, markers.to_numpy(), 2)
    data = pd.DataFrame({"a": g[0], "b": 0.6 * g[0] + 0.8 * g[1], "noise": 0.0, "age": 0.0}, markers.index)
    return data + 0.6 * rng.normal(size=data.shape)


@pytest.fixture
def halves(markers):
    return {"first": smhd.kinship(markers.iloc[:, :100]), "second": smhd.kinship(markers.iloc[:, 100:])}


def deviance(covariance, y, x):
    """Minus twice the log-density of the error contrasts, with the scale profiled out."""
    contrasts = linalg.null_space(x.T)
    reduced, z = contrasts.T @ covariance @ contrasts, contrasts.T @ y
    return np.linalg.slogdet(reduced)[1] + len(z) * np.log(z @ np.linalg.solve(reduced, z))


def test_shares_and_their_bounds_are_those_of_the_literal_likelihood(traits, halves):
    results = smhd.gls("a ~ age", traits, kinship=halves).fit()
    first, second = (each.to_numpy() / np.diag(each).mean() for each in halves.values())

    def at(h, k):
        return deviance(h * first + k * second + (1 - h - k) * np.eye(160), results.model.endog, results.model.exog)

    best = optimize.minimize(lambda shares: at(*shares), [0.3, 0.3], method="Nelder-Mead", options={"xatol": 1e-6})
    table = pickle.loads(pickle.dumps(results)).h2_ci().summary_frame()
    np.testing.assert_allclose(table["estimate"], [*best.x, best.x.sum()], atol=2e-4)
    np.testing.assert_allclose([*results.shares, results.h2], table["estimate"], atol=1e-5)
    upper = table.loc["first", "upper"]
    profile = optimize.minimize_scalar(lambda k: at(upper, k), bounds=(0, 1 - upper), method="bounded")
    assert profile.fun - best.fun == pytest.approx(stats.chi2.isf(0.05, 1), abs=0.02)
    np.testing.assert_allclose(
        results.params,
        smf.gls("a ~ age", traits, sigma=best.x[0] * first + best.x[1] * second + (1 - best.x.sum()) * np.eye(160))
        .fit()
        .params,
        atol=1e-4,
    )


def test_the_test_of_zero_is_the_mixture_and_agrees_with_the_interval(traits, markers):
    kinship = smhd.kinship(markers).to_numpy()
    results = smhd.gls("I(0.35 * a + noise) ~ 1", traits, kinship=kinship).fit()
    found, y, h2 = pickle.loads(pickle.dumps(results.h2_ci())), results.model.endog, results.h2
    fitted = h2 * kinship / np.diag(kinship).mean() + (1 - h2) * np.eye(160)
    ratio = deviance(np.eye(160), y, np.ones((160, 1))) - deviance(fitted, y, np.ones((160, 1)))
    assert found.pvalue == pytest.approx([stats.chi2.sf(ratio, 1) / 2] * 2, rel=1e-3)
    assert found.conf_int(0.99 * found.pvalue[0])[0, 0] == 0 < found.conf_int(1.01 * found.pvalue[0])[0, 0]
    assert found.names == ["kinship", "total"]
    assert "total" in str(smhd.summary_col({"a": found}))


def test_a_variance_may_be_zero_and_every_method_works(traits, halves):
    """A matrix that follows the smallest residuals asks for a negative variance."""
    quiet = np.diag(1.0 * (np.abs(traits["a"] - traits["a"].mean()) < 0.2))
    results = smhd.gls("a ~ age", traits, kinship=halves | {"quiet": quiet}).fit()
    assert results.shares["quiet"] == results.h2_ci().lower[2] == 0
    assert not results.hd_summary(n_resamples=19).skipped


def test_matrices_that_cannot_be_told_apart_are_named(traits, halves):
    for other, names in (
        (3 * halves["first"], "first, other"),
        (np.eye(160), "other"),
        (sum(halves.values()), "first, second, other"),
    ):
        with pytest.raises(ValueError, match=f"matrices {names} cannot be told apart"):
            smhd.gls("a ~ 1", traits, kinship=halves | {"other": other})
    with pytest.raises(ValueError, match=r"'bad'.*semidefinite"):
        smhd.gls("a ~ 1", traits, kinship=halves | {"bad": -np.eye(160)})


def test_repeated_records_get_an_effect_by_label_or_by_equal_rows(rng, traits, markers):
    kinship, rows = smhd.kinship(markers), np.arange(320) // 2
    data = traits.iloc[rows].eval("y = a + noise + @rng.normal(size=320) / 2")
    expanded = kinship.to_numpy()[np.ix_(rows, rows)]
    own = smhd.gls("y ~ 1", data, kinship={"kinship": expanded, "person": 1.0 * np.equal.outer(rows, rows)}).fit()
    for given in (kinship, expanded):
        results = smhd.gls("y ~ 1", data, kinship=given).fit()
        np.testing.assert_allclose(results.shares, own.shares, atol=1e-6)
    assert results.h2_ci().estimate[-1] == pytest.approx(own.shares["kinship"], abs=1e-4)


def test_fve_ci_says_when_the_block_is_in_the_kinship(rng, traits, markers):
    results = smhd.gls("a ~ 1", traits, kinship=smhd.kinship(markers)).fit()
    with pytest.warns(smhd.HDWarning, match="already in the kinship.*h2_ci"):
        results.fve_ci(add=markers.iloc[:, :50])
    assert not any("h2_ci" in note for note in results.fve_ci(add=rng.normal(size=(160, 50))).notes)


@pytest.mark.parametrize("rows", [slice(None), slice(40, None)], ids=["same", "overlapping"])
def test_the_correlation_is_that_of_the_literal_likelihood(traits, markers, rows):
    others = traits[rows].sample(frac=1, random_state=0)
    first, second = smf.ols("a ~ age", traits).fit(), smf.ols("b ~ 1", others).fit()
    found = first.coheritability_ci(second, add=markers, standardize=False)
    samples, trait = markers.index.get_indexer([*traits.index, *others.index]), np.repeat([0, 1], [160, len(others)])
    kinship = smhd.kinship(markers).to_numpy()[np.ix_(samples, samples)]
    y, x = np.append(traits["a"], others["b"]), linalg.block_diag(first.model.exog, second.model.exog)
    contrasts = linalg.null_space(x.T)

    def at(r, rest):
        g1, g2, e2, s = rest
        genetic, errors = np.array([[g1**2, r * g1 * g2], [r * g1 * g2, g2**2]]), np.array([[1, s], [s, s**2 + e2**2]])
        covariance = genetic[np.ix_(trait, trait)] * kinship + errors[np.ix_(trait, trait)] * np.equal.outer(
            samples, samples
        )
        factor = np.linalg.cholesky(contrasts.T @ covariance @ contrasts)
        z = linalg.solve_triangular(factor, contrasts.T @ y, lower=True)
        return 2 * np.log(np.diag(factor)).sum() + len(z) * np.log(z @ z)

    best = optimize.minimize(
        lambda p: at(p[0], p[1:]), [0.5, 1.5, 1.5, 1, 0], bounds=[(-1, 1)] + [(None, None)] * 4, tol=1e-8
    )
    assert (found.method, found.estimate) == ("reml", pytest.approx(best.x[0], abs=3e-3))
    assert optimize.minimize(lambda p: at(found.lower, p), best.x[1:], tol=1e-2).fun - best.fun == pytest.approx(
        3.84, abs=0.03
    )
    assert pickle.loads(pickle.dumps(found)).conf_int(0.2)[0, 0] > found.lower


def test_the_correlation_from_any_kind_of_fit_and_block(traits, markers):
    fits = [smf.ols(f"{name} ~ 1", traits).fit() for name in "ab"]
    expected = smhd.coheritability_ci(*fits, add=markers).conf_int()
    related_fits = [smhd.gls(f"{name} ~ 1", traits, kinship=smhd.kinship(markers)).fit() for name in "ab"]
    wide = [smhd.ols(f"{name} ~ .", markers.join(traits[name])).fit() for name in "ab"]
    for found in (smhd.coheritability_ci(*related_fits, add=markers.to_numpy(np.int8)), smhd.coheritability_ci(*wide)):
        np.testing.assert_allclose(found.conf_int(), expected, atol=1e-4)
    with pytest.raises(ValueError, match="cannot allow for"):
        smhd.coheritability_ci(*fits, add=markers, dependence=smhd.Clustered(np.arange(160) // 4))
    with pytest.raises(ValueError, match="the same but for"):
        fits[0].coheritability_ci(fits[0], add=markers)


def test_a_trait_without_signal_leaves_the_whole_range(traits, markers):
    flat = traits.assign(noise=np.linalg.eigh(smhd.kinship(markers))[1][:, 1:80].sum(axis=1))
    with pytest.warns(smhd.HDWarning, match="no signal in noise"):
        found = smf.ols("a ~ 1", flat).fit().coheritability_ci(smf.ols("noise ~ 1", flat).fit(), add=markers)
    assert (found.lower, found.upper, found.pvalue) == (-1, 1, 1)


@pytest.mark.slow
@pytest.mark.skipif(not datasets.MICE.is_dir(), reason="GEMMA's example data are absent")
def test_gemma_on_its_mice():
    traits, markers, chromosomes = datasets.mice()
    on_17 = chromosomes == 17
    kinships = {"17": smhd.kinship(markers.loc[:, on_17]), "rest": smhd.kinship(markers.loc[:, ~on_17])}
    # Those of gemma -vc 2 on the same matrices, which the benchmark `mice` runs.
    shares = smhd.gls("cd8 ~ sex", traits, kinship=kinships).fit().shares
    np.testing.assert_allclose(shares, [0.23748, 0.38858], atol=2e-4)
    # GEMMA's multivariate REML, on the 1197 mice that have both traits.
    both = traits.dropna()
    cd8, mch = (smhd.ols(f"{trait} ~ sex", both).fit() for trait in ("cd8", "mch"))
    found = cd8.coheritability_ci(mch, add=markers.loc[both.index], standardize=False)
    assert found.estimate == pytest.approx(-0.07948 / np.sqrt(0.49090 * 0.73647), abs=1e-3)


@pytest.mark.slow
@pytest.mark.simulation
def test_coverage_and_length(rng):
    table = repeated(heritability.shares(rng, 1, "normal", 0.3), 200)
    assert_rate(table["total covered"], 0.94, 0.96)
    assert table["length of the total"].mean() < 0.55
    assert_rate(repeated(heritability.shares(rng, 1, "log-normal", 0.3), 200)["total covered"], 0.93, 0.96)
    table = repeated(heritability.correlation(rng, "same", "normal", 0.5), 80)
    assert_rate(table["coverage"], 0.94, 0.96)
    assert table["length"].mean() < 0.7
    assert_rate(repeated(heritability.repeated_records(rng), 100)["global test"], 0.04, 0.06)
