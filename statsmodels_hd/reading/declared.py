"""The dependence that a user declares in a call, in place of the fit's own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.labels import Factor, combinations
from ..data.numeric import as_numbers
from ..dependence import clustered, spatial
from ..dependence.autoregressive import Autoregressive, WithFeedback
from ..dependence.base import Dependence
from ..dependence.two_way import TwoWay
from ..geometry.locations import Locations
from ..shared.arguments import check_flag, check_number
from ..shared.messages import NotApplicableError, plural
from ..shared.types import FloatArray

if TYPE_CHECKING:
    from .fit import Fit


class Declared(ABC):
    """What ``dependence=`` takes."""

    @abstractmethod
    def on(self, fit: "Fit") -> Dependence:
        """The dependence between this fit's rows."""


@dataclass(frozen=True, eq=False)
class Clustered(Declared):
    """Errors that may be correlated in any way within clusters, as under ``cov_type="cluster"``.

    Parameters
    ----------
    groups : str, list of str, Series, DataFrame or array
        The clusters of one factor or of two: names of columns in the model's data, or a label for each row. They are
        matched to the fit's rows as ``add`` is.

    Examples
    --------
    >>> import statsmodels.api as sm, statsmodels.formula.api as smf, statsmodels_hd as smhd
    >>> fit = smf.ols("invest ~ value + capital", sm.datasets.grunfeld.load_pandas().data).fit()
    >>> fit.coef_ci(dependence=smhd.Clustered("year")).n_clusters
    (20,)
    """

    groups: Any

    def on(self, fit: "Fit") -> Dependence:
        """The dependence between this fit's rows."""
        factors = [Factor.of(column) for _, column in fit.variables(self.groups, "groups").items()]
        return clusters_of(factors, "cluster")


@dataclass(frozen=True)
class TimeSeries(Declared):
    """One time series in the order of the rows, whose errors are autocorrelated, as under ``cov_type="HAC"``.

    Parameters
    ----------
    exogenous : bool
        By default the regressors may respond to past errors, as in forecasts and local projections. If True they must
        not. The tests then filter both sides, which has more power, and rejects far too often if they do respond.
    """

    exogenous: bool = False

    def __post_init__(self) -> None:
        check_flag(self.exogenous, "exogenous")

    def on(self, fit: "Fit") -> Dependence:
        """The dependence between this fit's rows."""
        return Autoregressive("HAC") if self.exogenous else WithFeedback("HAC")


@dataclass(frozen=True, eq=False)
class Spatial(Declared):
    """Errors that may be correlated between rows that lie near each other. Many rows may share a location.

    Each argument but `cutoff` names columns of the model's data, or has a value for each row.

    Parameters
    ----------
    coordinates : list of str, DataFrame or array
        Points in a plane or in space, with a column for each axis.
    cutoff : float, optional
        The distance up to which the correlation is estimated freely; beyond it, a fitted model stands in. By default it
        holds a fifth of the pairs of locations. A larger one is safer, and has less power.
    lat, lon : str, Series or array
        In place of `coordinates`, degrees. Distances then run along great circles, and `cutoff` is in kilometres.
    time : str, Series or array, optional
        The periods of a panel whose spatial shocks differ from one to the next. It improves the fitted model. Rows that
        lie near each other may still be correlated across periods.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> towns = pd.DataFrame({"lat": rng.uniform(40, 50, 400), "lon": rng.uniform(0, 20, 400)})
    >>> towns["x"], towns["y"] = np.sin(towns["lat"]), np.sin(towns["lon"] / 2) + rng.normal(size=400)
    >>> found = smhd.ols("y ~ x", towns).fit().coef_ci(dependence=smhd.Spatial(lat="lat", lon="lon"))
    >>> sorted(found.details)
    ['cutoff', 'range']
    """

    coordinates: Any = None
    cutoff: float | None = None
    _: KW_ONLY
    lat: Any = None
    lon: Any = None
    time: Any = None

    def __post_init__(self) -> None:
        in_degrees = [self.lat is not None, self.lon is not None]
        if in_degrees != [self.coordinates is None] * 2:
            raise ValueError("Spatial takes either lat and lon, in degrees, or coordinates in a plane or in space.")
        if self.cutoff is not None and check_number(self.cutoff, "cutoff") <= 0:
            raise ValueError(f"cutoff must be a positive distance, not {self.cutoff}. Leave it out for the default.")

    def on(self, fit: "Fit") -> Dependence:
        """The dependence between this fit's rows."""
        if self.coordinates is None:
            latitudes = _degrees(fit, self.lat, "lat", -90, 90)
            locations = Locations.of_degrees(latitudes, _degrees(fit, self.lon, "lon", -360, 360))
        else:
            locations = Locations.of(_numbers(fit, self.coordinates, "coordinates", most=3))
        if len(locations.points) < 3:
            raise ValueError(
                f"The rows lie at {plural(len(locations.points), 'location')}, so their coordinates are all alike or "
                "nearly so, and show nothing of a spatial correlation. Check them, or leave dependence out."
            )
        periods = None if self.time is None else Factor.of(combinations(fit.variables(self.time, "time"))).codes
        return spatial.Spatial.of(locations, self.cutoff and float(self.cutoff), periods)


def _numbers(fit: "Fit", given: Any, argument: str, most: int) -> FloatArray:
    frame = fit.variables(given, argument, "value (it is missing)")
    if frame.shape[1] > most:
        raise ValueError(f"{argument} has {frame.shape[1]} columns, and takes at most {most}, one for each axis.")
    columns = [numbers for _, column in frame.items() if (numbers := as_numbers(column)) is not None]
    if len(columns) < frame.shape[1] or np.isinf(columns).any():
        raise ValueError(f"{argument} must be finite numbers. Convert any text with pandas.to_numeric.")
    return np.column_stack(columns)


def _degrees(fit: "Fit", given: Any, argument: str, lowest: int, highest: int) -> FloatArray:
    values = _numbers(fit, given, argument, most=1)[:, 0]
    if values.min() < lowest or values.max() > highest:
        raise ValueError(
            f"{argument} is out of range: it runs from {values.min():g} to {values.max():g}, and must be degrees from "
            f"{lowest} to {highest}. Check that lat and lon are not swapped. For projected coordinates, use "
            "Spatial(coordinates)."
        )
    return values


def clusters_of(factors: Sequence[Factor], cov_type: str) -> Dependence:
    """Of one factor or two."""
    require_two_ways_at_most(len(factors))
    ways = [clustered.Clustered(cov_type, codes=codes, labels=labels) for codes, labels in factors]
    return TwoWay.of(*ways) if ways[1:] else ways[0]


def require_two_ways_at_most(count: int) -> None:
    if count > 2:
        raise NotApplicableError(
            f"The groups have {count} columns, and clusters are supported in one way or two, not in three or more. "
            "Keep the two factors that matter most, and leave out any that is nested in another."
        )
