"""An argument that would change the answer is never ignored."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_hd as smhd
from tests.grid.cases import population
from tests.grid.fits import relatives

MODELS = {
    "plain": lambda **options: smhd.ols("y ~ x1", population(), **options),
    "weighted": lambda **options: smhd.ols("y ~ x1", population(), weights="varying", **options),
    "absorbed": lambda **options: smhd.ols("y ~ x1", population(), absorb="t", **options),
    "kinship": lambda **options: smhd.gls("y ~ x1", population(), kinship=relatives(population()), **options),
}


@pytest.mark.parametrize("model", MODELS)
def test_of_a_model_and_of_its_fit(model):
    for name, value in {"family": sm.families.Binomial(), "offset": population()["off"], "groups": "g"}.items():
        with pytest.raises(ValueError, match=f"would ignore {name}"):
            MODELS[model](**{name: value})
    ignored = {
        "'strata' in cov_kwds": {"cov_type": "cluster", "cov_kwds": {"groups": "g", "strata": "t"}},
        "'groups' in cov_kwds": {"cov_kwds": {"groups": "g"}},
        "'groups' in cov_kwds. It takes 'maxlags'": {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "groups": "g"}},
        "groups": {"groups": "g"},
        "weights": {"weights": "varying"},
    }
    for cause, options in ignored.items():
        with pytest.raises(ValueError, match=f"would ignore {cause}"):
            MODELS[model]().fit(**options)


@pytest.mark.parametrize("model", MODELS)
def test_three_way_clusters_of_our_own_models(model):
    with pytest.raises(ValueError, match="one way or two, not in three"):
        MODELS[model]().fit(cov_type="cluster", cov_kwds={"groups": ["g", "t", "choice"]})


def test_three_way_clusters_of_a_stock_fit():
    """statsmodels may use the first two columns and say nothing."""
    groups = population()[["g", "t", "choice"]].to_numpy()
    fit = smf.ols("y ~ x1", population()).fit(cov_type="cluster", cov_kwds={"groups": groups[:, :2]})
    fit.cov_kwds["groups"] = groups
    for method in (fit.coef_ci, fit.fve_ci, fit.het_test_score):
        with pytest.raises(ValueError, match="one way or two, not in three"):
            method()


def test_weights_of_a_wide_fit(rng):
    x, y, weights = rng.normal(size=(30, 50)), rng.normal(size=30), rng.uniform(1, 3, 30)
    ours, stock = smhd.OLS(y, x, weights=weights).fit(), sm.WLS(y, x, weights).fit()
    np.testing.assert_allclose(ours.params, stock.params, atol=1e-10)
    assert tuple(ours.hd_global_test()) == pytest.approx(tuple(stock.hd_global_test()))
