"""statsmodels' own inference on a fit with at least as many columns as rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import statsmodels_hd as smhd

GROUPS = np.arange(24) // 2


@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        ("nonrobust", None),
        ("HC1", None),
        ("HAC", {"maxlags": 2}),
        ("fixed_scale", {"scale": 3.0}),
        ("cluster", {"groups": GROUPS}),
    ],
)
def test_cov_type_is_honoured_as_in_statsmodels(rng, cov_type, options):
    x, y = rng.normal(size=(24, 4)) @ rng.normal(size=(4, 30)), rng.normal(size=24)
    ours, stock = (ols(y, x).fit(cov_type=cov_type, cov_kwds=options) for ols in (smhd.OLS, sm.OLS))
    np.testing.assert_allclose(ours.t_test(x[:2]).summary_frame(), stock.t_test(x[:2]).summary_frame(), rtol=1e-6)
    assert ours.f_test(x[:2]).pvalue == pytest.approx(stock.f_test(x[:2]).pvalue)


@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
def test_the_jackknife_types_declare_clusters(rng, cov_type):
    pytest.importorskip("statsmodels", "0.15")
    model = smhd.OLS(rng.normal(size=24), rng.normal(size=(24, 30)))
    plain, jackknife = (model.fit(cov_type=kind, cov_kwds={"groups": GROUPS}) for kind in ("cluster", cov_type))
    assert tuple(jackknife.hd_global_test(n_resamples=99)) == tuple(plain.hd_global_test(n_resamples=99))


def test_a_missing_argument_is_named(rng):
    with pytest.raises(ValueError, match="needs cov_kwds={'groups'"):
        smhd.OLS(rng.normal(size=5), rng.normal(size=(5, 9))).fit(cov_type="cluster")


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_saturated_fit_gives_no_number(rng, cov_type):
    wide = smhd.ols("v0 ~ .", pd.DataFrame(rng.normal(size=(10, 15))).add_prefix("v")).fit(cov_type=cov_type)
    assert np.isnan(wide.t_test(np.eye(15)[1]).pvalue)
    for typ in (1, 2, 3):
        with pytest.raises(ValueError, match="hd_global_test"):
            sm.stats.anova_lm(wide, typ=typ)
