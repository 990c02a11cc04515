"""Few cells, in which all combinations of so many axes occur."""

import random
from itertools import combinations, product

from statsmodels_hd.question import applicability as table

from .cases import DEPENDENCE, LABELLED, Case
from .fits import KINDS
from .methods import METHODS

AXES = ("kind", "frame", "rows", "weights", "dependence", "given_as", "method")
# A refusal shows nothing of the other axes.
DECIDE_REFUSAL = {"kind", "dependence", "method"}
_TRIES = 12


def is_refused(case):
    """By the applicability table. hd_summary is refused where its global test is."""
    method = case.method.partition(",")[0].replace("hd_summary", "hd_global_test")
    row, model = next(row for row in table.TABLE if method in row.names), KINDS[case.kind].model
    dependence = DEPENDENCE[case.dependence][0]
    return model not in row.models or dependence in model.never or dependence not in (*row.honour, *row.tolerate)


def is_possible(case):
    """Only labels that tell the rows apart can pick them out of a larger frame."""
    labelled = KINDS[case.kind].keeps_labels and case.frame in LABELLED and "repeated" not in case.rows
    # An Arrow table stores an index that is not the default one as a further column.
    return case.given_as != "larger frame" or (labelled and case.frame != "Arrow")


def _options(name):
    return {"kind": [name], "method": list(METHODS)} | {axis: getattr(KINDS[name], axis) for axis in AXES[1:-1]}


def _shown_by(case, strength):
    axes = [axis for axis in AXES if axis in DECIDE_REFUSAL] if is_refused(case) else AXES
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
            able = (case for case in drawn if is_possible(case) and wanted in _shown_by(case, strength))
            if tried := [case for _, case in zip(range(_TRIES), able, strict=False)]:
                found.append(max(tried, key=lambda case: len(_shown_by(case, strength) - shown)))
                shown |= _shown_by(found[-1], strength)
    return found
