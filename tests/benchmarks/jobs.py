"""Each job yields rows: what was measured, our figure, what it is compared with, that figure, and the target."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import statsmodels_hd as smhd
from tests import data
from tests.tools import fit, with_intercept

from . import peer
from .effects import lecturers, million
from .measure import Row, extra_bytes, seconds

EXACT = {"method": "lan-wang-tsai", "calibration": "exact"}
MAIN_METHODS = ("hd_global_test", "het_test_cvt", "norm_beta_ci", "fve_ci", "error_variance_ci", "coef_ci")


def gaussian(n, p):
    rng = np.random.default_rng(0)
    return rng.standard_normal(n), rng.standard_normal((n, p))


def time_test(y, x, **options):
    return seconds(lambda null: null.hd_global_test(add=x, **options), partial(fit, y))


def against_peer(job, ours, target, y, x, **options):
    if not peer.available():
        return
    theirs, pvalue = peer.globaltest(y, x, **options)
    if not options:  # A race counts only if both run the same course.
        np.testing.assert_allclose(fit(y).hd_global_test(add=x, standardize=False, **EXACT).pvalue, pvalue, rtol=1e-3)
    yield Row(job, ours, "globaltest", theirs, target, faster=True)


def wide():
    y, x = gaussian(1000, 20_000)
    floor, exact = seconds(lambda: np.linalg.eigvalsh(x @ x.T)), time_test(y, x, **EXACT)
    job = "exact Lan-Wang-Tsai, 1000 x 20,000"
    yield Row(job, exact, "Gram matrix and eigenvalues", floor, 1.7)
    yield from against_peer(job, exact, 5, y, x)
    yield Row(
        job, extra_bytes(partial(fit(y).hd_global_test, add=x, **EXACT)) / 1e6, "input", x.nbytes / 1e6, 0.5, "MB"
    )
    yield Row("default test, 1000 x 20,000", time_test(y, x), "Gram matrix and eigenvalues", floor, 12)


def riboflavin():
    y, x = gaussian(71, 4088)
    name = "71 x 4088"
    if data.FOLDER.is_dir():
        name, y, x = "riboflavin", data.read("riboflavin")["y"].to_numpy(), data.design("riboflavin")
    yield from against_peer(f"exact, {name}", time_test(y, x, **EXACT), 3, y, x)
    permuted = time_test(y, x, method="lan-wang-tsai", calibration="permutation")
    yield from against_peer(f"9999 permutations, {name}", permuted, 3, y, x, permutations=9999)


def sets():
    y, x = gaussian(123, 12_000)
    rng = np.random.default_rng(1)
    genes = pd.DataFrame(x).add_prefix("g")
    for kind, sizes in {
        "log-uniform": np.exp(rng.uniform(np.log(5), np.log(500), 2000)).round().astype(int),
        "uniform": rng.integers(5, 501, 2000),
    }.items():
        members = [rng.choice(12_000, size, replace=False) for size in sizes]
        named = {number: genes.columns[columns].tolist() for number, columns in enumerate(members)}
        ours = seconds(
            partial(smhd.hd_set_test, sets=named, add=genes, calibration="exact", progress=False), partial(fit, y)
        )
        yield from against_peer(f"2000 sets, n = 123, sizes {kind} on 5 to 500", ours, 5, y, x, sets=members)


def tall():
    y, x = gaussian(200_000, 50)
    y, exog = y + 0.01 * x[:, 0], with_intercept(x)

    def stock():
        return sm.OLS(y, exog).fit()

    reference = seconds(stock)
    for name in MAIN_METHODS:
        yield Row(f"{name}, 200,000 x 50", seconds(getattr(smhd, name), stock, 3), "statsmodels' fit", reference, 1)


def on_disk():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "genotypes"
        with path.open("wb") as file:
            for _ in range(1000):
                rng.integers(0, 3, 1_000_000, dtype=np.int8).tofile(file)
        block = np.memmap(path, np.int8, "r", shape=(1000, 1_000_000))
        used = extra_bytes(partial(fit(rng.standard_normal(1000)).hd_global_test, add=block, **EXACT))
    yield Row("exact, 1000 x 1,000,000 int8 on disk", used / 1e6, "1 GB", 1000, 1, "MB")


def scaling():
    shapes = {"p from 5000 to 50,000, n = 300": [(300, 5000), (300, 50_000)]}
    shapes["n from 40,000 to 400,000, p = 50"] = [(40_000, 50), (400_000, 50)]
    for label, pair in shapes.items():
        cases = [gaussian(*shape) for shape in pair]
        for name, options in {"exact": EXACT, "default": {}}.items():
            small, large = (time_test(y, x, **options) for y, x in cases)
            yield Row(f"{name} test, {label}", large, "the smaller", small, 12)
            small, large = (extra_bytes(partial(fit(y).hd_global_test, add=x, **options)) / 1e6 for y, x in cases)
            yield Row(f"{name} test, {label}", large, "the smaller", small, 12, "MB")


def formula():
    y, x = gaussian(100, 20_000)
    frame = pd.DataFrame(x).add_prefix("g").assign(y=y)
    svd = seconds(lambda: np.linalg.svd(x, full_matrices=False))
    yield Row('ols("y ~ .").fit(), 100 x 20,000', seconds(lambda: smhd.ols("y ~ .", frame).fit()), "one SVD", svd, 5)


JOBS = {job.__name__: job for job in (wide, riboflavin, sets, tall, on_disk, scaling, formula, lecturers, million)}
