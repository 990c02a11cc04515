import pytest


@pytest.fixture
def large(monkeypatch):
    """Every factor counts as too large for the dense basis."""
    monkeypatch.setattr("statsmodels_hd.geometry.absorbed.DENSE_FLOATS", 0)


@pytest.fixture
def iterative(monkeypatch):
    """A function after whose call no equations are inverted."""
    return lambda: monkeypatch.setattr("statsmodels_hd.geometry.effects.MOST_INVERTED", 0)
