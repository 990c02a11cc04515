"""The dependence that a user declares in a call, in place of the fit's own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..data.labels import Factor
from ..dependence import clustered
from ..dependence.autoregressive import Autoregressive, WithFeedback
from ..dependence.base import Dependence
from ..dependence.two_way import TwoWay
from ..shared.arguments import check_flag
from ..shared.messages import NotApplicableError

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
