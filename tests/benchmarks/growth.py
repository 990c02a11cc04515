"""How the time and the memory of every method grow, under every kind of dependence that it takes.

The problem has 40 clusters of 25 rows, and 10 columns. It gets ten times the clusters, the columns, or the rows of each
cluster. Under spatial dependence a cluster's rows lie near each other.
"""

import time
import tracemalloc
import warnings

import numpy as np

import statsmodels_hd as smhd
from statsmodels_hd.shared.messages import NotApplicableError
from tests.tools import fit, with_intercept

SHAPES = {"rows": (400, 25, 10), "columns": (40, 25, 100), "cluster size": (40, 250, 10)}
DRAWS = {"n_resamples": 99}


class Problem:
    def __init__(self, clusters, size, columns):
        rng, (group, period) = np.random.default_rng(0), np.divmod(np.arange(clusters * size), size)
        self.x, self.z = rng.standard_normal((2, len(group), columns))
        self.x[:, 0] += self.z[:, 0]
        self.y = self.x[:, 0] + rng.standard_normal(len(group))
        self.full, self.other = fit(self.y, self.x), fit(self.y + rng.standard_normal(len(group)), self.x)
        self.small = fit(self.y, self.x[:, :1])
        self.many = smhd.OLS(self.z, with_intercept(self.x[:, 0])).fit()
        self.counts = smhd.Poisson(rng.poisson(2, len(group)), self.x, absorb=group).fit()
        self.absorbed = smhd.OLS(self.y, self.x, absorb=np.column_stack([group, period % 5])).fit()
        self.dependence = {
            "independent": None,
            "clusters": smhd.Clustered(group),
            "two-way": smhd.Clustered(np.column_stack([group, period % 25])),
            "time series": smhd.TimeSeries(),
            "spatial": smhd.Spatial(rng.random((clusters, 2))[group] + 0.05 * rng.random((len(group), 2))),
        }


def of_full(name, **options):
    return lambda case, **declared: getattr(case.full, name)(**options, **declared)


TESTS = ("hd_global_test", "hd_column_test", "het_test_score", "het_test_cvt", "het_test_alrt", "hd_summary")
INTERVALS = ("coef_ci", "fve_ci", "snr_ci", "signal_strength_ci", "error_variance_ci", "norm_beta_ci", "beta_region")
METHODS = {
    **{name: of_full(name, **DRAWS) for name in TESTS},
    **{name: of_full(name) for name in INTERVALS},
    "het_test_dette_munk": of_full("het_test_dette_munk", order="x1", **DRAWS),
    "hd_set_test": lambda case, **declared: case.small.hd_set_test(
        {at: range(at, at + 5) for at in range(0, case.z.shape[1], 5)}, add=case.z, **declared
    ),
    "hd_sequential_test": lambda case, **declared: case.small.hd_sequential_test([0], add=case.z, **DRAWS, **declared),
    "hd_response_test": lambda case, **declared: case.many.hd_response_test(**declared),
    "coef_ci, absorbed": lambda case, **declared: case.absorbed.coef_ci(terms="x1", **declared),
    "coef_ci, Poisson": lambda case, **declared: case.counts.coef_ci(terms="x1", **declared),
    "coef_ci, adjust": lambda case, **declared: case.small.coef_ci(adjust=case.z, **declared),
    "iv_ci": lambda case, **declared: case.small.iv_ci("x1", case.z, **declared),
    "compare_beta_test": lambda case, **declared: case.full.compare_beta_test(case.other, **declared),
    "coheritability_ci": lambda case, **declared: case.full.coheritability_ci(case.other, **declared),
    "variance_components": lambda case, **declared: case.full.variance_components(["x1", "x2"], **declared),
}


def cost(call, case, kind):
    """Seconds and peak bytes, in one traced run."""
    tracemalloc.start()
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            call(case, dependence=case.dependence[kind])
        return np.array([time.perf_counter() - start, tracemalloc.get_traced_memory()[1]])
    except NotApplicableError:
        return None
    finally:
        tracemalloc.stop()


def rows():
    """For each method, the largest factors of time and memory over the kinds of dependence, and the slowest call."""
    base, larger = Problem(40, 25, 10), {axis: Problem(*shape) for axis, shape in SHAPES.items()}
    for name, call in METHODS.items():
        before = {kind: found for kind in base.dependence if (found := cost(call, base, kind)) is not None}
        row, slowest = {"method": name}, (0.0, "")
        for axis, case in larger.items():
            after = {kind: cost(call, case, kind) for kind in before}
            row[axis] = "{:.1f} / {:.1f}".format(*np.max([after[kind] / before[kind] for kind in before], axis=0))
            slowest = max(slowest, *((found[0], f"{kind}, by {axis}") for kind, found in after.items()))
        yield row | {"slowest": "{:.1f} s: {}".format(*slowest)}
