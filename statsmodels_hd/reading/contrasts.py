"""Linear combinations Rβ of a model's coefficients, and the design in which they are coefficients themselves.

Any R of full row rank splits Xβ into XR⁺(Rβ) and XN(N'β), with N a basis of its null space. The first part is the
tested block, and the second joins the controls. So every test of a block is a test of a linear hypothesis too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy import linalg, sparse

from ..geometry.block import Block
from ..geometry.rank import column_norms, norm
from ..question.design import Design, not_estimable
from ..shared.memory import require
from ..shared.messages import NotApplicableError, Notes, QuietNotes, listing
from ..shared.types import FloatArray, Selection
from .columns import Columns
from .request import Request

# A difference has cancelled if it is below this share of its terms.
_CANCELLED = 1e-9
# Rows with a larger condition number give tested columns that are too nearly collinear to tell apart.
_PARALLEL = 1e4


class Contrasts(NamedTuple):
    """The hypothesis matrix @ β = values, with a label for each row."""

    labels: pd.Index
    matrix: FloatArray
    values: FloatArray

    def take(self, rows: Any) -> "Contrasts":
        return Contrasts(self.labels[rows], self.matrix[rows], self.values[rows])


def read_contrasts(request: Request, r_matrix: Any, **others: object) -> Contrasts:
    """As `t_test` takes them. `others` are the arguments that say in another way what is tested."""
    if given := [name for name, value in others.items() if value is not None]:
        raise ValueError(f"r_matrix and {given[0]} cannot be combined: r_matrix says what is tested, within the model.")
    names = [str(name) for name in request.fit.names]
    if isinstance(r_matrix, pd.Series):
        r_matrix = r_matrix.to_frame().T
    labels = None
    if isinstance(r_matrix, pd.DataFrame):
        labels = None if isinstance(r_matrix.index, pd.RangeIndex) else r_matrix.index
        if not isinstance(r_matrix.columns, pd.RangeIndex):
            request.model.find(list(r_matrix.columns), "r_matrix")
            r_matrix = r_matrix.reindex(columns=request.fit.names, fill_value=0)
        r_matrix = r_matrix.to_numpy(dtype=float)
    try:
        found = patsy.DesignInfo(names).linear_constraint(r_matrix.toarray() if sparse.issparse(r_matrix) else r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"r_matrix cannot be read: {error}\nGive text such as 'a - b, a + c = 1', or a matrix with a column for "
            f"each of the model's {len(names)} coefficients: {listing(names)}."
        ) from None
    matrix, values = np.asarray(found.coefs), np.asarray(found.constants)[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise ValueError("Each row of r_matrix must be finite, and involve some coefficient.")
    return Contrasts(pd.Index([_label(row, names) for row in matrix]) if labels is None else labels, matrix, values)


def _label(row: FloatArray, names: list[str]) -> str:
    terms = (
        f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):.6g} * '}{name}"
        for w, name in zip(row, names, strict=True)
        if w
    )
    return " ".join(terms).removeprefix("+ ")


def _independent(contrasts: Contrasts, lengths: FloatArray, names: pd.Index) -> Contrasts:
    """The same hypothesis in rows that are clearly independent, for columns of these lengths.

    They are the user's own, unless the columns' units make those nearly parallel. Then they are the reduced ones.
    """
    rows, reduced = _row_reduced(np.column_stack([contrasts.matrix, contrasts.values]), lengths)
    scaled = contrasts.matrix[rows] / lengths
    if np.linalg.cond(scaled / np.linalg.norm(scaled, axis=1)[:, None]) < _PARALLEL:
        return contrasts.take(rows)
    labels = pd.Index([_label(row, list(map(str, names))) for row in reduced[:, :-1]])
    return Contrasts(labels, reduced[:, :-1], reduced[:, -1])


def _row_reduced(equations: FloatArray, lengths: FloatArray) -> tuple[list[int], FloatArray]:
    """The rows that those before them do not imply, and those rows after Gauss-Jordan elimination.

    An entry counts as zero if it has cancelled, and not because it is small, so that units do not matter.
    """
    equations, rows = equations.copy(), []
    for at, row in enumerate(equations):
        if not row[:-1].any():
            if row[-1]:
                raise ValueError("The rows of r_matrix contradict each other, so that no coefficients satisfy them.")
            continue
        rows.append(at)
        pivot = np.argmax(np.abs(row[:-1]) / lengths)
        others = np.setdiff1d(np.flatnonzero(equations[:, pivot]), at)
        removed = np.outer(equations[others, pivot] / row[pivot], row)
        left = equations[others] - removed
        equations[others] = left * (np.abs(left) > _CANCELLED * np.abs(removed))
    return rows, equations[rows]


def design_of(request: Request, contrasts: Contrasts) -> Design:
    """The linear design whose tested coefficients are these combinations, less any that the others imply."""
    fit, involved = request.fit, np.flatnonzero(contrasts.matrix.any(axis=0))
    require(6 * fit.nobs * len(involved), f"Combinations of {len(involved)} columns", "Involve fewer in r_matrix.")
    columns = np.asarray(fit.exog[:, involved], dtype=float)
    lengths = np.array([norm(column) or 1.0 for column in columns.T])
    stated = _independent(contrasts._replace(matrix=contrasts.matrix[:, involved]), lengths, fit.names[involved])
    sizes = np.linalg.norm(stated.matrix / lengths, axis=1)
    scaled = stated.matrix / lengths / sizes[:, None]
    inverse = np.linalg.pinv(scaled)
    block, free = (columns / lengths @ part for part in (inverse, linalg.null_space(scaled)))
    # Where aliased columns cancel, what is left is rounding error.
    block, free = block * (column_norms(block) > 1e-12 * column_norms(inverse)), free[:, column_norms(free) > 1e-12]
    tested = Columns(Block(block / sizes), stated.labels, owner="r_matrix")
    rest = Columns(Block(free), pd.Index([f"free combination {at + 1}" for at in range(free.shape[1])]))
    request.implied_intercept = False  # The columns that add up to it may be tested.
    design = request.linear_design(tested, request.split_at(involved)[1], also_kept=rest)
    geometry = design.decompose()
    identified = geometry.kept.copy()
    if geometry.ncols and geometry.rank < geometry.ncols:
        identified[geometry.kept] = geometry.coefficients.identified
    if not identified.all():
        raise not_estimable(design.names[~identified])
    hypothesis = listing(
        [f"{label} = {value:g}" for label, value in zip(contrasts.labels, contrasts.values, strict=True)], 4
    )
    return replace(design.at(stated.values), hypothesis=hypothesis)


def combinations_of(request: Request, contrasts: Contrasts, at_estimates: bool = False) -> tuple[Design, FloatArray]:
    """The design that tests the columns involved, and the combinations' weights on those.

    Its null values are zero, or the fit's own estimates.
    """
    involved = np.flatnonzero(contrasts.matrix.any(axis=0))
    request.implied_intercept = False
    value = request.fit.estimates[involved] if at_estimates else 0
    design = request.design(request.model.take(involved), request.split_at(involved)[1], value=value)
    return design, contrasts.matrix[:, involved]


def one_at_a_time(request: Request, terms: Selection, controls: Selection) -> Contrasts:
    """The selected coefficients, each as a combination."""
    positions = request.split(terms, controls)[0].positions
    if positions is None or request.added:
        raise NotApplicableError(
            "After a nonlinear model, coef_ci takes the fit's own coefficients. Fit those of add too."
        )
    rows = 1.0 * (positions[:, None] == np.arange(len(request.fit.names)))
    return Contrasts(request.fit.names[positions], rows, np.zeros(len(rows)))


def candidates_of(request: Request, contrasts: Contrasts, lenient: bool) -> Iterator[Callable[..., Design] | None]:
    """For each combination, the null design at any value of it. If `lenient`, one that is not estimable gives None."""
    for row in range(len(contrasts.labels)):
        try:
            design = design_of(request, contrasts.take([row])._replace(values=np.zeros(1)))
            design.dependence.checks.check_block(design.decompose(), design.names, design.notes)
        except NotApplicableError:
            if not lenient or len(contrasts.labels) == 1:
                raise
            yield None
        else:
            yield partial(_at, request, design)


def _at(request: Request, design: Design, value: float, quiet: bool = False) -> Design:
    notes = (QuietNotes if quiet else Notes)(design.notes)
    return request.fit.linearized(replace(design.at(np.array([value])), notes=notes), False)
