"""hd_set_test: many sets of columns in one call."""

import pandas as pd
from statsmodels.stats.multitest import multitest_alias

from ..coefficients import sets as scan
from ..coefficients.set_table import set_table
from ..reading.sets import common_controls, read_sets
from ..shared.arguments import check_alpha, check_choice, check_count, check_flag
from ..shared.progress import Progress
from ..shared.types import BlockLike, CellsLike, Fitted, Seed, Selection, SetsLike
from ..shared.workers import count_workers
from .docstrings import TESTS, documented
from .options import read_test


@documented(TESTS)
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
    unknown: str = "skip",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each of many sets of columns, which may overlap, and adjust the p-values for their number.

    Each row agrees with the call of `hd_global_test` on that set: within its Monte Carlo error by default, and
    exactly for a whole number of draws or none.

    Parameters
    ----------
    sets : dict
        For each set's name, its members: names, formula terms or positions.
    add : DataFrame, array, sparse matrix, Dask array or str, optional
        The block that holds the members. The whole model is then the controls.
    controls : optional
        Without `add`, the members are columns of the model, and each set is tested given these controls and the
        intercept alone. By default it is tested given all the model's other columns, as with ``terms=``. A model with
        as many columns as rows does not allow that; there the default is the intercept, with a warning.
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
    if correction is not None:
        check_choice(str(correction).lower(), "correction", multitest_alias)
    check_choice(unknown, "unknown", ("skip", "drop"))
    workers = count_workers(n_jobs)
    request, options = read_test(results, add, cells, method, calibration, standardize, n_resamples, rng, scan=True)
    request.refuse_with_add(controls=controls)
    found = read_sets(sets, request.candidates, check_count(min_size, "min_size"), unknown)
    testable = [members.positions for members in found.values() if members.testable]
    bar = Progress(len(testable), "sets", progress if progress is None else check_flag(progress, "progress"))
    if (kept := common_controls(request, controls)) is None:
        batches = scan.singly(request.design(*request.split_at(members)) for members in testable)
    else:
        testable = [members[~request.stand_ins[members]] for members in testable]
        design = scan.common_design(request.design(request.candidates, kept), options)
        request.notes[:] = design.notes
        batches = scan.batches(design, testable, options, workers)
    return set_table(found, scan.outcomes(batches, options, n_jobs, bar), options, correction, alpha, request.notes)
