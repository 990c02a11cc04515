import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from statsmodels_hd.calibration.quadratic_form import QuadraticForm


def form(weights, df, linear=None):
    return QuadraticForm(np.array(weights, float), np.array(df, float), linear and np.array(linear, float))


@pytest.mark.parametrize(("above", "below"), [(1, 1), (1, 30), (5, 3), (61, 28), (400, 2), (3, 200_000), (2000, 5000)])
@pytest.mark.parametrize("f", [1e-3, 0.7, 1.0, 1.3, 5.0, 40.0, 1e4, 1e12])
def test_f_distribution(above, below, f):
    upper, lower = form([1 / above, -f / below], [above, below]).tails()
    assert upper == pytest.approx(stats.f.sf(f, above, below), rel=1e-8, abs=1e-290)
    assert lower == pytest.approx(stats.f.cdf(f, above, below), rel=1e-8, abs=1e-290)


@pytest.mark.parametrize("df", [1, 2, 7, 500])
@pytest.mark.parametrize("probability", [1e-200, 1e-8, 0.05, 0.5, 0.999])
def test_chi_squared_away_from_zero(df, probability):
    assert form([1], [df]).tails(stats.chi2.isf(probability, df))[0] == pytest.approx(probability, rel=1e-7, abs=0)


@pytest.mark.parametrize("z", [-8, -1, 0, 2, 30])
def test_normal_term(z):
    assert form([0], [1], [1.5]).tails(3 * z)[0] == pytest.approx(stats.norm.sf(z), rel=1e-8, abs=0)


@pytest.mark.parametrize(("shift", "df"), [(0.3, 1), (2, 4), (9, 20)])
@pytest.mark.parametrize("probability", [1e-6, 0.025, 0.6, 0.975])
def test_noncentral_f(shift, df, probability):
    f = stats.ncf.isf(probability, 1, df, shift**2)
    expected = stats.ncf.sf(f, 1, df, shift**2)
    assert form([1, -f / df], [1, df], [shift, 0]).tails(-(shift**2))[0] == pytest.approx(expected, rel=1e-6)


def test_chi_squared_plus_normal():
    expected = integrate.quad(lambda z: 2 * stats.norm.pdf(z) * stats.norm.sf(-1 + z * z, scale=0.2), 0, 10)[0]
    assert form([-1, 0], [1, 1], [0, 0.1]).tails(-1)[0] == pytest.approx(expected, rel=1e-7)


def test_forms_of_one_sign():
    assert form([-1, -2], [1, 3]).tails() == (0.0, 1.0)
    assert form([1, 2], [1, 3]).tails() == (1.0, 0.0)


@given(st.integers(0, 10**6), st.integers(2, 12), st.floats(-3, 3))
def test_any_form_agrees_with_simulation(seed, count, z):
    rng = np.random.default_rng(seed)
    weights, linear = rng.standard_cauchy(count), rng.normal(size=count) * rng.choice([0, 0.1, 10])
    subject = QuadraticForm(weights, np.ones(count), linear)
    normals = rng.standard_normal((40_000, count))
    x = subject.mean + z * subject.sd
    simulated = np.mean(normals**2 @ weights + 2 * normals @ linear >= x)
    assert subject.tails(x)[0] == pytest.approx(simulated, abs=4 * 0.5 / 200)
