"""The table of `hd_summary`."""

import re
import textwrap
from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from .base import HDResult, Storable
from .intervals import HDIntervalResult
from .routine import for_a_table
from .tables import Footnotes, Report, Table, cell

SHORT_NAMES = {
    "hd_global_test": "Global test",
    "het_test_score": "Variance: score",
    "het_test_cvt": "Variance: CVT",
    "het_test_alrt": "Variance: ALRT",
    "fve_ci": "Variance explained",
    "snr_ci": "Signal to noise",
    "signal_strength_ci": "Signal strength",
    "error_variance_ci": "Error variance",
    "norm_beta_ci": "Coefficient norm",
}
_NULLS = {
    "hd_global_test": "the tested columns explain nothing",
    "het_test_score": "no regressor drives the error variance",
    "het_test_cvt": "normal errors of one variance",
    "het_test_alrt": "normal errors of one variance",
}
_COLUMNS = ["statistic", "pvalue", "estimate", "conventional", "lower", "upper"]
_SCREEN, _LINE = 30, 70
_SKIPPED = "Does not apply. "
_TAILS = "Heavy tails alone can make this test reject, which the score test allows for."


class HDSummary(Storable, Report):
    """Everything that applies to a fit, as a statsmodels Summary.

    Attributes
    ----------
    results : dict
        The full result of each method that applies, by the method's name.
    skipped : dict
        The reason for each method that does not.
    notes : list of str
        The results' notes in full, each once. The table shows those that bear on this fit.
    """

    def __init__(self, results: Mapping[str, HDResult], skipped: Mapping[str, str], alpha: float) -> None:
        self.results, self.skipped, self.alpha = dict(results), dict(skipped), alpha
        footnotes = Footnotes()
        parts = [self._setting(), self._tests(footnotes), self._sizes(footnotes), self._assumptions()]
        notes = dict.fromkeys(note for result in results.values() for note in result.notes)
        super().__init__("Inference with many regressors", [part for part in parts if part.rows], list(notes))
        self.footnotes = list(footnotes)
        # On a full screen, the longest notes give up all but their first sentence, and then their lists of names.
        longest = sorted(enumerate(footnotes), key=lambda pair: -len(pair[1]))
        for names, (at, note) in product((True, False), longest):
            if len(self.as_text().splitlines()) > _SCREEN and len(short := _abridged(note, names)) + 25 < len(note):
                self.footnotes[at] = short

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier formats stored another layout."""
        super().__setstate__(state)
        if "footnotes" not in state:
            HDSummary.__init__(self, self.results, self.skipped, self.alpha)
            self.extra_txt = state["extra_txt"]

    def _setting(self) -> Table:
        first = next(iter(self.results.values()))
        facts = {name: str(fact) for name, fact in first.context.items() if name not in ("Standardized", "Estimates")}
        facts["Response"] += f", on {first.nobs} rows"
        return Table.of_facts({name: _one_line(fact) for name, fact in facts.items()})

    def _marks(self, name: str, footnotes: Footnotes) -> str:
        if name in self.skipped:
            return footnotes.marks([_SKIPPED + self.skipped[name]])
        result, score = self.results[name], self.results.get("het_test_score")
        notes = for_a_table(result.notes)
        if (
            name in ("het_test_cvt", "het_test_alrt")
            and result.pvalue <= self.alpha
            and (score is None or score.pvalue > self.alpha)
        ):
            notes.append(_TAILS)
        return footnotes.marks(notes)

    def _tests(self, footnotes: Footnotes) -> Table:
        rows = [
            [
                SHORT_NAMES[name],
                self.results[name].shown_pvalue if name in self.results else "n/a",
                null,
                self._marks(name, footnotes),
            ]
            for name, null in _NULLS.items()
            if name in self.results or name in self.skipped
        ]
        return Table(rows, ["Test", "P-value", "Null hypothesis", "Notes" * any(row[-1] for row in rows)])

    def _sizes(self, footnotes: Footnotes) -> Table:
        rows = []
        for name, label in SHORT_NAMES.items():
            if isinstance(result := self.results.get(name), HDIntervalResult):
                figures = [
                    cell(result.estimate),
                    f"[{cell(result.lower)}, {cell(result.upper)}]",
                    cell(result.conventional),
                ]
                rows.append([label, *figures, self._marks(name, footnotes)])
            elif name in self.skipped and name not in _NULLS:
                rows.append([label, "n/a", "", "", self._marks(name, footnotes)])
        level = f"{100 * (1 - self.alpha):.6g}% interval"
        return Table(rows, ["Size", "Estimate", level, "Uncorrected", "Notes" * any(row[-1] for row in rows)])

    def _assumptions(self) -> Table:
        """Those of the global test, and of the variance explained if it needs more."""
        test, share = self.results.get("hd_global_test"), self.results.get("fve_ci")
        facts = {"Assumes": (test or next(iter(self.results.values()))).assumptions}
        if share is not None and share.calibration != "robust":
            facts["Sizes assume"] = share.assumptions
        return Table.of_facts(facts)

    def summary(self) -> "HDSummary":
        """The summary itself, for symmetry with the other results."""
        return self

    def summary_frame(self) -> pd.DataFrame:
        """One row for each method. A method that does not apply has no figures, and its `reason`.

        The intervals come without a test here: the global test is the one to ask whether there is any signal.
        """
        rows: dict[str, dict[str, object]] = {}
        for name, result in self.results.items():
            shown = _COLUMNS[2:] if isinstance(result, HDIntervalResult) else _COLUMNS[:2]
            rows[name] = {column: getattr(result, column) for column in [*shown, "method", "calibration"]}
        rows |= {name: {"reason": reason} for name, reason in self.skipped.items()}
        frame = pd.DataFrame(list(rows.values()), list(rows), [*_COLUMNS, "method", "calibration", "reason"])
        return frame.loc[[name for name in SHORT_NAMES if name in rows]]


def _abridged(note: str, names: bool) -> str:
    """Its first sentence, with or without a list of names in it, and where the rest is."""
    skipped = note.startswith(_SKIPPED)
    first = re.split(r"(?<=\.) (?=[A-Z])", note.removeprefix(_SKIPPED))[0]
    if not names:
        first = re.sub(r": .*, .*(?=\.$)| \([^()]* and \d+ more\)", "", first)
    return f"{_SKIPPED * skipped}{first} See .{'skipped' if skipped else 'notes'}."


def _one_line(fact: str) -> str:
    """A list of names, cut after the last that fits."""
    return (
        textwrap.shorten(re.sub(r" and \d+ more$", " ...", fact), _LINE, placeholder=" ...")
        if len(fact) > _LINE
        else fact
    )
