import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from . import data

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
    if not data.FOLDER.is_dir():
        pytest.skip("the real data sets are absent; set STATSMODELS_HD_DATA to their folder")
    return data


@pytest.fixture
def rng():
    return np.random.default_rng(0)
