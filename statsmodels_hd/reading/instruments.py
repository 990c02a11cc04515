"""The arguments of `iv_ci`: the endogenous regressor, and instruments that may be a factor of many levels."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.frames import to_pandas
from ..data.labels import Factor
from ..data.numeric import check_labels, is_numeric_dtype
from ..data.terms import mentioned
from ..geometry.absorbed import residualizer_of
from ..geometry.block import Block, as_piece
from ..geometry.effects import Effects, dummies
from ..geometry.projection import Projection
from ..question.design import PROJECTION
from ..question.instrumented import Instrumented
from ..question.models import NullModel
from ..shared.messages import listing
from ..shared.types import BlockLike, IntArray, Selection
from .columns import Columns
from .fit import Fit
from .outside import read_block
from .request import Request


def read_instrumented(request: Request, endogenous: Selection, instruments: BlockLike | Columns | None) -> Instrumented:
    fit = request.fit
    endogenous = fit.endogenous if endogenous is None else endogenous
    if instruments is None and fit.instruments is not None:
        instruments = Columns(Block(fit.instruments.to_numpy(dtype=float)), fit.instruments.columns)
    if endogenous is None or instruments is None:
        raise TypeError("iv_ci needs the endogenous regressor and its instruments, as in iv_ci('educ', 'near + age').")
    found = request.model.find(endogenous, "endogenous")
    if len(found) != 1 or len(fit.endogenous or found) != 1:
        raise ValueError(f"iv_ci takes one endogenous regressor, and has {max(len(found), len(fit.endogenous or ()))}.")
    _warn_of_endogenous_controls(request, found[0])
    kept = request.split_at(found)[1]
    has_level = bool(request.has_level or request.implied_intercept or (kept & request.constant).any())
    columns, codes = _read(fit, instruments, has_level)
    design = replace(request.design(columns, kept), model=NullModel())
    if codes is not None and (fit.whitener is None or fit.whitener.ndim == 1) and design.controls.has_level:
        root = np.ones(fit.nobs) if fit.whitener is None else fit.whitener
        effects = Effects([codes, *(factor.codes for factor in fit.factors.values())], root)
        others = as_piece(fit.exog[:, kept & ~request.constant], fit.whitener)
        if (whole := residualizer_of(others, root, None, effects)).factors:
            design.geometries[PROJECTION] = Projection(design.block, design.controls, whole)
    return Instrumented(design, str(fit.names[found[0]]), as_piece(fit.exog[:, found], fit.whitener)[:, 0])


def _warn_of_endogenous_controls(request: Request, position: int) -> None:
    """Its square, its interactions and the other levels of its factor are as endogenous as the regressor is."""
    fit = request.fit
    sources = {column: _variables(term, fit) for term, columns in fit.terms.items() for column in columns}
    own = sources.pop(fit.names[position], {fit.names[position]})
    if own and (built := [column for column, names in sources.items() if own <= names]):
        request.notes.warn(
            f"The controls {listing(built)} are built from the same variables as {fit.names[position]}, and are taken "
            "as exogenous. If they are endogenous too, the set is not valid. Fit a model without them."
        )


def _variables(term: str, fit: Fit) -> set[Hashable]:
    """Where the fit has not kept its data, they are told from functions and modules by what follows them."""
    known = re.findall(r"\w+\b(?![.(])", term) if fit.rows.columns is None else fit.rows.columns
    return {name for name in mentioned(term) if name in known}


def _read(fit: Fit, instruments: BlockLike | Columns, has_level: bool) -> tuple[Columns, IntArray | None]:
    """The block, and its codes if it is one factor. The dummies of such a factor are never dense."""
    if (labels := _labels(fit, instruments)) is not None:
        codes, levels = Factor.of(labels)
        first = int(has_level)  # Without an intercept among the controls, no level is a reference.
        names = pd.Index([f"{labels.name}[{'T.' * first}{level}]" for level in levels[first:]])
        return Columns(Block(dummies(codes, np.ones(len(codes)))[:, first:]), names, owner="instruments"), codes
    columns = read_block(fit, instruments, "instruments")
    block = columns.block
    if sparse.issparse(block.data):
        entries = sparse.csr_array(block.data, copy=True)[slice(None) if block.rows is None else block.rows]
        entries.eliminate_zeros()
        if np.diff(entries.indptr).max() == 1 and (entries.data == 1).all():
            return columns, np.unique(entries @ np.arange(1, entries.shape[1] + 1), return_inverse=True)[1]
    return columns, None


def _labels(fit: Fit, instruments: BlockLike | Columns) -> pd.Series | None:
    """The labels of one factor: C(name), or a column of categories or text."""
    if isinstance(instruments, str):
        term = re.fullmatch(r"\s*(?:C\((\w+)\)|(\w+))\s*", instruments)
        if term is None or fit.rows.columns is None or (name := term[1] or term[2]) not in fit.rows.columns:
            return None
        column, categorical = fit.variables(name, "instruments").iloc[:, 0], term[1] is not None
    elif isinstance(to_pandas(instruments), pd.Series | pd.Categorical):
        column, categorical = fit.variables(instruments, "instruments", "value").iloc[:, 0], False
    else:
        return None
    if not categorical and (is_numeric_dtype(column.dtype) or pd.api.types.infer_dtype(column) not in _LABELS):
        return None
    if not categorical:
        check_labels(column, named=True)
    return column


_LABELS = ("string", "categorical")
