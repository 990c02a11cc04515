"""A request together with the way that it is to be tested."""

from dataclasses import dataclass
from typing import Any

from ..coefficients.options import Options
from ..geometry.design import Design
from ..shared.types import BoolArray
from .glm import linearized
from .request import Columns, Request


@dataclass(frozen=True, eq=False)
class Question:
    request: Request
    options: Options

    @classmethod
    def of(
        cls,
        request: Request,
        method: str,
        calibration: str,
        standardize: bool,
        n_resamples: int | str,
        rng: Any,
        scan: bool = False,
    ) -> "Question":
        options = Options.choose(
            request.fit.errors,
            request.fit.generalized,
            request.notes,
            method=method,
            calibration=calibration,
            standardize=standardize,
            n_resamples=n_resamples,
            rng=rng,
            scan=scan,
        )
        return cls(request, options)

    def design(self, tested: Columns, kept: BoolArray, *, value: Any = 0, also_kept: Columns | None = None) -> Design:
        """Like `Request.design`, and for a generalized linear model with its null fit."""
        design, fit = self.request.design(tested, kept, value=value, also_kept=also_kept), self.request.fit
        return linearized(design, fit, self.options.calibration == "asymptotic") if fit.generalized else design
