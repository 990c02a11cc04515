"""The global test of Goeman, van de Geer and van Houwelingen (2006): e'Ke / e'e, with K = XX'.

It is the score test for coefficients that are random with a common variance, and exists for any number of columns.
"""

import math

from ..calibration.nulls import NormalNull, Null
from ..geometry.sample import Observed
from .statistic import GramStatistic


class Goeman(GramStatistic):
    """e'Ke / e'e, with the normal calibration of Wang and Xu, section 2.3."""

    title = "Goeman's global test"
    symbol = "e'XX'e / e'e"

    @staticmethod
    def line_for(unit: float, spread: float, df: int, nobs: int) -> tuple[float, float]:
        return 0.0, unit

    def asymptotic(self, observed: Observed) -> Null:
        unit = self.geometry.unit
        return NormalNull(unit, unit * math.sqrt(2 * self.spread / self.geometry.df))
