"""coef_ci and the global test, given more controls than rows."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, sparse, stats

import statsmodels_hd as smhd
from tests import datasets
from tests.studies import adjusted
from tests.tools import assert_rate, factor_design, fit, repeated, residual_maker, standardized, with_intercept

SELECTION = {"method": "double-selection"}


@pytest.fixture
def data(rng):
    wide = pd.DataFrame(factor_design(rng, 90, 130)).add_prefix("w")
    signal = standardized(wide.to_numpy() @ rng.normal(size=(130, 1)))[:, 0]
    frame = pd.DataFrame({"d": signal + rng.normal(size=90), "z": rng.normal(size=90), "g": np.arange(90) % 18})
    return frame.assign(y=frame["d"] + signal + rng.normal(size=90), weight=rng.uniform(0.5, 2, 90)), wide


def literal(y, d, own, wide):
    """The estimate and the 95% interval, from n x n matrices."""
    maker = residual_maker(own)
    values, vectors = np.linalg.eigh(maker)
    space, x = vectors[:, values > 0.5], standardized(maker @ wide)
    g, u = np.linalg.eigh(space.T @ x @ x.T @ space)
    g, u = g / g.mean(), space @ u
    y, d, df = y @ u, d @ u, len(g)

    def reml(z, x):
        def fitted(share):
            v = 1 - share + share * g
            slope = np.linalg.solve(x.T / v @ x, x.T / v @ z)
            scale = np.sum((z - x @ slope) ** 2 / v) / (df - x.shape[1])
            return (
                np.log(v).sum() + np.linalg.slogdet(x.T / v @ x)[1] + (df - x.shape[1]) * np.log(scale),
                scale * v,
                slope,
            )

        found = optimize.minimize_scalar(lambda share: fitted(share)[0], bounds=(0, 0.99), options={"xatol": 1e-9})
        return fitted(found.x)[1:]

    (of_d, _), (of_y, (slope,)) = reml(d, np.empty((df, 0))), reml(y, d[:, None])
    v = of_d * of_y
    w = (1 - g * np.sum(g / v) / np.sum(g**2 / v)) / v
    a, e = u @ (w * d * np.sqrt(of_y)), u @ ((y - slope * d) / np.sqrt(of_y)) / np.sqrt(np.diag(maker))
    variance, q = max(np.sum((a * e) ** 2), a @ a), stats.t.isf(0.025, (a @ a) ** 2 / np.sum(a**4) - 1)
    estimate = w @ (d * y) / (w @ d**2)

    def margin(effect):
        return (w @ (d * (y - effect * d))) ** 2 - q**2 * (
            variance + 2 * (effect - slope) ** 2 * np.sum((w * of_d) ** 2)
        )

    return estimate, *(optimize.brentq(margin, estimate, estimate + side) for side in (-50, 50))


@pytest.mark.parametrize("columns", [20, 130])
def test_the_default_is_its_dense_formula(data, columns):
    frame, wide = data
    found = smf.ols("y ~ d + z", frame).fit().coef_ci(terms="d", adjust=wide.iloc[:, :columns])
    wanted = literal(*frame[["y", "d"]].to_numpy().T, with_intercept(frame[["z"]]), wide.to_numpy()[:, :columns])
    np.testing.assert_allclose([*found.estimate, *found.conf_int()[0]], wanted, rtol=1e-5)
    at_end = smf.ols("y ~ d + z", frame).fit().coef_ci(terms="d", adjust=wide.iloc[:, :columns], value=found.upper[0])
    assert at_end.pvalue == pytest.approx([0.05])


@pytest.mark.skipif(not datasets.FOLDER.is_dir(), reason="needs the real data sets")
def test_double_selection_has_the_figures_that_hdm_publishes():
    found = smf.ols("Outcome ~ gdpsh465", datasets.read("growth")).fit().coef_ci(adjust=".", **SELECTION)
    assert (found.estimate[0], found.sd[0]) == pytest.approx((-0.05001, 0.01579), abs=5e-6)
    assert len(found.selected) == 7


CALLS = {
    "default": lambda fit, wide: fit.coef_ci(terms="d", adjust=wide).conf_int(),
    "selection": lambda fit, wide: fit.coef_ci(terms="d", adjust=wide, **SELECTION).conf_int(),
    "test": lambda fit, wide: fit.hd_global_test("d", adjust=wide, value=0.8, n_resamples=199).pvalue,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", ["shuffled", "sparse", "dask"])
@pytest.mark.parametrize("clustered", [False, True])
def test_absorbed_weighted_fits_with_any_block(monkeypatch, data, call, kind, clustered):
    frame, wide = data
    frame = frame.assign(t=np.arange(90) // 18).assign(z=frame["z"].mask(frame.index == 3))
    rows = frame.dropna()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rows["g"]}} if clustered else {}
    wanted = CALLS[call](smf.wls("y ~ d + z + C(t)", rows, weights=rows["weight"]).fit(**options), wide.loc[rows.index])
    block = {
        "shuffled": lambda: wide.sample(frac=1, random_state=0),
        "sparse": lambda: sparse.csr_array(wide.to_numpy()),
        "dask": lambda: pytest.importorskip("dask.array").from_array(wide.to_numpy(), chunks=(90, 50)),
    }[kind]()
    monkeypatch.setattr("statsmodels_hd.geometry.absorbed.DENSE_FLOATS", 0)
    absorbed = smhd.ols("y ~ d + z", frame, absorb="t", weights="weight").fit(**options)
    np.testing.assert_allclose(CALLS[call](absorbed, block), wanted, rtol=1e-4, atol=0.02 * (call == "test"))


@pytest.mark.parametrize("method", ["auto", "double-selection"])
def test_each_term_is_given_the_others_and_keeps_its_units(data, method):
    frame, wide = data
    both = smf.ols("I(1e6 * y + 3e6 * d) ~ d + z", frame).fit().coef_ci(adjust=wide * np.arange(1, 131), method=method)
    alone = smf.ols("I(y + 3 * d) ~ d + z", frame).fit()
    for at, name in enumerate("dz"):
        wanted = alone.coef_ci(terms=name, adjust=wide, method=method).conf_int()[0]
        np.testing.assert_allclose(both.conf_int()[at], 1e6 * wanted, rtol=1e-5)
    assert f"{both.estimate[0]:.0f}"[:3] in str(smhd.summary_col({"one": both})).replace(",", "").replace(".", "")


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("treatment", ["continuous", "binary", "in 40 clusters"])
def test_coverage_under_dense_confounding(rng, treatment):
    table = repeated(adjusted.real_design(rng, "one factor", "all", treatment), 150)
    assert_rate(table["default"], 0.92, 0.97)
    assert table["default median length"].median() < {"binary": 1.5}.get(treatment, 0.9)


@pytest.mark.slow
@pytest.mark.simulation
def test_size_and_power_of_a_block(rng):
    table = repeated(adjusted.block(rng, "one factor", 3), 150).astype(float)
    assert_rate(table["size"], 0.03, 0.07)
    assert_rate(table["power"].dropna(), 0.8, 1)


def test_the_notes(rng):
    x = rng.normal(size=(40, 4000))
    found = [fit(rng.normal(size=40), rng.normal(size=(40, 1))).coef_ci(adjust=x) for _ in range(10)]
    unbounded = [np.isinf(each.conf_int()).all() for each in found]
    assert sum(unbounded) > 5
    assert ["cannot separate" in " ".join(each.notes) for each in found] == unbounded
    x = rng.normal(size=(300, 150))
    for signal, noted in ((x.sum(axis=1) / 6, True), (2 * x[:, 0], False)):
        d = signal + rng.normal(size=300)
        found = fit(2 * signal + rng.normal(size=300), d[:, None]).coef_ci(adjust=x, **SELECTION)
        assert any("not sparse" in note for note in found.notes) == noted
    assert 0 in found.selected


def test_tall_data_form_no_square_matrix(rng):
    x = rng.normal(size=(20_000, 30))
    d = x[:, 0] + rng.normal(size=20_000)
    y = d + x[:, 0] + rng.normal(size=20_000)
    tracemalloc.start()
    found = fit(y, d[:, None]).coef_ci(adjust=x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * x.nbytes
    np.testing.assert_allclose(found.conf_int()[0], fit(y, np.c_[d, x]).conf_int()[1], atol=0.003)


def test_refusals(monkeypatch, data):
    frame, wide = data
    plain = smf.ols("y ~ d", frame).fit()
    cases = {
        "not supported after Logit": lambda: smf.logit("I(1 * (y > 0)) ~ d", frame).fit(disp=0).coef_ci(adjust=wide),
        "independent rows or clusters": lambda: plain.coef_ci(adjust=wide, dependence=smhd.TimeSeries()),
        "response or a tested column.*: d": lambda: plain.coef_ci(adjust=wide.assign(d=frame["d"])),
        "explain what is tested fully": lambda: plain.coef_ci(adjust=frame.eval("d = d + z")[["d", "z"]]),
        "constant or already in the model": lambda: plain.coef_ci(adjust=np.ones((90, 2))),
        "all directions equally": lambda: plain.coef_ci(adjust=np.eye(90)),
        "'w0' has NaN": lambda: plain.coef_ci(adjust=wide.assign(w0=np.nan)),
        "with r_matrix": lambda: plain.coef_ci(adjust=wide, r_matrix="d = 1"),
        "other than 'wild'": lambda: plain.hd_global_test(adjust=wide, calibration="permutation"),
        "Give them as adjust=": lambda: plain.coef_ci(**SELECTION),
        "as adjust=": lambda: smhd.ols("y ~ .", wide.join(frame[["y", "d"]])).fit().coef_ci(terms="d"),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
    monkeypatch.setitem(sys.modules, "sklearn.linear_model", None)
    with pytest.raises(ImportError, match="scikit-learn"):
        plain.coef_ci(adjust=wide, **SELECTION)
