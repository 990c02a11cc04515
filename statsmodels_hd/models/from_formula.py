"""Making a model from a formula of any length."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from patsy import PatsyError

from ..data.formula import caller_namespace, sides
from ..data.frames import Labels, Variables, labels_of
from ..data.rows import Rows, are_names, read_variables
from ..shared.messages import listing, plural
from ..shared.types import Table
from .formula_data import FormulaData

_POSITION = "\0position"


class IndexMismatchError(PatsyError, ValueError):
    """A factor's rows are not those of the data."""


class FromFormula:
    """For a subclass of a statsmodels model."""

    # The arguments that have a value for each row, and may name columns of the data.
    _by_row: ClassVar[tuple[str, ...]] = ("absorb", "weights")

    @classmethod
    def from_formula(
        cls, formula: str, data: Table, subset: Any = None, drop_cols: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Make a model from a formula. See `statsmodels_hd.ols`."""
        if not isinstance(formula, str) or "~" not in formula:
            raise ValueError(f"formula must be a string with a response, as in 'y ~ x1 + x2', not {formula!r}.")
        if drop_cols is not None and len(drop_cols):
            raise ValueError("drop_cols is not supported. Remove the terms in the formula, as in 'y ~ . - x1'.")
        variables = Variables.of(data)
        if subset is not None:
            counted = variables.frame.copy(deep=False)
            counted[_POSITION] = np.arange(len(counted))
            variables = variables.take(counted.loc[subset][_POSITION].to_numpy())
        frame, taken, numbered = variables.frame, [], labels_of(data) is not Labels.OWN
        rows = Rows.of_frame(frame, Labels.NUMBERS if numbered else Labels.OWN)
        for name in cls._by_row:
            if (given := kwargs.get(name)) is not None:
                kwargs[name] = read_variables(given, rows, name)
                taken += list(kwargs[name].columns) * are_names(given, rows)
        try:
            left, right = sides(formula, variables, _namespace(kwargs.pop("eval_env", None)), taken)
            y, x = left.build(variables), right.build(variables)
        except PatsyError as error:
            if "Index mismatch" not in error.message:
                raise
            raise IndexMismatchError(
                f"{error.message}. A Series from outside the data must have their index, in their order: reindex it, "
                "or make it a column."
            ) from error
        if len(left.names) != 1:
            raise ValueError(
                f"The response must be one numeric column, and it gives {len(left.names)}: {listing(left.names)}. "
                "Convert a boolean or text response to numbers. For several responses, pass their frame to OLS."
            )
        dropped = np.asarray(np.isnan(y).any(axis=1) | np.isnan(x).any(axis=1))
        if dropped.any() and (kwargs.get("missing", "drop") != "drop" or dropped.all()):
            culprits = pd.Index(left.names + right.names)[np.isnan(np.hstack([y, x])).any(axis=0)]
            raise ValueError(
                f"There are missing values in {plural(int(dropped.sum()), 'row')} of {len(frame)} "
                f"({listing(frame.index[dropped])}), in the columns {listing(culprits)}. Impute them or leave those "
                "columns out; missing='drop' drops the rows."
            )
        if dropped.any():
            y, x = y[~dropped], x[~dropped]
        infinite = np.isinf(x).any(axis=0)
        if infinite.any():
            raise ValueError(f"There are infinite values in {listing(pd.Index(right.names)[infinite])}. Replace them.")
        index = frame.index[~dropped]
        endog, exog = pd.DataFrame(y, index, left.names), pd.DataFrame(x, index, right.names, copy=False)
        beside = {name: kwargs[name][~dropped] for name in cls._by_row if kwargs.get(name) is not None}
        kwargs |= beside | {"missing": kwargs.get("missing", "drop") if beside else "none"}
        model: Any = cls(endog, exog, *args, **kwargs)  # type: ignore[call-arg]
        dropped[np.flatnonzero(~dropped)[getattr(model.data, "missing_row_idx", [])]] = True
        stock, model.data = model.data, FormulaData.__new__(FormulaData)
        model.data.__dict__.update(
            stock.__dict__,
            formula=formula,
            frame=variables.stored(),
            namespace=left.namespace | right.namespace,
            side=right,
            taken=taken,
            numbered=numbered,
            term_columns=right.term_columns,
            missing_row_idx=np.flatnonzero(dropped).tolist(),
        )
        model.formula = formula
        return model


def _namespace(eval_env: Any) -> Mapping[str, Any]:
    if eval_env is None or isinstance(eval_env, int):
        return {} if eval_env == -1 else caller_namespace(max((eval_env or 0) - 1, 0))
    return eval_env if isinstance(eval_env, Mapping) else eval_env.namespace
