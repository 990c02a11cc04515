import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from . import datasets

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    # The matrices are small, and the workers that inherit this would otherwise compete for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real():
    """The real data sets, with `read(name)` and `design(name)`."""
    if not datasets.FOLDER.is_dir():
        pytest.skip("the real data sets are absent; set STATSMODELS_HD_DATA to their folder")
    return datasets


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def large(monkeypatch):
    """Every factor counts as too large for the dense basis."""
    monkeypatch.setattr("statsmodels_hd.geometry.absorbed.DENSE_FLOATS", 0)


@pytest.fixture
def iterative(monkeypatch):
    """A function after whose call no equations are inverted."""
    return lambda: monkeypatch.setattr("statsmodels_hd.geometry.effects.MOST_INVERTED", 0)
