"""Notes that describe a method more than the fit. A table of many results leaves them out."""

KURTOSIS = (
    "CVT and ALRT ask whether the errors look like one normal sample. Heavy tails or outliers make them reject as "
    "unequal variance does, and no calibration can tell them apart. To ask whether the variance depends on the "
    "regressors, whatever the shape of the errors, use het_test_score()."
)
CVT_REJECTS = (
    "This rejection may be due to heavy tails alone. Before you call the variances unequal, confirm it with "
    "het_test_score()."
)
SCORE = (
    "The score test asks whether the variance depends on the regressors, or on exog_het. Heavy tails alone do not "
    "make it reject, and it cannot see unequal variances that are unrelated to those columns."
)
# Results stored by release 0.2 may have this one.
_LIMIT = "With this many rows, all but the most influential"
AT_FLOOR = "The p-value is at its floor"
CUT = "The corrected estimate of the"


class Shorter(str):
    """A note that names a shorter interval. `plain` is its text without that interval's bounds."""

    plain = ""

    def with_bounds(self, lower: float, upper: float) -> "Shorter":
        note = Shorter(f"{self.removesuffix('.')}: [{lower:.3g}, {upper:.3g}].")
        note.plain = str(self)
        return note


def for_a_table(notes: list[str]) -> list[str]:
    """Without the routine ones, and without a result's own figures, so that results can share a note."""
    return [getattr(note, "plain", "") or note for note in notes if not _is_routine(note)]


def _is_routine(note: str) -> bool:
    return note.startswith((KURTOSIS, CVT_REJECTS, SCORE, _LIMIT, AT_FLOOR, CUT))
