"""Absorbed factors as controls, as the block that is tested, or as the terms whose variances are measured."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.labels import largest_first
from ..geometry import absorbed
from ..geometry.block import Block, as_piece
from ..geometry.effects import Effects, dummies
from ..geometry.rank import norm, precision_of
from ..geometry.residualizer import Residualizer
from ..question.panel import Panel
from ..shared.memory import require
from ..shared.messages import NotApplicableError, Notes
from ..shared.types import FloatArray, IntArray, Selection
from .columns import Columns, as_list
from .fit import Fit


def residualizer(fit: Fit, columns: FloatArray, has_level: bool, factors: Sequence[Hashable]) -> Residualizer:
    """The residual maker of some columns, which are not yet whitened, and of some of the absorbed factors."""
    whitened = as_piece(columns, fit.whitener)
    level = as_piece(np.ones((fit.nobs, 1)), fit.whitener)[:, 0] if has_level else None
    errors = None if fit.whitener is None else precision_of(columns) * np.array([norm(column) for column in whitened.T])
    effects = fit.effects([name for name in largest_first(fit.factors) if name in factors]) if factors else None
    return absorbed.residualizer_of(whitened, level, errors, effects)


def _coded(fit: Fit, name: Hashable) -> sparse.csr_array:
    return dummies(fit.factors[name][0], np.ones(fit.nobs))[:, 1:]


def separate(fit: Fit, selection: Selection) -> tuple[list[Hashable], Selection]:
    """The absorbed factors that a selection names, also as C(name), and the rest of it."""
    if not fit.factors or selection is None or isinstance(selection, slice):
        return [], selection
    known = {f"C({name})": name for name in fit.factors} | {name: name for name in fit.factors}
    items = as_list(selection)
    named = [known[item] for item in items if isinstance(item, str) and item in known]
    return (
        (list(dict.fromkeys(named)), [item for item in items if not (isinstance(item, str) and item in known)])
        if named
        else ([], selection)
    )


def with_factors(fit: Fit, columns: Columns, factors: list[Hashable]) -> Columns:
    """The factors' dummies against their first levels, and then the columns."""
    names = [f"{name}[T.{level}]" for name in factors for level in fit.factors[name][1][1:].tolist()]
    block = sparse.hstack([*(_coded(fit, name) for name in factors), sparse.csr_array(columns.block.dense())], "csr")
    return Columns(Block(block), pd.Index([*names, *columns.names]), factors=tuple(factors))


def read_panel(fit: Fit, model: Columns, terms: Selection, notes: Notes) -> Panel:
    """The whole model as sparse equations, and the coefficients of each term.

    The rows are sorted by their values, so that seeded probes meet the same rows in whatever order they came.
    """
    if fit.whitener is not None and fit.whitener.ndim == 2:
        raise NotApplicableError("variance_components is defined for linear models with independent rows: OLS and WLS.")
    items = as_list(terms)
    if not items:
        raise ValueError("terms is empty. Name one or more absorbed factors or formula terms.")
    if not fit.factors and not fit.model.k_constant:
        raise NotApplicableError("variance_components needs a model with an intercept or with absorbed effects.")
    names, varying = largest_first(fit.factors), np.ptp(fit.exog, axis=0) > 0
    require(fit.nobs * (50 + 6 * varying.sum() + 12 * len(items) ** 2), "The leave-out estimates", "Use fewer rows.")
    codes, columns = [fit.factors[name].codes for name in names], np.asarray(fit.exog[:, varying], dtype=float)
    root = np.ones(fit.nobs) if fit.whitener is None else fit.whitener
    rows = np.lexsort([root, *columns.T[::-1], *codes[::-1], fit.endog])
    effects = Effects([each[rows] for each in codes] or [np.zeros(fit.nobs, dtype=int)], root[rows], columns[rows])
    positions: dict[Hashable, IntArray] = {}
    for item in items:
        if named := separate(fit, [item])[0]:
            positions[named[0]] = effects.spans[names.index(named[0])]
            continue
        own = model.find([item], "terms")
        if not varying[own].any():
            raise ValueError(f"terms names {item!r}, which is constant and so has no variance.")
        positions[item] = effects.spans[-1][np.cumsum(varying)[own[varying[own]]] - 1]
    factors = {name: each[rows] for name, each in zip(names, codes, strict=True)}
    return Panel(
        fit.response,
        (fit.endog * root)[rows],
        effects,
        factors,
        positions,
        fit.row_labels[rows],
        fit.dependence.on_rows(rows),
        notes,
    )
