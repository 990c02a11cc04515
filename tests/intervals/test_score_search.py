"""The ends of an interval after a generalized linear model, where the search for them is hard."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from statsmodels_hd.intervals.inversion import _follow
from statsmodels_hd.shared.messages import NotApplicableError
from tests.studies import effects
from tests.tools import assert_rate, repeated, with_intercept

pytestmark = pytest.mark.filterwarnings("ignore::Warning:statsmodels\\.")


@pytest.fixture
def logit(rng):
    x = with_intercept(rng.normal(size=(300, 3)))
    return sm.GLM(rng.binomial(1, special.expit(x[:, 1])), x, sm.families.Binomial())


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("model", [effects.QUASI[0], *effects.QUASI[3:]])
def test_coverage_and_length(rng, model):
    table = repeated(effects.quasi(rng, model, 3 if "link" in model else 30), 40)
    assert_rate(table["score"], 0.94, 0.96)
    assert table["bounded"].all()
    assert table["median length over Wald's"].median() < 1.25


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_scale_of_the_weights_changes_nothing(rng, logit, scale):
    weights = rng.uniform(0.5, 2, 300)
    fits = (sm.GLM(logit.endog, logit.exog, logit.family, var_weights=weights * by).fit() for by in (1, scale))
    np.testing.assert_allclose(*(fit.coef_ci(terms=1).conf_int() for fit in fits), atol=2e-3)


@pytest.mark.parametrize("alpha", [0.5, 1e-3, 1e-6])
def test_another_level_is_that_of_a_new_search(logit, alpha):
    fit = logit.fit()
    np.testing.assert_allclose(fit.coef_ci(terms=1).conf_int(alpha), fit.coef_ci(alpha, terms=1).conf_int(), atol=0.02)


def test_a_level_beyond_the_search_is_refused(logit):
    with pytest.raises(ValueError, match=r"coef_ci\(alpha=1e-14\)"):
        logit.fit().coef_ci(terms=2).conf_int(1e-14)


def test_a_perfect_fit_is_refused(logit):
    fit = sm.GLM(np.exp(0.3 * logit.exog[:, 1]), logit.exog, sm.families.Poisson()).fit()
    with pytest.raises(NotApplicableError, match="fits its response perfectly"):
        fit.coef_ci(terms=1)


@pytest.mark.parametrize(
    ("curve", "limit"),
    [(lambda at: 2 * np.exp(-((np.log(at + 1e-9) - 1.7) ** 2) / 3), np.inf), (lambda at: at / 1.2, 2.6)],
    ids=["turns back between two steps", "cannot be fitted far out"],
)
def test_the_search_finds_an_end_that_its_steps_pass(curve, limit):
    found = []

    def height(distance):
        if distance > limit:
            raise NotApplicableError
        found.append(curve(distance))
        return found[-1]

    _follow(height, 1.99)
    assert np.abs(np.array(found) - 1.99).min() < 0.005
