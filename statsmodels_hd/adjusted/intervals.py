"""The table of `coef_ci` given further controls. Each tested column is taken in turn, beside the others."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..geometry.rank import norm
from ..question.adjusted import Adjusted
from ..results.adjusted import AdjustedResult, SelectionResult
from ..results.coefficients import CoefficientsResult
from ..shared.messages import NotApplicableError, about, listing
from ..shared.progress import Progress
from ..shared.types import FloatArray
from . import double_selection, moments

T = TypeVar("T")
METHODS = ("auto", "moments", "double-selection")


def adjusted_intervals(question: Adjusted, method: str, value: FloatArray, alpha: float) -> CoefficientsResult:
    design = question.design
    design.geometry()
    question.require_apart()
    design.dependence.checks.require_units(design.controls, design.notes, "the intervals may cover too rarely")
    common = {
        "title": "Coefficients, each given the others and further controls",
        "nobs": design.nobs,
        "null_hypothesis": "the coefficient has the given value" if value.any() else "the coefficient is zero",
        "context": {"Response": design.response, "Controls": listing(design.control_names, 4) or "none"}
        | question.context(),
        "names": design.names.tolist(),
        "value": np.array(value),
        "alpha": float(alpha),
    }
    return _by_selection(question, common) if method == "double-selection" else _by_moments(question, common)


def _for_each(question: Adjusted, estimator: Callable[[Adjusted], T]) -> list[T]:
    found, bar = [], Progress(len(question.design.names), "coefficients")
    for column, name in enumerate(question.design.names):
        one = question.of_one(column)
        design = one.design
        if not design.decompose().ncols:
            raise NotApplicableError(f"{name} is constant or aliased with the model's other columns. Drop one of them.")
        design.dependence.checks.check_block(design.decompose(), design.names, design.notes)
        if design.is_rounding_error(norm(design.decompose().residuals(design.null_resid))):
            raise NotApplicableError("The model fits its response perfectly, so nothing is left to adjust for.")
        with bar.covering():
            found.append(estimator(one))
        bar.advance(1)
    return found


def _by_moments(question: Adjusted, common: dict[str, Any]) -> AdjustedResult:
    design = question.design
    curves = _for_each(question, moments.effect_curve)
    result = AdjustedResult(
        **common | {"context": common["context"] | {"Procedure": moments.OWN}},
        statistic_name="t",
        method="moments",
        calibration="robust",
        assumptions=f"{moments.ASSUMPTION}; {design.dependence.assumption}",
        notes=design.notes,
        curves=curves,
    )
    if len(unbounded := design.names[np.isinf(result.upper)]):
        result.notes.append(
            about(
                unbounded,
                f"The data cannot separate {listing(unbounded)} from the further controls, so the interval has no end "
                "and the estimate means little. That takes fewer controls, more rows, or controls that are correlated.",
            )
        )
    return result


def _by_selection(question: Adjusted, common: dict[str, Any]) -> SelectionResult:
    design = question.design

    def checked(one: Adjusted) -> double_selection.Selected:
        found = double_selection.double_selection(one)
        if double_selection.leaves_confounding(one, found.columns):
            design.notes.add(
                about(
                    one.design.names,
                    f"The controls that the lasso left out still explain both {one.design.names[0]} and the response. "
                    "The confounding is then not sparse, and the interval may be far off. Use the default method.",
                )
            )
        return found

    estimates, deviations, chosen = zip(*_for_each(question, checked), strict=True)
    selected = question.further.names[np.any(chosen, axis=0)]
    common["context"]["Selected"] = listing(selected) or "none"
    return SelectionResult(
        **common,
        statistic_name="z",
        method="double-selection",
        calibration="asymptotic",
        assumptions=f"{double_selection.ASSUMPTION}; {design.dependence.assumption}",
        notes=design.notes,
        estimate=np.array(estimates),
        sd=np.array(deviations),
        df=np.full(len(estimates), np.inf),
        selected=selected.tolist(),
    )
