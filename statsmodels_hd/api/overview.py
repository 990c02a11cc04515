"""Tables of many results: every method that applies to a fit, and several fits side by side."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..reading.adapters import read_fit
from ..reading.columns import as_list
from ..reading.declared import Declared
from ..reading.fit import Fit
from ..reading.outside import read_block
from ..reading.request import Request
from ..results.base import HDResult
from ..results.cells import Style
from ..results.overview import HDSummary
from ..results.side_by_side import SideBySide
from ..shared.arguments import check_alpha, check_choice, check_count, check_flag
from ..shared.memory import MemoryLimitError
from ..shared.messages import NotApplicableError, holding_warnings, listing, warn
from ..shared.progress import Progress
from ..shared.types import BlockLike, Fitted, Seed, Selection
from . import intervals, variance
from .coefficients import hd_global_test
from .effects import coef_ci
from .entry import method_of_fits


@method_of_fits()
def hd_summary(
    results: Fitted,
    alpha: float = 0.05,
    *,
    terms: Selection = None,
    controls: Selection = None,
    add: BlockLike | None = None,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    dependence: Declared | None = None,
    progress: bool | None = None,
) -> HDSummary:
    """The global test, the tests of equal variance and the intervals in one table, each with its defaults.

    What does not apply to the fit is listed with the reason. The tests of equal variance always use the residuals of
    the fit itself.

    Parameters
    ----------
    alpha : float
        One minus the confidence level of the intervals.

    Returns
    -------
    HDSummary
    """
    fit = read_fit(results)
    added = None if add is None else read_block(fit, add, "add")
    block = {"terms": terms, "controls": controls, "add": added}
    draws = {"n_resamples": n_resamples, "rng": rng}
    level = {"alpha": check_alpha(alpha)}
    calls: list[tuple[Callable[..., HDResult], Mapping[str, object]]] = [
        (hd_global_test, block | draws),
        (variance.het_test_score, draws),
        (variance.het_test_cvt, draws),
        (variance.het_test_alrt, draws),
        (intervals.fve_ci, block | level),
        (intervals.snr_ci, block | level),
        (intervals.signal_strength_ci, block | level),
        (intervals.error_variance_ci, block | level),
        (intervals.norm_beta_ci, block | level),
    ]
    found, skipped, bar = {}, {}, Progress(len(calls), "methods")
    with holding_warnings() as doubts, bar.covering():
        for method, arguments in calls:
            try:
                found[method.__name__] = method(fit, **arguments)
            except (NotApplicableError, MemoryLimitError) as error:
                skipped[method.__name__] = str(error).replace(method.__name__, "It", 1)
            bar.advance(1)
    # Several methods have the same doubts, and each is worth hearing once.
    for doubt in doubts:
        warn(doubt)
    if not found:
        raise NotApplicableError(f"No method applies to this fit. {skipped['hd_global_test']}")
    for name, result in found.items():
        if add is not None and name.startswith("het_test"):
            result.notes.append("The tests of equal variance use the fit's residuals, without the added block.")
    return HDSummary(found, skipped, alpha)


Column: TypeAlias = Fitted | HDSummary | HDResult | Sequence[HDSummary | HDResult]


def summary_col(
    results: Mapping[Hashable, Column] | Sequence[Column],
    alpha: float | None = None,
    *,
    digits: int = 3,
    title: str = "",
    notes: bool = True,
    terms: Selection = None,
    cell: str = "ci",
    stars: bool = False,
    exponentiate: bool = False,
) -> SideBySide:
    """Several models side by side, with a row for each test, size or coefficient.

    Parameters
    ----------
    results : dict
        For each column's heading: a fit, which stands for its `hd_summary`; or such a summary, the result of any
        method, or a list of those. The columns of a list are numbered.
    alpha : float, optional
        One minus the confidence level. By default it is the results' own if they agree, and otherwise 0.05.
    digits : int
        The number of significant digits. A figure gets more where its standard error would have fewer than two.
    title : str
        A line above the table.
    notes : bool
        Whether to mark and print the notes that bear on each figure.
    terms : optional
        Names or formula terms. A fit then stands for these rows of its `coef_ci`, as far as it has them.
    cell : {"ci", "se"}
        What stands under an estimate: its interval, or its standard error. One that has none keeps its set.
    stars : bool
        Mark the coefficients whose p-values are below 0.1, 0.05 and 0.01. The table says for which null values.
    exponentiate : bool
        Show the coefficients as ratios, such as of odds or hazards. A standard error is then that of the delta method.

    Returns
    -------
    SideBySide
        A statsmodels Summary, with ``as_text()``, ``as_html()``, ``as_latex()``, ``as_csv()`` and ``summary_frame()``.
    """
    columns, alpha = read_columns(results, alpha, terms, coefficients=terms is not None)
    style = Style(
        digits=check_count(digits, "digits"),
        cell=check_choice(cell, "cell", ("ci", "se")),
        stars=check_flag(stars, "stars"),
        exponentiate=check_flag(exponentiate, "exponentiate"),
    )
    return SideBySide(columns, alpha, style.digits, str(title), check_flag(notes, "notes"), style)


def read_columns(
    results: Any, alpha: float | None, terms: Selection, coefficients: bool
) -> tuple[dict[Hashable, list[Any]], float]:
    """The results under each heading, and their level. A fit stands for its `coefficients`, or else for its summary."""
    if isinstance(results, list | tuple):
        results = {f"({number})": column for number, column in enumerate(results, 1)}
    if not isinstance(results, Mapping) or not results:
        raise TypeError("results must be a dict from each column's heading to a fit or a result, and not be empty.")
    wanted, fits = None if terms is None else as_list(terms), []

    def of_fit(fit: Fit) -> list[Any]:
        if not coefficients:
            return list(hd_summary(fit).results.values())
        own = None if wanted is None else Request(fit).model.lookup(wanted, "terms")
        fits.append(own)
        chosen = None if own is None else np.isin(np.arange(len(fit.names)), own[0])
        return [] if chosen is not None and not chosen.any() else [coef_ci(fit, alpha or 0.05, terms=chosen)]

    columns = {name: _results_in(column, name, of_fit) for name, column in results.items()}
    if fits and (unknown := [item for item in wanted or () if all(item in own[1] for own in fits if own)]):
        raise ValueError(f"terms names {listing([repr(item) for item in unknown])}, which none of the fits has.")
    levels = {part.alpha for parts in columns.values() for part in parts if part.effect is not None}
    return columns, check_alpha((levels.pop() if len(levels) == 1 else 0.05) if alpha is None else alpha)


def _results_in(column: Column, name: Hashable, of_fit: Callable[[Fit], list[Any]]) -> list[Any]:
    if isinstance(column, list | tuple):
        return [result for part in column for result in _results_in(part, name, of_fit)]
    if isinstance(column, HDResult):
        return [column]
    if isinstance(column, pd.DataFrame):
        raise TypeError(f"The column {name!r} is a DataFrame, which has its own to_latex() and to_html().")
    if isinstance(column, HDSummary):
        return list(column.results.values())
    return of_fit(read_fit(column, f"The column {name!r}"))
