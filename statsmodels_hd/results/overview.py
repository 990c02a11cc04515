"""The table of `hd_summary`."""

from collections.abc import Mapping

import pandas as pd

from .base import HDResult, Storable
from .intervals import HDIntervalResult
from .tables import Report, Table

_SHORT_NAMES = {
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
_COLUMNS = ["statistic", "pvalue", "estimate", "conventional", "lower", "upper"]


class HDSummary(Storable, Report):
    """Everything that applies to a fit, as a statsmodels Summary.

    Attributes
    ----------
    results : dict
        The full result of each method that applies, by the method's name.
    skipped : dict
        The reason for each method that does not.
    notes : list of str
        The results' notes, each once.
    """

    def __init__(self, results: Mapping[str, HDResult], skipped: Mapping[str, str], alpha: float) -> None:
        self.results, self.skipped, self.alpha = dict(results), dict(skipped), alpha
        first = next(iter(results.values()))
        frame = self.summary_frame().loc[list(results), _COLUMNS].rename(index=_SHORT_NAMES).rename_axis(None)
        setting = {**first.context, "Observations": first.nobs, "Intervals": f"{100 * (1 - alpha):.6g}%"}
        setting = {name: fact for name, fact in setting.items() if name not in ("Standardized", "Estimates")}
        parts = [Table.of_facts(setting), Table.of_frame(frame.astype(object).where(frame.notna(), None))]
        parts.append(Table.of_facts(_grouped({name: _statement(result) for name, result in results.items()})))
        if skipped:
            parts.append(Table.of_facts(_grouped({name: f"Does not apply. {why}" for name, why in skipped.items()})))
        notes = dict.fromkeys(note for result in results.values() for note in result.notes)
        super().__init__("Inference with many regressors", parts, list(notes))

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
        return frame.loc[[name for name in _SHORT_NAMES if name in rows]]


def _statement(result: HDResult) -> str:
    null = "" if isinstance(result, HDIntervalResult) else f"Null hypothesis: {result.null_hypothesis}. "
    return f"{null}Assumes {result.assumptions}."


def _grouped(statements: Mapping[str, str]) -> dict[str, str]:
    """Statements under their rows' labels. One that repeats refers to the first."""
    labels: dict[str, str] = {}
    facts = {}
    for name, text in statements.items():
        label = _SHORT_NAMES[name]
        facts[label] = text if labels.setdefault(text, label) == label else f'As for "{labels[text]}".'
    return facts
