"""An answer depends on the question alone, for every public method and kind of fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import statsmodels_hd as smhd

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_hd.HDWarning")

N, DRAWS = 90, 400
FORMULA, BLOCK = " ~ x + z", ["a", "b", "c"]
FITS = {
    "ols": lambda data: smhd.ols("y" + FORMULA, data).fit(),
    "stock": lambda data: smf.ols("y" + FORMULA, data).fit(cov_type="HC1"),
    "weighted": lambda data: smf.wls("y" + FORMULA, data, weights=data["w"]).fit(),
    "clustered": lambda data: smhd.ols("y" + FORMULA, data).fit(cov_type="cluster", cov_kwds={"groups": "g"}),
    "absorbed": lambda data: smhd.ols("y" + FORMULA, data, absorb=["g", "h"], weights="w").fit(),
    "logit": lambda data: smf.logit("case" + FORMULA, data).fit(disp=0),
    "poisson": lambda data: smf.poisson("count" + FORMULA, data).fit(disp=0),
    "cox": lambda data: smf.phreg("time" + FORMULA, data, status="case", strata="h").fit(maxiter=2),
}
NONLINEAR = ("logit", "poisson", "cox")
SCALE_FREE = ("fve_ci", "snr_ci", "signal_strength_ci", "error_variance_ci")
seeds, kinds, few = st.integers(0, 10**6), pytest.mark.parametrize("kind", FITS), settings(max_examples=2)


def sample(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(N, 6)), columns=["e", "x", "z", *BLOCK], index=rng.permutation(N) * 3)
    data["g"], data["h"], data["w"] = np.arange(N) % 18 + 2**60, np.arange(N) // 23, rng.uniform(0.5, 2, N)
    data["y"] = data["x"] / 2 + data["a"] / 5 + data["e"] * (1 + data["z"].abs())
    return data.assign(case=1 * (data["y"] > 0), count=rng.poisson(2, N), time=rng.exponential(size=N))


def figures(kind, data, block):
    """What is computed without draws, and the p-values from draws."""
    fit, draws = FITS[kind](data), {"n_resamples": DRAWS}
    test, columns = fit.hd_global_test(add=block, **draws), fit.hd_column_test(add=block, **draws)
    sets = fit.hd_set_test({"ab": ["a", "b"], "bc": ["b", "c"]}, add=block, **draws)
    exact = [test.components["statistic"], columns["pvalue"], sets["statistic"]]
    drawn = [test.pvalue, *sets["pvalue"], *columns["pvalue_adjusted"]]
    if kind not in NONLINEAR:
        exact += [getattr(fit, name)(add=block).conf_int()[0] for name in SCALE_FREE]
        tests = [fit.het_test_cvt(**draws), fit.het_test_alrt(**draws), fit.het_test_score(block, **draws)]
        exact += [fit.coef_ci(add=block).pvalue, [each.statistic for each in tests]]
        drawn += [each.pvalue for each in tests]
    return np.concatenate(exact), np.array(drawn)


def assert_same(first, second, same_draws=True):
    np.testing.assert_allclose(first[0], second[0], rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(first[1], second[1], atol=2 / DRAWS if same_draws else 4 * np.sqrt(0.5 / DRAWS))


@kinds
@few
@given(seeds)
def test_the_order_of_rows_and_of_labelled_arguments(kind, seed):
    data = sample(seed)
    expected, shuffled = figures(kind, data, data[BLOCK]), data.sample(frac=1, random_state=seed)
    assert_same(expected, figures(kind, data, shuffled[BLOCK]))
    assert_same(expected, figures(kind, shuffled, shuffled[BLOCK]), same_draws=False)


@kinds
@few
@given(seeds, st.sampled_from([1e-9, 1e9]))
def test_the_unit_of_a_column(kind, seed, unit):
    data = sample(seed)
    # statsmodels' own Newton steps do not survive such a control.
    scaled = data.assign(a=data["a"] * unit, x=data["x"] * (1 if kind in NONLINEAR else unit))
    assert_same(figures(kind, data, data[BLOCK]), figures(kind, scaled, scaled[BLOCK]))


@pytest.mark.parametrize("kind", ["ols", "clustered", "absorbed"])
@few
@given(seeds)
def test_the_kind_of_frame(kind, seed):
    polars, arrow, data = pytest.importorskip("polars"), pytest.importorskip("pyarrow"), sample(seed)
    expected = figures(kind, data, data[BLOCK])
    for convert in (polars.from_pandas, lambda frame: arrow.table(dict(frame.items())), pd.DataFrame.convert_dtypes):
        assert_same(expected, figures(kind, convert(data), convert(data[BLOCK])))


@kinds
def test_an_earlier_call_changes_nothing(kind):
    data = sample(0)
    fit = FITS[kind](data)
    first = str(fit.hd_summary(n_resamples=99))
    fit.hd_global_test("x", value=1.0, standardize=False), fit.hd_column_test(add=data[BLOCK], n_resamples=9)
    assert str(fit.hd_summary(n_resamples=99)) == first


@given(seeds, st.permutations(["g", "h", "k"]))
def test_the_order_of_factors(seed, order):
    data = sample(seed).assign(k=np.random.default_rng(seed).integers(0, 30, N))
    kept = [smhd.leave_out_sample(data, factors) for factors in (["g", "h", "k"], order)]
    pd.testing.assert_frame_equal(*kept)
    fits = [smhd.ols("y" + FORMULA, data, absorb=factors).fit() for factors in (["g", "h", "k"], order)]
    pd.testing.assert_frame_equal(*(fit.coef_ci().summary_frame() for fit in fits))
    assert fits[0].hd_global_test(n_resamples=99).pvalue == fits[1].hd_global_test(n_resamples=99).pvalue


@given(seeds, st.sampled_from(["absorb", "weights", "groups", "cells", "order", "exog_het"]))
def test_each_argument_is_matched_by_label(seed, argument):
    data = sample(seed)

    def figure(source):
        given = {"absorb": data["g"], "weights": data["w"], "groups": data["g"], "cells": data["h"]}
        given |= {"order": data["a"], "exog_het": data[BLOCK]}
        given[argument] = given[argument].loc[source.index]
        model = smhd.ols("y" + FORMULA, data, absorb=given["absorb"], weights=given["weights"])
        clustered, plain = model.fit(cov_type="cluster", cov_kwds={"groups": given["groups"]}), model.fit()
        tests = [
            plain.hd_global_test(cells=given["cells"], method="f"),
            plain.het_test_score(given["exog_het"], n_resamples=1),
        ]
        tests.append(plain.het_test_dette_munk(given["order"], calibration="asymptotic"))
        return [*clustered.bse, *clustered.coef_ci().sd, *(test.statistic for test in tests)]

    np.testing.assert_allclose(figure(data.sample(frac=1, random_state=seed)), figure(data))
