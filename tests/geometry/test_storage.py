"""Blocks that are sparse, narrow in type, on disk or on a cluster give the results of a float64 array."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

import statsmodels_hd as smhd
from tests.tools import fit, hard_fit, with_intercept

SHAPES = {"wide": (40, 7000), "tall": (14_000, 20)}
EXACT = {"method": "lan-wang-tsai", "calibration": "exact"}


def genotypes(rng, shape):
    return rng.binomial(2, 0.1, shape).astype(np.int8)


def null_with_gaps(rng, x):
    """A weighted fit that dropped two rows."""
    y = 0.1 * x[:, 0] + rng.normal(size=len(x))
    y[[3, 17]] = np.nan
    return sm.WLS(y, with_intercept(rng.normal(size=len(x))), rng.uniform(1, 2, len(x)), missing="drop").fit()


def figures(null, block):
    return [
        *null.hd_global_test(add=block, n_resamples=199).components["pvalue"],
        *null.hd_global_test(add=block, value=0.001, standardize=False, **EXACT),
        *null.het_test_score(block, n_resamples=49),
        *null.fve_ci(add=block).conf_int()[0],
        *null.hd_set_test({"a": [5, 2, 9], "b": range(15)}, add=block)["pvalue"],
    ]


def on_disk(x, folder):
    np.save(folder / "block.npy", x)
    return np.load(folder / "block.npy", mmap_mode="r")


STORES = {
    "int8": lambda x, folder: x,
    "int8 by column": lambda x, folder: np.asfortranarray(x),
    "csr": lambda x, folder: sparse.csr_matrix(x),
    "coo array": lambda x, folder: sparse.coo_array(x.astype(float)),
    "memory map": on_disk,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_same_results_in_any_storage(rng, tmp_path, shape):
    x = genotypes(rng, SHAPES[shape])
    null = null_with_gaps(rng, x)
    expected = figures(null, x.astype(float))
    for name, store in STORES.items():
        np.testing.assert_allclose(figures(null, store(x, tmp_path)), expected, rtol=1e-7, err_msg=name)


@pytest.mark.parametrize("store", ["int8", "csr", "memory map"])
@pytest.mark.parametrize("shape", [(60, 100_000), (120_000, 50)], ids=list(SHAPES))
def test_no_dense_copy_of_the_whole(rng, tmp_path, store, shape):
    x = genotypes(rng, shape)
    null, block = fit(rng.normal(size=len(x))), STORES[store](x, tmp_path)
    tracemalloc.start()
    try:
        null.hd_global_test(add=block, n_resamples=99)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * 8 * x.size


def test_a_job_too_large_is_refused_at_once(rng, monkeypatch):
    null, endless = fit(rng.normal(size=300_000)), np.broadcast_to(np.int8(1), (300_000, 400_000))
    with pytest.raises(smhd.MemoryLimitError, match=r"needs about 3.6e\+03 GB.*hd_set_test.*set_memory_limit"):
        null.hd_global_test(add=endless)
    small, x = fit(rng.normal(size=300)), rng.normal(size=(300, 400))
    monkeypatch.setenv("STATSMODELS_HD_MEMORY_LIMIT", "0.001")
    with pytest.raises(MemoryError, match="the limit is 0.001 GB"):
        small.hd_global_test(add=x, **EXACT)
    try:
        smhd.set_memory_limit(1)
        assert 0 < small.hd_global_test(add=x, **EXACT).pvalue < 1
    finally:
        smhd.set_memory_limit(None)
    assert smhd.get_memory_limit() == 0.001


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


class TestCluster:
    @pytest.mark.parametrize(
        ("shape", "chunks"),
        [("wide", (40, 1500)), ("wide", (15, 4000)), ("tall", (3, 4997, 9000)), ("tall", (8000, 7))],
    )
    def test_dask_array(self, client, rng, shape, chunks):
        array = pytest.importorskip("dask.array")
        x = genotypes(rng, SHAPES[shape])
        null = null_with_gaps(rng, x)
        block = array.from_array(x, (chunks, -1) if len(chunks) == 3 else chunks).persist()
        np.testing.assert_allclose(figures(null, block), figures(null, x), rtol=1e-7)

    def test_chunks_stay_on_the_workers_and_errors_come_back(self, client, rng, monkeypatch):
        array = pytest.importorskip("dask.array")
        x = rng.normal(size=(30, 900))
        null, block = fit(rng.normal(size=30)), array.from_array(x, (30, 200)).persist()
        expected = null.hd_global_test(add=x, **EXACT)
        # The workers are other processes, so this stops only a read of the data in this one.
        with monkeypatch.context() as patch:
            patch.delattr("statsmodels_hd.geometry.block.as_piece")
            assert tuple(null.hd_global_test(add=block, **EXACT)) == pytest.approx(tuple(expected))
        x[4, 777] = np.nan
        with pytest.raises(ValueError, match="Column 777 has NaN or infinite values, in 1 row: 4"):
            null.hd_global_test(add=array.from_array(x, (30, 200)))
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            null.hd_global_test(add=block[:, block[0] > 0])

    @pytest.mark.parametrize("options", [{}, {"method": "adaptive", "calibration": "wild", "n_resamples": 499}])
    def test_set_scan_with_any_workers(self, client, rng, options):
        joblib = pytest.importorskip("joblib")
        x = rng.normal(size=(30, 200))
        null, sets = (
            fit(x[:, 0] + rng.normal(size=30)),
            {k: rng.choice(200, 2 + 3 * k, replace=False) for k in range(20)},
        )
        serial = null.hd_set_test(sets, add=x, **options)
        pd.testing.assert_frame_equal(null.hd_set_test(sets, add=x, n_jobs=2, **options), serial, rtol=1e-10)
        with joblib.parallel_config(backend="dask"):
            pd.testing.assert_frame_equal(null.hd_set_test(sets, add=x, n_jobs=-1, **options), serial, rtol=1e-10)


@pytest.mark.parametrize("shape", [(300, 5000), (12_000, 100)], ids=list(SHAPES))
@pytest.mark.parametrize("outcome", ["normal", "log-normal", "binary 30%, Logit"])
def test_sparse_products_give_the_dense_results(rng, shape, outcome):
    x = rng.binomial(2, 0.01, shape) * 1.0
    x[:, 3] = 0
    null, block = hard_fit(rng, outcome, np.ones(len(x))), sparse.csc_array(x)
    sets = {start: range(start, start + size) for start, size in enumerate([shape[1] - 9, 30, 30, 8, 2])}
    options = {"weights": rng.uniform(0, 2, shape[1]), "directional": 0.5}

    def found(add):
        test, table = (
            null.hd_global_test(add=add, n_resamples=99, **options),
            null.hd_set_test(sets, add=add, **options),
        )
        exact = [] if "Logit" in outcome else null.hd_set_test(sets, add=add, calibration="exact")["pvalue"]
        return [*test.components["statistic"], *table["statistic"], *exact], [test.pvalue, *table["pvalue"]]

    (figures, pvalues), expected = found(block), found(x)
    np.testing.assert_allclose(figures, expected[0], rtol=1e-7)
    np.testing.assert_allclose(pvalues, expected[1], atol=0.02)


def test_the_dummies_of_a_fit_give_the_same_as_sparse_columns(rng, monkeypatch):
    groups = np.arange(3600) // 12
    x = np.column_stack([rng.normal(3, 1, 3600), np.eye(300)[groups, 1:]])
    full = fit(x[:, 0] / 9 + rng.normal(size=3600), x)

    def figures():
        tests = (full.hd_global_test(n_resamples=99), full.het_test_score(n_resamples=99))
        return [*(figure for test in tests for figure in test), *full.error_variance_ci().conf_int()[0]]

    found = figures()
    monkeypatch.setattr("statsmodels_hd.geometry.sparse_columns._FEWEST", np.inf)
    plain = figures()
    assert found != plain
    np.testing.assert_allclose(found, plain, rtol=1e-5)
