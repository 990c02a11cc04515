"""The data that a model was made from, checked against the fit: statsmodels keeps only a reference to them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from ..models.formula import Side
from ..models.terms import parse
from ..models.variables import Variables, is_labelled, is_table, to_pandas
from ..shared.messages import listing
from ..shared.types import IntArray
from .alignment import match_rows
from .fit import Fit


def model_data(fit: Fit, argument: str) -> tuple[Variables, IntArray]:
    """All rows of the model's data, and for each row of the model its position in them."""
    source = fit.source
    if not is_table(to_pandas(source)):
        raise ValueError(
            f"{argument} names columns of the model's data, but the model was fitted on plain arrays. Pass the "
            "values themselves."
        )
    variables = Variables.of(source)
    way_out = f"Fit the model again, or pass the values of {argument} themselves."
    try:
        rows = match_rows(fit, variables.frame.shape, "the data", variables.frame if is_labelled(source) else None)
    except ValueError as error:
        raise ValueError(f"The rows of the model's data have changed since the fit. {way_out}") from error
    rows = np.arange(len(variables.frame)) if rows is None else rows
    for then, now in _then_and_now(fit, variables):
        before, after = then.to_numpy(dtype=float), now.reindex(columns=then.columns).to_numpy(dtype=float)[rows]
        same = np.isclose(
            after, before, rtol=0, atol=1e-9 * np.nanmax(np.abs(before), axis=0, initial=0.0), equal_nan=True
        )
        if not same.all():
            raise ValueError(
                f"The model's data have changed since the fit, in {listing(then.columns[~same.all(axis=0)])}, so their "
                f"rows may no longer be the fit's. {way_out}"
            )
    return variables, rows


def _then_and_now(fit: Fit, variables: Variables) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Each side of the model as it was fitted, and as the data give it now, as far as that can be told."""
    data, frame = fit.model.data, variables.frame
    stored = pd.DataFrame(data.orig_endog), pd.DataFrame(fit.model.exog, columns=data.orig_exog.columns)
    for side, then in enumerate(stored):
        now = None
        # The formula's own functions may be out of reach by now, and may fail in any way.
        with suppress(Exception):
            now = _evaluated(fit, variables, side)
        if now is None:
            then = then.loc[:, then.columns.isin(frame.columns) & bool(side or fit.formula)]
            now = frame[then.columns].apply(pd.to_numeric, errors="coerce").astype(float)
        yield then, now


def _evaluated(fit: Fit, variables: Variables, side: int) -> pd.DataFrame | None:
    if fit.formula is None:
        return None
    if fit.by_formulaic:
        return with_formulaic(fit.formula, variables, fit.namespace)[side]
    description = parse(fit.formula, variables.names, fit.taken)
    built = Side(description.rhs_termlist if side else description.lhs_termlist, variables, fit.namespace)
    return pd.DataFrame(built.build(variables), columns=built.names, copy=False)


def with_formulaic(
    formula: str, variables: Variables, namespace: dict[str, object]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[object, slice]]:
    """Both sides as statsmodels has formulaic build them, with NaN in the rows that it drops, and the terms' spans."""
    from statsmodels.formula._manager import FormulaManager

    manager, frame = FormulaManager("formulaic"), variables.frame.reset_index(drop=True)
    left, right = manager.get_matrices(formula, frame, eval_env=namespace, na_action="drop")
    return left.reindex(frame.index), right.reindex(frame.index), manager.spec.term_slices
