"""Under a memory limit a call stays within it, or is refused."""

import gc
import tracemalloc
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

import statsmodels_hd as smhd
from tests.tools import fit, with_intercept

pytestmark = pytest.mark.filterwarnings("ignore")
N, FEW = 6000, {"n_resamples": 99}


def clustered(*groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": np.column_stack(groups).squeeze()}}


def calls(rng):
    """Each is made ready first, so that only the call itself is measured."""
    x, y, z, rows = rng.normal(size=(N, 60)), rng.normal(size=N), rng.normal(size=(N, 100)), np.arange(N)
    plain, logit = fit(y, x), sm.Logit(y > 0, with_intercept(x)).fit(disp=0)
    small = sm.Logit(y > 0, with_intercept(x[:, :2])).fit(disp=0)
    cox = sm.PHReg(np.exp(y).round(1) + 0.1, x[:, :20]).fit()
    two_way, one_way = fit(y, x[:, :3], **clustered(rows % 40, rows // 200)), fit(y, x[:, :3], **clustered(rows // 100))
    gee = sm.GEE(y, with_intercept(x[:, 0]), rows // 300, cov_struct=sm.cov_struct.Exchangeable()).fit()
    dummies = sparse.csr_array((np.ones(N), (rows, rows % 400)))
    everyone = pd.DataFrame(np.eye(1500, dtype="float32") + 0.1)
    frame = pd.DataFrame({"y": y[:120]})
    markers = rng.integers(0, 3, (300, 6000), dtype=np.int8)
    sets = {at: range(at, at + 10) for at in range(90)}
    return {
        "contrasts": lambda: plain.coef_ci(r_matrix=np.diff(np.eye(61), axis=0)),
        "joint hypothesis": lambda: plain.hd_global_test(r_matrix=np.diff(np.eye(61), axis=0), method="f"),
        "interval after a logit": lambda: logit.coef_ci(terms="x1"),
        "interval after a small logit": lambda: small.coef_ci(terms="x1"),
        "interval after a Cox model": lambda: cox.coef_ci(terms="x1"),
        "columns": lambda: one_way.hd_column_test(add=z, **FEW),
        "columns after a logit": lambda: small.hd_column_test(add=z, **FEW),
        "columns after a Cox model": lambda: cox.hd_column_test(add=z[:, :20], **FEW),
        "instruments": lambda: one_way.iv_ci("x1", z),
        "Anderson and Rubin": lambda: plain.iv_ci("x1", z, method="anderson-rubin", **FEW),
        "two-way test": lambda: two_way.hd_global_test(add=z[:, :20], **FEW),
        "two-way interval": lambda: two_way.coef_ci(add=z),
        "competitive": lambda: one_way.hd_set_test(sets, add=z, hypothesis="competitive"),
        "directional": lambda: one_way.hd_global_test(add=z[:, :20], directional="auto", **FEW),
        "GEE": gee.coef_ci,
        "sparse matrix in a dict": lambda: one_way.hd_global_test(add={"G": dummies}, **FEW),
        "kinship of further samples": lambda: smhd.gls("y ~ 1", frame, kinship=everyone).fit(),
        "kinship": lambda: smhd.kinship(markers),
    }


@pytest.mark.parametrize("megabytes", [4, 16])
def test_the_limit_binds(rng, megabytes):
    used = {}
    for name, call in calls(rng).items():
        gc.collect()
        smhd.set_memory_limit(megabytes / 1e3)
        tracemalloc.start()
        try:
            with suppress(smhd.MemoryLimitError):
                call()
            used[name] = tracemalloc.get_traced_memory()[1] / 1e6
        finally:
            tracemalloc.stop()
            smhd.set_memory_limit(None)
    assert {name: peak for name, peak in used.items() if peak > 1.5 * megabytes} == {}
