"""Real data sets, which are not part of the project, and the one that ships with statsmodels."""

import os
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.datasets import star98

FOLDER = Path(os.environ.get("STATSMODELS_HD_DATA", Path(__file__).parents[2] / "shared" / "data"))


@cache
def read(name):
    return pd.read_csv(next(FOLDER.glob(f"{name}.csv*")))


@cache
def design(name):
    """The regressors of a data set, without an intercept."""
    if name == "star98":
        base = star98.load_pandas().exog.iloc[:, :12].to_numpy()
        return np.column_stack([base, *(base[:, i] * base[:, j] for i, j in combinations(range(12), 2))])
    if name == "eminent_domain":
        return read(name).filter(regex="^z").to_numpy(dtype=float)
    responses = {"riboflavin": 1, "eye": 1, "wheat": 4, "growth": 2}
    return read(name).iloc[:, responses[name] :].to_numpy(dtype=float)
