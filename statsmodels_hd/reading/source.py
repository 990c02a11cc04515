"""The data and the formula that a model was made from. statsmodels keeps only a reference to the data."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..data.formula import Side, caller_namespace
from ..data.frames import Labels, Variables, is_table, labels_of, to_pandas
from ..data.rows import Rows, match_rows
from ..data.terms import mentioned, parse
from ..shared.messages import listing
from ..shared.types import IntArray


class Source:
    def __init__(self, model: Any) -> None:
        self.model, self._stored = model, vars(model.data)
        formula = getattr(model, "formula", None)
        self.formula = formula if isinstance(formula, str) else None
        # What a formula was evaluated on, or else the regressors as they were given.
        self.data = self._stored.get("frame", model.data.orig_exog)
        # The formula engine's description of a stock model.
        self._spec = self._stored.get("design_info") or self._stored.get("model_spec")
        self.by_formulaic = self.formula is not None and type(self._spec).__module__.startswith("formulaic")
        # The columns that `.` passes over.
        self.taken: Sequence[Hashable] = self._stored.get("taken", ())

    @cached_property
    def rows(self) -> Rows:
        data = self.model.data
        dropped = np.asarray(getattr(data, "missing_row_idx", []), dtype=int)
        kept = np.ones(len(self.model.endog) + len(dropped), dtype=bool)
        kept[dropped] = False
        if data.row_labels is None:
            return Rows(kept, pd.Index(np.flatnonzero(kept)), Labels.NONE)
        index = data.row_labels if isinstance(data.row_labels, pd.Index) else pd.Index(data.row_labels)
        numbered = self._stored.get("numbered", self.formula is not None and labels_of(self.data) is not Labels.OWN)
        rows = Rows(kept, index, Labels.NUMBERS if numbered else Labels.OWN)
        if self._variables is None:
            return rows
        return replace(rows, columns=self._variables.frame.columns if self.formula else None, data=self._frame)

    @cached_property
    def _variables(self) -> Variables | None:
        table = to_pandas(self.data)
        return Variables.of(table) if is_table(table) else None

    def _frame(self, argument: str) -> pd.DataFrame:
        variables, positions = self.variables(argument)
        return variables.frame.iloc[positions]

    def variables(self, argument: str) -> tuple[Variables, IntArray]:
        """All rows of the data, checked against the fit, and for each row of the model its position in them."""
        if (variables := self._variables) is None:
            raise ValueError(
                f"{argument} names columns of the model's data, but the model was fitted on plain arrays. Pass the "
                "values themselves."
            )
        way_out = f"Fit the model again, or pass the values of {argument} themselves."
        labels = Labels.NONE if labels_of(self.data) is Labels.NONE else Labels.OWN
        try:
            rows = Rows(self.rows.kept, self.rows.index, labels)
            positions = match_rows(variables.frame, rows, "the data").positions
        except ValueError as error:
            raise ValueError(f"The rows of the model's data have changed since the fit. {way_out}") from error
        positions = np.arange(len(variables.frame)) if positions is None else positions
        for then, now in self._then_and_now(variables):
            before, after = then.to_numpy(dtype=float), now.reindex(columns=then.columns).to_numpy(dtype=float)
            tolerance = 1e-9 * np.nanmax(np.abs(before), axis=0, initial=0.0)
            if not (same := np.isclose(after[positions], before, rtol=0, atol=tolerance, equal_nan=True)).all():
                raise ValueError(
                    f"The model's data have changed since the fit, in {listing(then.columns[~same.all(axis=0)])}, so "
                    f"their rows may no longer be the fit's. {way_out}"
                )
        return variables, positions

    def _then_and_now(self, variables: Variables) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Each side of the model as it was fitted, and as the data give it now, as far as that can be told."""
        data, frame = self.model.data, variables.frame
        stored = pd.DataFrame(data.orig_endog), pd.DataFrame(self.model.exog, columns=data.orig_exog.columns)
        for side, then in enumerate(stored):
            now = None
            # The formula's own functions may be out of reach by now, and may fail in any way.
            with suppress(Exception):
                now = self._evaluated(variables, side)
            if now is None:
                then = then.loc[:, then.columns.isin(frame.columns) & bool(side or self.formula)]
                now = frame[then.columns].apply(pd.to_numeric, errors="coerce").astype(float)
            yield then, now

    def _evaluated(self, variables: Variables, side: int) -> pd.DataFrame | None:
        if self.formula is None:
            return None
        if self.by_formulaic:
            return with_formulaic(self.formula, variables, self.namespace)[side]
        description = parse(self.formula, variables.names, self.taken)
        built = Side(description.rhs_termlist if side else description.lhs_termlist, variables, self.namespace)
        return pd.DataFrame(built.build(variables), columns=built.names, copy=False)

    @cached_property
    def namespace(self) -> dict[str, Any]:
        """The formula's variables outside the data, as far as they are known to be those of the fit."""
        visible, names = caller_namespace(), [name for name in mentioned(self.formula or "") if isinstance(name, str)]
        found = {name: visible[name] for name in names if isinstance(visible.get(name), ModuleType | np.ufunc)}
        for info in getattr(self._spec, "factor_infos", {}).values():
            if "eval_env" in info.state:
                seen = info.state["eval_env"].namespace
                found |= {name: seen[name] for name in names if name in seen}
        return found | self._stored.get("namespace", {})

    @cached_property
    def terms(self) -> dict[str, list[str]]:
        """The column names of each formula term."""
        if (spec := self._spec) is None:
            return dict(self._stored.get("term_columns", {}))
        spans = spec.term_name_slices if hasattr(spec, "term_name_slices") else spec.term_slices
        names = list(spec.column_names)
        return {str(term): names[span] for term, span in spans.items()}


def with_formulaic(
    formula: str, variables: Variables, namespace: dict[str, object]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[object, slice]]:
    """Both sides as statsmodels has formulaic build them, with NaN in the rows that it drops, and the terms' spans."""
    from statsmodels.formula._manager import FormulaManager

    manager, frame = FormulaManager("formulaic"), variables.frame.reset_index(drop=True)
    left, right = manager.get_matrices(formula, frame, eval_env=namespace, na_action="drop")
    return left.reindex(frame.index), right.reindex(frame.index), manager.spec.term_slices
