"""hd_set_test: many sets of columns in one call."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..coefficients import sets as scan
from ..coefficients.competitive import check_competitive, competitive_outcomes
from ..coefficients.corrections import check_correction
from ..coefficients.set_table import set_table, with_direction
from ..reading.declared import Declared
from ..reading.sets import common_controls, read_sets, read_weights
from ..shared.arguments import check_alpha, check_choice
from ..shared.progress import Progress
from ..shared.types import BlockLike, CellsLike, CoefficientsLike, Fitted, Seed, Selection, SetsLike
from ..shared.workers import count_workers
from .docstrings import SCANS, TESTS
from .entry import method_of_fits
from .options import check_missing, read_test


@method_of_fits(TESTS, SCANS)
def hd_set_test(
    results: Fitted,
    sets: SetsLike,
    *,
    add: BlockLike | None = None,
    controls: Selection = None,
    method: str = "lan-wang-tsai",
    calibration: str = "auto",
    correction: str | None = "fdr_bh",
    alpha: float = 0.05,
    n_jobs: int = 1,
    standardize: bool = True,
    cells: CellsLike = None,
    n_resamples: int | str = "auto",
    rng: Seed = 0,
    min_size: int = 1,
    max_size: int | None = None,
    unknown: str = "skip",
    progress: bool | None = None,
    weights: CoefficientsLike | None = None,
    directional: float | str = False,
    missing: str = "skip",
    hypothesis: str = "self-contained",
    dependence: Declared | None = None,
) -> pd.DataFrame:
    """Test each of many sets of columns, which may overlap, and adjust the p-values for their number.

    Each row agrees with the call of `hd_global_test` on that set: within its Monte Carlo error by default, and
    exactly for a whole number of draws or none.

    Parameters
    ----------
    sets : dict, path or DataFrame
        For each set's name, its members: names, formula terms or positions. Or the path of a GMT file, or a long frame
        with a row for each set and member. In those two, a member is never a position.
    weights : array or Series, optional
        As for `hd_global_test`, with one for each column of the block. A Series needs only those that a set uses.
    add : DataFrame, array, sparse matrix, Dask array or str, optional
        The block that holds the members. The whole model is then the controls.
    controls : optional
        Without `add`, the members are columns of the model, and each set is tested given these controls and the
        intercept alone. By default it is tested given all the model's other columns, as with ``terms=``. A model with
        as many columns as rows does not allow that; there the default is the intercept, with a warning.
    n_resamples : int or "auto"
        "auto" stops drawing for a set once its p-value is clear, and follows the tail of the wild draws down to 1e-300.
        A number gives every set that many draws, from the same state of `rng`.
    n_jobs : int
        The number of joblib workers, or -1 for all. Under ``joblib.parallel_config(backend="dask")`` they are those of
        the cluster. The results do not depend on it.
    min_size, max_size : int
        Sets with fewer or more members in the data are not tested.
    unknown : {"skip", "drop"}
        For a set with members that are not in the data: skip the set, or drop those members and test the rest.
    hypothesis : {"self-contained", "competitive"}
        "self-contained" asks whether a set explains anything. "competitive" asks whether its columns are more
        associated in one direction than the block's others, allowing for the correlation within it (camera). It makes
        no draws, and adds the columns ``direction`` ("up" or "down") and ``correlation``.

    Returns
    -------
    DataFrame
        One row a set, in the order given: ``size`` (members found), ``n_tested`` (those that vary after the controls),
        ``statistic``, ``pvalue``, ``pvalue_adjusted``, ``reject``, ``note`` and ``n_resamples`` (the draws that it
        took). A set that was not tested, such as one with a missing value in a member, has NaN figures, and its note
        says why. ``attrs`` holds the options and the notes common to all sets.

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
    check_choice(unknown, "unknown", ("skip", "drop"))
    workers, missing = count_workers(n_jobs), check_missing(missing, scan=True)
    request, options = read_test(
        "hd_set_test", results, add, cells, method, calibration, standardize, n_resamples, rng, missing
    )
    options, direction = replace(options, far_tail=options.n_resamples is None).directed(directional)
    correction, columns = check_correction(correction, options), request.candidates
    request.refuse_with_add(controls=controls)
    competitive = check_choice(hypothesis, "hypothesis", ("self-contained", "competitive")) == "competitive"
    if competitive:
        check_competitive(options, correction, weighted=weights is not None or bool(directional))
        controls = [] if controls is None and not request.added else controls
    found = read_sets(sets, columns, min_size, max_size, unknown, request.notes)
    testable = [members.positions for members in found.values() if members.testable]
    used = np.unique(np.concatenate([np.empty(0, dtype=int), *testable]))
    weights = read_weights(weights, columns.names, used)
    emphasis = options.emphasis(weights, direction, len(columns.names))
    bar = Progress(len(testable), "sets")
    family = scan.Family.of(options, len(testable)) if correction == "maxt" else None
    if (kept := common_controls(request, controls)) is None:
        emphases = (emphasis and emphasis.take(members[~request.stand_ins[members]]) for members in testable)
        batches = scan.singly(
            request.design(*request.split_at(members), emphasis=own)
            for members, own in zip(testable, emphases, strict=True)
        )
    else:
        if request.stand_ins.any():
            testable = [members[~request.stand_ins[members]] for members in testable]
        design = request.design(columns, kept, emphasis=emphasis)
        if missing == "raise" and (bad := design.block.unwhitened().faults()[used]).any():
            raise design.unusable(used[bad][0])
        design = scan.common_design(design, options)
        request.notes[:] = design.notes
        if competitive:
            outcomes = competitive_outcomes(design, testable, options) if testable else []
            return with_direction(
                set_table(found, outcomes, options, None, correction, alpha, request.notes), found, outcomes
            )
        batches = scan.batches(design, testable, options, workers)
    outcomes = scan.outcomes(batches, options, family, n_jobs, bar)
    return set_table(found, outcomes, options, family, correction, alpha, request.notes)
