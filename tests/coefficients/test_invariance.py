import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from statsmodels_hd.calibration import score_draws
from statsmodels_hd.coefficients.options import STATISTICS
from tests.tools import factor_design, fit

N = 24
CASES = [
    (method, calibration, p)
    for method, kind in STATISTICS.items()
    for calibration in kind.calibrations
    for p in {"wang-xu": [40], "guo-cheng": [7], "f": [7]}.get(method, [7, 40])
]
exponents = st.integers(-100, 100)


@pytest.mark.parametrize(("method", "calibration", "p"), CASES)
@given(seed=st.integers(0, 10**6), y_unit=exponents, x_unit=exponents)
def test_what_must_not_matter(method, calibration, p, seed, y_unit, x_unit):
    rng = np.random.default_rng(seed)
    kept = rng.normal(size=(N, 0 if (method, calibration) == ("zhong-chen", "asymptotic") else 2))
    x, y = factor_design(rng, N, p), rng.standard_t(5, N)

    def pvalue(y, kept, x):
        return fit(y, kept).hd_global_test(add=x, method=method, calibration=calibration, n_resamples=99).pvalue

    same = pytest.approx(pvalue(y, kept, x), rel=1e-6)
    assert pvalue(-(10.0**y_unit) * y, kept, x) == same
    assert pvalue(y, kept, x * rng.choice([-3, 1, 10.0**x_unit], p)) == same
    assert pvalue(y, kept[:, ::-1], x[:, rng.permutation(p)]) == same
    assert pvalue(y + 1000 + kept @ rng.normal(0, 1000, kept.shape[1]), kept, x) == same
    if calibration in ("exact", "asymptotic"):
        order = rng.permutation(N)
        assert pvalue(y[order], kept[order], x[order]) == same


@given(st.integers(0, 10**6))
def test_draws_from_the_normal_limit_are_invariant_too(seed):
    rng = np.random.default_rng(seed)
    x, y = factor_design(rng, 4500, 6), rng.normal(size=4500)
    result = fit(y, x).hd_global_test(n_resamples=999)
    assert len(y) >= score_draws.FEWEST_UNITS
    assert fit(5 - 3 * y, -7 * x[:, ::-1]).hd_global_test(n_resamples=999).pvalue == result.pvalue


def test_draws_repeat_and_leave_global_state_alone(rng):
    full = fit(rng.normal(size=N), factor_design(rng, N, 7))
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert full.hd_global_test().pvalue == full.hd_global_test(rng=np.random.default_rng(0)).pvalue
    assert full.hd_global_test().pvalue != full.hd_global_test(rng=1).pvalue
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
