"""One statistic, one calibration, one result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.nulls import DrawsNull
from ..geometry.wide import WideGeometry
from ..question.design import Design
from ..results.tests import AdaptiveTestResult, HDTestResult
from ..shared.arguments import check_rng
from ..shared.types import TINY
from .adaptive import Adaptive
from .diagnostics import assumptions, note_if_not_normal
from .draws import Scan
from .options import Options
from .several import decorrelated
from .statistic_forms import StatisticForms

# The default test of an absorbed factor works from the spectrum of its dummies up to this many multiplications, which
# is some seconds. Beyond it the F test stands in, which has less power against a few levels that stand out.
MOST_SPECTRUM_WORK = 3e10


def prepared(design: Design, options: Options, as_estimated: bool = False) -> Design:
    """What is the same whichever columns are tested: whitening, and the checks of the null residuals."""
    if options.calibration == "wild":
        design = design.whitened(as_estimated)
        design.dependence.checks.require_units(
            design.controls, design.notes, "the wild test has little power and its size is not assured"
        )
    design.dependence.checks.check_columns(design.block, design.controls, design.notes)
    design.dependence.checks.check_residuals(design.null_resid, design.controls, design.block, design.notes)
    design.note_leverage_one(design.controls)
    return design


def scan_of(design: Design, forms: Sequence[StatisticForms], calibration: str) -> Scan:
    """The one test of a block, with `forms` for each response."""
    if calibration == "wild":
        design.dependence.checks.check_block(forms[0].geometry, design.names, design.notes)
        if forms[0].statistic.inverts and not design.dependence.may_invert(forms[0].geometry):
            design.notes.warn(
                "This statistic inverts a block of many columns, and rejects far too often if they respond to past "
                "errors, as predictors do. Use the default method, or if they are strictly exogenous, "
                "dependence=statsmodels_hd.TimeSeries(exogenous=True)."
            )
    return Scan(design, forms, [design.notes], forms[0].statistic.pooled)


def forms_of(design: Design, options: Options, by_scores: bool = True) -> list[StatisticForms]:
    statistics = [options.statistic(part) for part in design.parts]
    by_scores = by_scores and len(statistics) == 1
    return [StatisticForms(each, each.design.observed_in(each.geometry), by_scores) for each in statistics]


def global_test(design: Design, options: Options) -> HDTestResult:
    """Test that the block's coefficients have their null values."""
    return prepared_test(decorrelated(prepared(design, options)), options, alone=True)


def prepared_test(design: Design, options: Options, alone: bool = False) -> HDTestResult:
    """If the test is not `alone`, its scan has looked at the errors' distribution."""
    substitute, count = "", len(design.names)
    if (
        options.method == "adaptive"
        and design.has_projection
        and (design.nobs + 10 * count) * count**2 > MOST_SPECTRUM_WORK
    ):
        options = replace(options, method="f", standardize=True, best_direction=False)
        substitute = f", in place of the adaptive test of {count} columns"
    forms = forms_of(design, options)
    statistic, observed = forms[0].statistic, forms[0].sample
    if options.calibration == "exact" and alone:
        wide = isinstance(observed.geometry, WideGeometry)
        note_if_not_normal(design, observed.geometry.gram_diagonal if wide else None)
    fields: dict[str, Any] = {
        "title": statistic.title + substitute,
        "statistic_name": statistic.symbol,
        "method": options.method,
        "calibration": options.calibration,
        "nobs": design.nobs,
        "null_hypothesis": design.hypothesis,
        "assumptions": assumptions(design, options.calibration, statistic.published_assumptions),
        "context": design.context() | {"Standardized": "yes" if options.standardize else "no"} | _emphasis(design),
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

    tests = scan_of(design, forms, options.calibration)
    (found,), values = (
        tests.calibrated(options.calibration, options.stopping, check_rng(options.rng)),
        tests.observed[0],
    )
    fields |= {"n_resamples": found.count, "pvalue": found.pvalue, "null": DrawsNull.from_draws(found.draws)}
    if statistic.reads_columns:
        strongest = np.max([each.statistic.largest.of_data(each.sample) for each in forms], axis=0).argmax()
        fields["strongest_column"] = design.names[[strongest]].tolist()[0]
    if isinstance(statistic, Adaptive):
        members = zip(statistic.members.items(), values.tolist(), found.members.tolist(), strict=True)
        table = {name: (value, pvalue, detects) for (name, detects), value, pvalue in members}
        return AdaptiveTestResult(statistic=found.members.min(), member_pvalues=table, **fields)
    if len(forms) > 1:
        return HDTestResult(statistic=values[0], **fields)
    return statistic.result(observed, statistic=values[0], **fields)


def _emphasis(design: Design) -> dict[str, object]:
    if design.emphasis is None:
        return {}
    weights, directional = design.emphasis.roots**2, design.emphasis.directional
    facts = {
        "Weights": (weights != 1).any() and f"{weights.min():.3g} to {weights.max():.3g}",
        "Directional": directional,
    }
    return {label: fact for label, fact in facts.items() if fact}
