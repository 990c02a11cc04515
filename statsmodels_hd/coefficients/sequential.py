"""Adding ranked regressors to the controls until the rest explain nothing (Lan, Wang and Tsai, section 4.2)."""

from collections.abc import Callable, Hashable

from ..question.design import Design, NothingToTestError
from ..results.tests import HDTestResult, SequentialResult
from ..shared.messages import NotApplicableError, Notes, listing
from ..shared.progress import Progress
from .global_test import global_test
from .options import Options

_ORDER = "The order must be fixed without looking at the response; otherwise the steps after the first are not valid."


def sequential_test(
    design_after: Callable[[int], Design], order: list[Hashable], alpha: float, options: Options
) -> SequentialResult:
    """`design_after(k)` tests what is left once the first k of `order` have joined the controls."""
    tests: list[HDTestResult] = []
    steps = []
    notes, bar = Notes([_ORDER]), Progress(len(order) + 1, "steps")
    for count in range(len(order) + 1):
        try:
            with bar.covering():
                design = design_after(count)
                test = global_test(design, options.afresh())
        except NotApplicableError as error:
            if not tests:
                raise
            if isinstance(error, NothingToTestError):
                notes.add("Every step rejected, until nothing was left to test.")
            else:
                notes.warn(f"At least {count} regressors are needed, and the next step cannot be tested. {error}")
            break
        tests.append(test)
        bar.advance(1)
        n_tested = design.geometry(options.standardize).ncols
        steps.append((order[count - 1] if count else None, n_tested, test.statistic, test.pvalue))
        if test.pvalue > alpha:
            break
    else:
        notes.warn("All ranked regressors are needed, and the unranked ones still explain something. Rank more.")
    bar.finish()
    first, last = tests[0], tests[-1]
    return SequentialResult(
        title=f"Sequential test ({first.title})",
        statistic=last.statistic,
        statistic_name=last.statistic_name,
        pvalue=last.pvalue,
        method=last.method,
        calibration=last.calibration,
        nobs=first.nobs,
        null_hypothesis="at each step, the regressors not yet kept have coefficients of zero",
        assumptions=first.assumptions,
        context=first.context | {"Needed": listing(order[:count], 10) or "none"},
        notes=list(dict.fromkeys([*notes, *first.notes, *last.notes])),
        null=last.null,
        n_resamples=last.n_resamples,
        selected=order[:count],
        alpha=alpha,
        steps=steps,
        floored_steps=tuple(at for at, test in enumerate(tests) if test.at_floor),
    )
