"""The law of the wild bootstrap's errors, as a function of independent uniform numbers.

Each independent unit, a row or a cluster, takes one uniform number, which picks one of its two possible values. Laws
are functions of uniforms, and not samplers, so that several responses and sets can share one draw, and so that the far
tail can be searched by changing a few units at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..geometry.forms import Forms
from ..geometry.kernel import Kernel
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..geometry.tall import TallGeometry
from ..shared.types import FloatArray, IntArray, UIntArray
from .marginals import Marginals
from .recentring import Recentring
from .two_point import TwoPoint


@dataclass(frozen=True, eq=False)
class NullErrors:
    """The residuals under the null hypothesis, from which a law is estimated. Laws are in units of their norm."""

    raw: FloatArray
    controls: Residualizer
    marginals: Marginals
    _known: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def scale(self) -> float:
        return norm(self.raw)

    @cached_property
    def resid(self) -> FloatArray:
        return self.raw / self.scale

    @cached_property
    def squared_skewness(self) -> float:
        return len(self.raw) * float(np.square(self.resid) @ self.resid) ** 2

    def law(self, build: Callable[..., Any], *arguments: Hashable) -> Any:
        """build(self, *arguments), made once."""
        if (key := (build, *arguments)) not in self._known:
            self._known[key] = build(self, *arguments)
        return self._known[key]


@dataclass(frozen=True, eq=False)
class Terms:
    """The errors of a few units alone: values(uniforms) @ loadings. Their scores can be drawn at a cost free of n."""

    values: TwoPoint
    # A row for each term, with an entry for each row of the data.
    loadings: sparse.csr_array
    # Which uniform each term reads.
    unit_of: IntArray
    # Whether the terms' own squares are taken out of the forms. For a binary response they are evidence.
    hollow: bool = True


class UnitScores(NamedTuple):
    """Each unit's score is a vector times a random number. `reduce` goes over those vectors as `Block.reduce` does."""

    reduce: Callable[[Callable[[FloatArray, slice], Any], Callable[[Any, Any], Any]], Any]
    # The numbers' standard deviations, and a bound on their fourth moments.
    spread: FloatArray
    fourth: FloatArray
    # How many times the variance of the residuals the draws have.
    stretch: float = 1.0


class Law(ABC):
    # Whether draws can tie with the data, so that the draw in which every unit keeps its value must do so exactly.
    anchored: bool = False

    @property
    @abstractmethod
    def units(self) -> int:
        """How many uniforms a draw takes."""

    @abstractmethod
    def __call__(self, uniforms: UIntArray) -> FloatArray:
        """A vector of errors for each row of uniforms. A uniform of zero gives a unit the value that it has."""

    @abstractmethod
    def recentring(self, kernel: Kernel, null: NullErrors) -> Recentring:
        """What makes the forms hollow on the pairs of rows that this law correlates."""

    def gain(self, forms: Forms) -> Callable[[FloatArray], FloatArray | float]:
        """What the correlations of draws with single columns are multiplied by, given the draws' norms."""
        return lambda norms: 1.0

    def column_gains(self, forms: Forms) -> FloatArray | None:
        """A further factor for each column, if the draws give its score too little variance."""
        return None

    def independent_terms(self) -> tuple[TwoPoint, sparse.csr_array | None] | None:
        """The errors as independent values times loadings, which are None for single rows, if they are that."""
        return None

    def unit_scores(self, geometry: TallGeometry) -> UnitScores | None:
        """For the normal limit of the scores, if they are a sum over independent units."""
        return None

    def terms(self, units: IntArray) -> Terms:
        """Some of those units, on the scale of `unit_scores`."""
        raise NotImplementedError
