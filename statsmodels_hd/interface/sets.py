"""hd_set_test: many sets of columns in one call."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests, multitest_alias

from ..calibration.stages import STAGES
from ..coefficients import sets as scan
from ..coefficients.options import Options
from ..shared.arguments import check_alpha, check_choice, check_count, check_flag
from ..shared.messages import listing, plural, warn
from ..shared.progress import Progress
from ..shared.types import BoolArray, IntArray
from .question import Question
from .request import Request
from .selection import Catalog


def hd_set_test(
    results: Any,
    sets: Any,
    *,
    add: Any = None,
    controls: Any = None,
    method: str = "lan-wang-tsai",
    calibration: str = "auto",
    correction: str | None = "fdr_bh",
    alpha: float = 0.05,
    n_jobs: int = 1,
    standardize: bool = True,
    cells: Any = None,
    n_resamples: int | str = "auto",
    rng: Any = 0,
    min_size: int = 1,
    unknown: str = "skip",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each of many sets of columns, which may overlap, and adjust the p-values for their number.

    Each row agrees with the call of `hd_global_test` on that set: within its Monte Carlo error by default, and
    exactly for a whole number of draws or none.

    Parameters
    ----------
    results : statsmodels results
        Any fit that `hd_global_test` takes. As a method, this is the fit itself.
    sets : dict
        For each set's name, its members: names, formula terms or positions.
    add : DataFrame, array, sparse matrix, Dask array or str, optional
        The block that holds the members. The whole model is then the controls.
    controls : optional
        Without `add`, the members are columns of the model, and each set is tested given these controls and the
        intercept alone. By default it is tested given all the model's other columns, as with ``terms=``. A model with
        as many columns as rows does not allow that; there the default is the intercept, with a warning.
    method, calibration, standardize, cells, rng
        As for `hd_global_test`.
    n_resamples : int or "auto"
        "auto" stops drawing for a set once its p-value is clear, and follows the tail of the wild draws down to 1e-16.
        A number gives every set that many draws, from the same state of `rng`.
    correction : str or None
        A method of ``statsmodels.stats.multitest.multipletests``, applied to the sets that were tested.
    alpha : float
        The level of that correction.
    n_jobs : int
        The number of joblib workers, or -1 for all. Under ``joblib.parallel_config(backend="dask")`` they are those of
        the cluster. The results do not depend on it.
    min_size : int
        Sets with fewer members are not tested.
    unknown : {"skip", "drop"}
        For a set with members that are not in the data: skip the set, or drop those members and test the rest.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after two seconds.

    Returns
    -------
    DataFrame
        One row a set, in the order given: ``size`` (members found), ``n_tested`` (those that vary after the controls),
        ``statistic``, ``pvalue``, ``pvalue_adjusted``, ``reject``, ``note`` and ``n_resamples`` (the draws that it
        took). A set that was not tested has NaN figures,
        and its note says why. ``attrs`` holds the options and the notes common to all sets.

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm, statsmodels_hd
    >>> rng = np.random.default_rng(0)
    >>> genes = rng.normal(size=(80, 300))
    >>> fit = sm.OLS(genes[:, :10].sum(axis=1) + rng.normal(size=80), np.ones(80)).fit()
    >>> table = fit.hd_set_test({"first": range(20), "rest": range(20, 300), "typo": [999]}, add=genes)
    >>> table[["size", "reject", "note"]]
           size  reject                                note
    set
    first    20    True
    rest    280   False
    typo      0   False  Not tested: 1 unknown member: 999.
    """
    check_alpha(alpha)
    if correction is not None:
        check_choice(str(correction).lower(), "correction", multitest_alias)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    request = Request(results, add=add, cells=cells)
    request.refuse_with_add(controls=controls)
    question = Question.of(request, method, calibration, standardize, n_resamples, rng, scan=True)
    options = question.options
    check_choice(unknown, "unknown", ("skip", "drop"))
    found = _read_sets(sets, request.catalog, check_count(min_size, "min_size"), unknown)
    testable = [entry.members for entry in found.values() if entry.testable]

    bar = Progress(len(testable), "sets", progress if progress is None else check_flag(progress, "progress"))
    outcomes: list[scan.Outcome] = []
    for batch in scan.run(_batches(question, testable, controls, scan.count_workers(n_jobs)), options, n_jobs):
        outcomes += batch
        bar.advance(len(batch))
    for message in dict.fromkeys(message for outcome in outcomes for message in outcome.warnings):
        request.notes.warn(message)

    table = _table(found, iter(outcomes), correction, alpha)
    if table["pvalue"].isna().all():
        warn(f"No set could be tested. For the first: {table['note'].iloc[0]}")
    elif options.draws and correction is not None:
        _check_resolution(int(table["pvalue"].count()), options, alpha, request)
    table.attrs = {"method": method, "calibration": options.calibration, "correction": correction, "alpha": alpha}
    table.attrs["notes"] = list(request.notes)
    return table


