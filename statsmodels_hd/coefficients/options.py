"""The table of statistics, and the choice of a calibration that suits the fit."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.stopping import FarTail, Sequential, stopping_rule
from ..dependence.base import Dependence
from ..geometry.spectrum import Emphasis
from ..question.applicability import HONOURED, LINEAR, Model
from ..question.design import Design
from ..shared.arguments import check_choice, check_directional, check_draws, check_flag, check_rng
from ..shared.messages import NotApplicableError, Notes, quoted
from ..shared.types import FloatArray, Seed
from .adaptive import Adaptive
from .directional import DirectionalAdaptive, DirectionalGram
from .f_test import FTest
from .goeman import Goeman
from .guo_cheng import GuoCheng
from .lan_wang_tsai import LanWangTsai, LanWangTsaiGLM
from .maximum import Maximum
from .statistic import ALL_CALIBRATIONS, RESAMPLED, Statistic
from .wang_xu import WangXu
from .zhong_chen import ZhongChen

STATISTICS: dict[str, type[Statistic]] = {
    "adaptive": Adaptive,
    "lan-wang-tsai": LanWangTsai,
    "zhong-chen": ZhongChen,
    "wang-xu": WangXu,
    "guo-cheng": GuoCheng,
    "goeman": Goeman,
    "max": Maximum,
    "f": FTest,
}


@dataclass(frozen=True)
class Options:
    """How to test, with `calibration` no longer "auto". Made by `choose`."""

    method: str
    calibration: str
    standardize: bool
    # None draws in stages, as far as the p-value needs.
    n_resamples: int | None
    rng: Seed
    # Whether a p-value that outlasts those stages is followed into the tail.
    far_tail: bool = False
    # For directional="auto".
    best_direction: bool = False

    @classmethod
    def choose(
        cls,
        model: Model,
        dependence: Dependence,
        notes: Notes,
        method: str,
        calibration: str,
        standardize: bool,
        n_resamples: int | str,
        rng: Seed,
        offered: tuple[str, ...] | None = None,
    ) -> "Options":
        """Check the user's arguments against each other and against the fit.

        `offered` replaces the statistic's own calibrations.
        """
        check_choice(method, "method", STATISTICS)
        check_choice(calibration, "calibration", ("auto", *(offered or ALL_CALIBRATIONS)))
        check_rng(rng)
        # The F statistic is the same in any units, and its rank is best judged without them.
        standardize = check_flag(standardize, "standardize") or method == "f"
        count = check_draws(n_resamples)
        if calibration == "auto":
            calibration = "exact" if method == "f" and model is LINEAR and not dependence.robust else "wild"
        _require_pair(method, calibration, offered or STATISTICS[method].calibrations, model)
        if dependence.robust and dependence.kind in HONOURED and calibration != "wild":
            notes.warn(
                f"{dependence.declared}, which calibration={calibration!r} does not honour, so "
                "the p-value may be far too small. calibration='wild' honours it."
            )
        return cls(method, calibration, standardize, count, rng)

    def directed(self, directional: object) -> tuple["Options", float]:
        """The options for this argument, and the weight of the burden in K."""
        if not isinstance(directional, str):
            return self, check_directional(directional)
        check_choice(directional, "directional", ("auto",))
        if not (self.draws and STATISTICS[self.method].plain):
            raise ValueError(
                "directional='auto' compares its members on shared draws. It needs calibration='wild' or "
                "'permutation', and method='adaptive', 'lan-wang-tsai' or 'goeman'."
            )
        return replace(self, best_direction=True), 0.0

    def emphasis(self, weights: FloatArray | None, directional: float, columns: int) -> Emphasis | None:
        """The weights and the direction for so many columns, if the statistic has a use for them."""
        for name, given in (("weights", weights is not None), ("directional", directional > 0)):
            if given and name not in STATISTICS[self.method].emphases:
                others = [method for method, kind in STATISTICS.items() if name in kind.emphases]
                raise ValueError(f"{name} has no meaning for method={self.method!r}. It has for {quoted(others)}.")
        if weights is None and not directional:
            return None
        return Emphasis(np.ones(columns) if weights is None else np.sqrt(weights), directional)

    @property
    def draws(self) -> bool:
        return self.calibration in RESAMPLED

    @property
    def stopping(self) -> Sequential:
        return FarTail() if self.far_tail else stopping_rule(self.n_resamples)

    def afresh(self) -> "Options":
        """The same options for one test of several, which must not advance the generator for the next."""
        return replace(self, rng=copy.deepcopy(self.rng))

    def statistic(self, design: Design) -> Statistic:
        """The chosen statistic on this design, or an error that names the methods that exist there."""
        kind = STATISTICS[self.method]
        geometry = design.span() if kind.spans else design.geometry(self.standardize)
        if obstacle := kind.obstacle(design, geometry):
            available = [name for name, other in STATISTICS.items() if not other.obstacle(design, geometry)]
            raise NotApplicableError(
                f"method={self.method!r} does not apply with n = {design.nobs} and p = {geometry.ncols}: {obstacle}. "
                f"Methods that apply: {quoted(available)}."
            )
        if not design.model.linear and self.calibration == "asymptotic":
            kind = LanWangTsaiGLM
        if self.best_direction:
            kind = DirectionalAdaptive if kind is Adaptive else DirectionalGram
        return kind(design, geometry, self.calibration)


def _require_pair(method: str, calibration: str, existing: tuple[str, ...], model: Model) -> None:
    if model is not LINEAR:  # Only Lan, Wang and Tsai publish a calibration beyond it.
        published = method == "lan-wang-tsai"
        existing = tuple(
            name for name in model.calibrations if name in existing and (published or name != "asymptotic")
        )
    if calibration in existing:
        return
    message = f"method={method!r} has no calibration={calibration!r}"
    if model is not LINEAR:
        raise ValueError(f"{message} after {model.name}. Its calibrations there: {quoted(existing)}.")
    others = [name for name, kind in STATISTICS.items() if calibration in kind.calibrations]
    raise ValueError(
        f"{message}. Its calibrations: {quoted(existing)}. Methods with calibration={calibration!r}: {quoted(others)}."
    )
