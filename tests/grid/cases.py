"""The data of one cell of the grid: as a user holds them, and as the plain arrays of the rows that a fit keeps."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest

REGRESSORS, OUTSIDE = ["x1", "x2", "x3"], ["z1", "z2", "z3"]
UNITS, PERIODS = 18, 14


@cache
def population():
    """A panel. x3 is endogenous, with the instruments z1 to z3, and each kind of model has its response."""
    rng, n = np.random.default_rng(0), UNITS * PERIODS
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["x1", "x2", *OUTSIDE])
    data["g"], data["t"] = np.divmod(np.arange(n), PERIODS)
    u = rng.normal(size=n) + 0.7 * rng.normal(size=UNITS)[data["g"]]
    data["x3"] = data["z1"] + 0.5 * data["z2"] + 0.5 * u + rng.normal(size=n)
    signal = 0.3 * data["x1"] + 0.1 * data["x3"]
    data["y"], data["y2"] = signal + u, 0.5 * u + rng.normal(size=n)
    data["case"] = 1 * (signal + u + rng.logistic(size=n) > 0)
    data["events"] = rng.poisson(np.exp(0.5 + 0.4 * (signal + u)))
    data["choice"] = np.digitize(signal + u + rng.logistic(size=n), [-1, 1])
    data["time"], data["status"] = rng.exponential(np.exp(-signal)).round(2) + 0.01, rng.binomial(1, 0.7, n)
    data["off"] = 0.2 * rng.normal(size=n)
    data["varying"], data["constant"] = rng.uniform(0.5, 3, n), 4.0
    data["some_zero"] = data["varying"] * (np.arange(n) % 31 != 7)
    return data.assign(id=[f"s{at}" for at in range(n)])


def _with_gaps(data):
    return data.assign(x2=data["x2"].mask(np.isin(np.arange(len(data)), [0, 17, 100])))


ROWS = {
    "as made": lambda data: data,
    "shuffled": lambda data: data.sample(frac=1, random_state=0),
    "filtered": lambda data: data[np.arange(len(data)) % 5 != 1],
    "offset index": lambda data: data.set_axis(data.index + 1),
    "repeated index": lambda data: data.set_axis(data["t"].to_numpy()),
    "missing": _with_gaps,
    "missing, offset index": lambda data: _with_gaps(data).set_axis(data.index + 1),
    "missing, repeated index": lambda data: _with_gaps(data).set_axis(data["t"].to_numpy()),
}
FRAMES = {
    "pandas": lambda data: data,
    "nullable": lambda data: data.convert_dtypes(),
    "pandas with Arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "dict": lambda data: {name: column.to_numpy() for name, column in data.items()},
    "Polars": lambda data: pytest.importorskip("polars").from_pandas(data),
    "Arrow": lambda data: pytest.importorskip("pyarrow").Table.from_pandas(data),
}
LABELLED = ("pandas", "nullable", "pandas with Arrow", "Arrow")
WEIGHTS = (None, "varying", "constant", "some_zero")
# For each dependence: its kind in the applicability table, and the columns of its clusters.
DEPENDENCE = {
    "none": ("independent", []),
    "robust": ("independent", []),
    "clusters": ("clustered", ["g"]),
    "two-way": ("two-way", ["g", "t"]),
    "time series": ("autoregressive", []),
}
# The ways to give data from outside the model. The last has further rows, in another order.
GIVEN_AS = ("names", "frame", "array", "larger frame")


@dataclass(frozen=True)
class Case:
    kind: str
    frame: str
    rows: str
    weights: str | None
    dependence: str
    given_as: str
    method: str

    def __str__(self):
        return " | ".join(map(str, vars(self).values()))

    @cached_property
    def pandas(self):
        """The rows that the model is given."""
        return ROWS[self.rows](population())

    @cached_property
    def data(self):
        return FRAMES[self.frame](self.pandas)

    @cached_property
    def kept(self):
        """The complete rows. A reference takes them as arrays."""
        return self.pandas.dropna()

    def array(self, names):
        return None if names is None else self.kept[names].to_numpy(dtype=float)

    @property
    def exog(self):
        return np.column_stack([np.ones(len(self.kept)), self.array(REGRESSORS)])

    @property
    def clusters(self):
        return DEPENDENCE[self.dependence][1]

    def covariance(self, groups=None):
        """The arguments of statsmodels' fit(). A stock fit takes the groups of the complete rows."""
        if self.clusters:
            groups = self.kept[self.clusters].to_numpy().squeeze() if groups is None else groups
            return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}
        return {"none": {}, "robust": {"cov_type": "HC1"}, "time series": hac}[self.dependence]

    def outside(self, names, labels=lambda frame: frame):
        """Columns that the model does not use. `labels` indexes a frame as the model's own was."""
        if self.given_as == "names":
            return " + ".join(names) if names[1:] else names[0]
        if self.given_as == "array":
            return self.pandas[names].to_numpy()
        if self.given_as == "frame":
            return FRAMES[self.frame](labels(self.pandas)[names])
        further = population()[:5].assign(g=UNITS).set_axis(range(1000, 1005))
        return labels(pd.concat([self.pandas, further]))[names][::-1]