@dataclass(frozen=True, eq=False)
class _Entry:
    members: IntArray
    testable: bool
    note: str


def _read_sets(sets: Any, catalog: Catalog, min_size: int, unknown: str) -> dict[Any, _Entry]:
    if not isinstance(sets, Mapping | pd.Series):
        raise TypeError(
            f"sets must be a dict from each set's name to its columns, not {type(sets).__name__}. For a list of sets, "
            "pass dict(enumerate(sets))."
        )
    if not len(sets):
        raise ValueError("sets is empty. Give a dict from each set's name to its columns.")
    entries = {}
    for name, selection in sets.items():
        if name in entries:
            raise ValueError(f"sets has the name {name!r} twice. Give each set one entry that lists its columns.")
        members, absent = catalog.lookup(selection, f"The set {name!r}")
        lost = f"{plural(len(absent), 'unknown member')}: {listing(absent)}"
        if absent and (unknown == "skip" or not len(members)):
            way_out = " unknown='drop' tests the rest." if len(members) else ""
            entries[name] = _Entry(members, False, f"Not tested: {lost}.{way_out}")
        elif len(members) < min_size:
            entries[name] = _Entry(members, False, f"Not tested: too few members ({len(members)}, of {min_size}).")
        else:
            entries[name] = _Entry(members, True, f"Left out {lost}." if absent else "")
    return entries


def _batches(question: Question, sets: list[IntArray], controls: Any, workers: int) -> Iterable[scan.Batch]:
    request = question.request
    kept = _common_controls(request, controls)
    if kept is None:
        designs = (question.design(*request.split_at(members)) for members in sets)
        return (scan.Batch(design, [np.arange(len(design.names))]) for design in designs)
    if not request.added:
        sets = [members[~request.stand_in_references[members]] for members in sets]
    design = scan.common_design(question.design(request.candidates, kept), question.options)
    request.notes[:] = design.notes
    return scan.batches(design, sets, question.options, workers)


def _common_controls(request: Request, controls: Any) -> BoolArray | None:
    """The model's columns that every set is tested against, or None if each has all the others."""
    if request.added:
        return np.ones(len(request.fit.names), dtype=bool)
    if controls is None:
        if len(request.fit.names) < request.fit.nobs:
            return None
        request.notes.warn(
            "The model has too many columns for a set to be tested given all the others, so each is tested given the "
            "intercept alone. Name the controls to keep in controls=, or pass controls=[] to accept this."
        )
    return request.intercept.columns | request.mask(controls, "controls")


def _table(
    found: dict[Any, _Entry], outcomes: Iterator[scan.Outcome], correction: str | None, alpha: float
) -> pd.DataFrame:
    rows = []
    for entry in found.values():
        outcome = next(outcomes) if entry.testable else scan.Outcome()
        note = " ".join([entry.note, *outcome.notes]).strip()
        rows.append(
            (len(entry.members), outcome.n_tested, outcome.statistic, outcome.pvalue, note, outcome.n_resamples)
        )
    index = pd.Index(list(found), name="set", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["size", "n_tested", "statistic", "pvalue", "note", "n_resamples"])
    adjusted, tested = table["pvalue"].to_numpy(copy=True), table["pvalue"].notna().to_numpy()
    reject = adjusted <= alpha
    if correction is not None and tested.any():
        reject[tested], adjusted[tested] = multipletests(adjusted[tested], alpha, correction)[:2]
    table.insert(4, "pvalue_adjusted", adjusted)
    table.insert(5, "reject", reject)
    return table


def _check_resolution(count: int, options: Options, alpha: float, request: Request) -> None:
    draws = options.n_resamples or (STAGES[-1] if options.calibration == "permutation" else math.inf)
    if count / (draws + 1) > alpha:
        request.notes.warn(
            f"With {draws} draws no p-value can be below {1 / (draws + 1):.2g}, so one strong set among {count} cannot "
            f"survive the correction. Raise n_resamples to {count / alpha:.0f} or more."
        )
