"""Several kinship matrices beside GEMMA, and a table of responses beside limma."""

import shutil

import numpy as np

import statsmodels_hd as smhd
from tests import datasets
from tests.tools import with_intercept

from . import peer
from .measure import Row, seconds


def mice():
    if not (shutil.which("gemma") and datasets.MICE.is_dir()):
        return
    traits, markers, chromosomes = datasets.mice()
    rows = traits.index[traits["cd8"].notna()]
    matrices = {on_17: smhd.kinship(markers.loc[rows, (chromosomes == 17) == on_17]) for on_17 in (True, False)}
    results = smhd.gls("cd8 ~ sex", traits.loc[rows], kinship=matrices).fit()
    theirs, shares = peer.gemma(results.model.endog, results.model.exog, list(matrices.values()))
    np.testing.assert_allclose(results.shares, shares, atol=1e-3)
    ours = seconds(lambda: smhd.gls("cd8 ~ sex", traits.loc[rows], kinship=matrices).fit(), repeats=2)
    yield Row("gls with two matrices, 1410 mice", ours, "GEMMA, reading its files", theirs)


def limma():
    if not peer.available("limma"):
        return
    rng = np.random.default_rng(0)
    y, x = rng.standard_normal((100, 20_000)), with_intercept(np.column_stack([np.arange(100) % 2, rng.random(100)]))
    theirs = peer.limma(y, x, np.ones(100), 1)[0]
    for calibration in ("finite-sample", "robust"):
        ours = seconds(
            lambda calibration=calibration: smhd.OLS(y, x).fit().hd_response_test([1], calibration=calibration)
        )
        yield Row(f"fit and {calibration} hd_response_test, 100 x 20,000", ours, "limma", theirs)
