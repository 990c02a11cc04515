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


# The example data of GEMMA, as Debian's package gemma-doc has them.
MICE = Path(os.environ.get("GEMMA_EXAMPLES", "/usr/share/doc/gemma/example"))


@cache
def mice():
    """The traits of 1940 mice, their mapped markers with a frequency above 1%, and the markers' chromosomes."""

    def table(name, **options):
        return pd.read_csv(MICE / f"mouse_hs1940.{name}.gz", header=None, **options)

    traits = table("fam", sep="\t").rename(columns={4: "sex", 5: "cd8", 10: "mch"})[["sex", "cd8", "mch"]]
    markers = table("geno.txt", index_col=0, skipinitialspace=True).iloc[:, 2:].T.reset_index(drop=True)
    places = table("anno.txt", sep="\t", index_col=0).reindex(markers.columns)
    frequencies = markers.mean() / 2
    kept = (places[1] > 0) & places[2].notna() & (np.minimum(frequencies, 1 - frequencies) > 0.01)
    return traits, markers.loc[:, kept], places[2][kept]
