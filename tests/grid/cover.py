"""Few cells, in which all combinations of so many axes occur."""

import random
from itertools import combinations, product

from statsmodels_hd.question import applicability as table

from .cases import DEPENDENCE, LABELLED, Case
from .fits import KINDS
from .methods import METHODS

AXES = ("kind", "frame", "rows", "weights", "dependence", "given_as", "method")
_TRIES = 12


def is_refused(case):
    """By the applicability table. hd_summary is refused where its global test is."""
    method = case.method.partition(",")[0].replace("hd_summary", "hd_global_test")
    row, model = next(row for row in table.TABLE if method in row.names), KINDS[case.kind].model
    dependence = DEPENDENCE[case.dependence][0]
    return model not in row.models or dependence in model.never or dependence not in (*row.honour, *row.tolerate)


def is_in_doubt(case):
    """Whether nothing says which rows of an outside frame are the fit's, so that it may be refused."""
    keeps_labels = KINDS[case.kind].keeps_labels
    if case.given_as == "larger frame":
        return not keeps_labels or case.frame not in LABELLED or "repeated" in case.rows or case.frame == "Arrow"
    return not keeps_labels and (case.frame, case.rows, case.given_as) == ("pandas", "shuffled", "frame")


def _options(name):
    return {"kind": [name], "method": list(METHODS)} | {axis: getattr(KINDS[name], axis) for axis in AXES[1:-1]}


def _shown_by(case, strength):
    """A refusal shows nothing of the axes that did not decide it."""
    axes = AXES
    if is_refused(case):
        axes = ("kind", "dependence", "method")
    elif is_in_doubt(case):
        axes = ("kind", "frame", "rows", "given_as") if case.method == "hd_global_test" else ()
    return set(combinations([(axis, getattr(case, axis)) for axis in axes], strength))


def cells(strength):
    """Greedily: for each combination that has not occurred, the best of some random cells that have it."""
    rng, found, shown = random.Random(0), [], set()
    for name, axes in product(KINDS, combinations(AXES, strength)):
        options = _options(name)
        for values in product(*(options[axis] for axis in axes)):
            if (wanted := tuple(zip(axes, values, strict=True))) in shown:
                continue
            drawn = (
                Case(**{axis: rng.choice(choices) for axis, choices in options.items()} | dict(wanted))
                for _ in range(40 * _TRIES)
            )
            able = (case for case in drawn if wanted in _shown_by(case, strength))
            if tried := [case for _, case in zip(range(_TRIES), able, strict=False)]:
                found.append(max(tried, key=lambda case: len(_shown_by(case, strength) - shown)))
                shown |= _shown_by(found[-1], strength)
    return found
