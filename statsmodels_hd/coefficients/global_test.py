"""One statistic, one calibration, one result."""

from typing import Any

from ..calibration.nulls import DrawsNull
from ..geometry.design import Design
from ..geometry.wide import WideGeometry
from ..results.tests import AdaptiveTestResult, HDTestResult
from ..shared.types import TINY
from .adaptive import Adaptive
from .diagnostics import independent_rows, note_if_not_normal
from .effects import effects_test
from .options import Options
from .resampled import resample
from .statistic import Statistic


def global_test(design: Design, options: Options) -> HDTestResult:
    """Test that the block's coefficients have their null values."""
    if design.whole is not None:
        return effects_test(design, options)
    if not design.checked:
        design = independent_rows(design, options.calibration)
    observed = design.observed(options.standardize)
    statistic = options.statistic(design, observed.geometry)
    design.note_leverage_one(design.controls)
    if options.calibration == "exact" and not design.checked:
        wide = isinstance(observed.geometry, WideGeometry)
        note_if_not_normal(design, observed.geometry.gram_diagonal if wide else None)
    fields: dict[str, Any] = {
        "title": statistic.title,
        "statistic_name": statistic.symbol,
        "method": options.method,
        "calibration": options.calibration,
        "nobs": design.nobs,
        "null_hypothesis": "the tested coefficients are all zero, given the controls"
        if design.value is None
        else "the tested coefficients equal the given values",
        "assumptions": _assumptions(statistic),
        "context": design.context() | {"Standardized": "yes" if options.standardize else "no"},
        "notes": design.notes,
    }
    if not options.draws:
        value = float(statistic(observed)[0])
        if options.calibration == "exact":
            null, pvalue = statistic.exact(observed)
        else:
            null = statistic.asymptotic(observed)
            pvalue = null.sf(value)
        if pvalue < TINY:
            design.notes.add(f"The p-value is below {TINY:.3g}, the smallest floating-point number, which is shown.")
        return statistic.result(observed, statistic=value, pvalue=max(pvalue, TINY), null=null, **fields)

    run, values = resample(statistic, observed, options), statistic(observed)[0]
    fields |= {"n_resamples": run.count, "pvalue": run.pvalue, "null": DrawsNull.from_draws(run.draws)}
    if not isinstance(statistic, Adaptive):
        return statistic.result(observed, statistic=values, **fields)
    members = {
        name: (float(values[i]), float(run.members[i]), detects)
        for i, (name, detects) in enumerate(statistic.members.items())
    }
    return AdaptiveTestResult(statistic=run.members.min(), member_pvalues=members, **fields)


def _assumptions(statistic: Statistic) -> str:
    design = statistic.design
    if statistic.calibration == "asymptotic":
        return f"{statistic.published_assumptions} (the published calibration; real designs often break it)"
    if statistic.calibration == "exact":
        return "independent normal errors of equal variance"
    if statistic.calibration == "permutation":
        return "exchangeable errors of any shape" + ("" if design.cells is None else ", within cells")
    if design.errors.serial:
        return (
            "errors that follow an autoregression in the order of the rows, with shocks of any shape and variance; "
            "regressors that do not respond to past errors"
        )
    if design.errors.clusters is None:
        return "independent errors of any shape, whose variances may differ"
    return f"independence between the {design.errors.clusters.max() + 1} clusters; any errors within them"
