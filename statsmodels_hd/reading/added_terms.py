"""The columns that a formula adds to a model: those that its terms would have in the larger model."""

from collections import ChainMap
from contextlib import suppress

import numpy as np
import pandas as pd
import patsy

from ..data.formula import Side, caller_namespace
from ..data.frames import Variables
from ..data.terms import ColumnFactor, mentioned, parse
from ..shared.messages import suggestion
from ..shared.types import IntArray
from .fit import Fit

Terms = tuple[pd.DataFrame, dict[str, list[str]]]


def added_terms(fit: Fit, formula: str, argument: str, *, with_model: bool) -> Terms:
    """The columns on the fit's rows, and those of each term. Unless `with_model`, they are coded by themselves."""
    variables, rows = fit.source.variables(argument)
    as_fitted = len(variables.frame) == len(fit.rows.kept) and (rows == np.flatnonzero(fit.rows.kept)).all()
    lost = f" {fit.source.partial}".rstrip()

    def evaluate(data: Variables, wanted: IntArray) -> Terms:
        found = _by_formulaic(fit, formula, data, with_model) if fit.source.by_formulaic else None
        try:
            # formulaic drops whole rows, and patsy can tell which column has the gap.
            if found is None or found[0].iloc[wanted].isna().any(axis=None):
                found = _by_patsy(fit, formula, data, argument, with_model)
        except patsy.PatsyError as error:
            if found is None:
                unknown = getattr(error.__cause__, "name", None)
                hint = suggestion(unknown, data.names) if unknown else ""
                message = f"{argument} cannot be evaluated on the model's data: {error.message}.{hint}{lost}"
                raise ValueError(message) from error
        return found[0].iloc[wanted], found[1]

    columns, terms = evaluate(variables, fit.on_rows(rows))
    if lost or not as_fitted:
        shuffle = np.random.default_rng(0).permutation(len(variables.frame))
        shuffled = evaluate(variables.take(shuffle), np.argsort(shuffle)[fit.on_rows(rows)])[0]
        if not np.allclose(shuffled, columns, atol=1e-10, equal_nan=True):
            raise ValueError(
                f"{argument} depends on the order of the rows, and the model's data no longer have the rows that it "
                f"was given, in their order. Fit the model again from a formula, or pass the values of {argument}."
                + lost
            )
    return columns, terms


def _by_patsy(fit: Fit, formula: str, variables: Variables, argument: str, with_model: bool) -> Terms:
    # Here `.` means the columns that the model does not use.
    description = parse(
        formula, variables.names, {*mentioned(fit.source.formula or ""), *fit.names, *fit.terms, *fit.source.taken}
    )
    if description.lhs_termlist:
        raise ValueError(f"{argument} takes a formula's right-hand side only, as in 'x1 + C(site)'.")
    added = dict.fromkeys(term for term in description.rhs_termlist if term.factors)
    together = dict.fromkeys([*_model_terms(fit, variables), *added] if with_model else description.rhs_termlist)
    side = Side(list(together), variables, ChainMap(caller_namespace(), fit.source.namespace))
    own = side.positions(added)
    return pd.DataFrame(side.build(variables)[:, own], columns=[side.names[at] for at in own]), side.term_columns


def _model_terms(fit: Fit, variables: Variables) -> list[patsy.Term]:
    if fit.source.formula is not None and not fit.source.by_formulaic:
        return parse(fit.source.formula, variables.names, fit.source.taken).rhs_termlist
    plain = [patsy.Term([ColumnFactor(name)]) for name in [*fit.names, *fit.terms] if name in variables.names]
    return [patsy.INTERCEPT] * bool(fit.model.k_constant or fit.factors) + plain


def _by_formulaic(fit: Fit, formula: str, variables: Variables, with_model: bool) -> Terms | None:
    """None for what only patsy reads, such as `.`."""
    import formulaic

    model = str(fit.source.formula) if with_model else f"{str(fit.source.formula).partition('~')[0]} ~ 1"
    with suppress(formulaic.errors.FormulaicError, RecursionError, SyntaxError, ValueError):
        added = [term for term in formulaic.Formula(formula) if term != "1"]
        _, right, spans = fit.source.with_formulaic(f"{model} + ({formula})", variables, dict(caller_namespace()))
        terms = {str(term): list(right.columns[span]) for term, span in spans.items() if term in added}
        return right[[name for names in terms.values() for name in names]], terms
    return None
