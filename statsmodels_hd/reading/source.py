"""The data and the formula that a model was made from. statsmodels keeps only a reference to the data."""

import re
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
from ..shared.types import BoolArray, IntArray

_KEPT_BY_MIXEDLM = (
    "With missing='drop', MixedLM keeps only the formula's columns and the complete rows. Drop the missing rows before "
    "the fit, or pass the values themselves."
)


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
        # What the library has not kept of the user's data, if anything, and the way out.
        self.partial = _KEPT_BY_MIXEDLM if self._cut_by_mixedlm() else ""

    def _cut_by_mixedlm(self) -> bool:
        """It leaves the columns that its formulas name, sorted, and no record of having done so."""
        if not hasattr(self.model, "exog_vc") or self.formula is None or not isinstance(self.data, pd.DataFrame):
            return False
        random = [*self.model.data.exog_re_names, *(name for each in self.model.exog_vc.colnames for name in each[0])]
        tokens = set(re.findall(r"\w+", " ".join([self.formula, *random])))
        return list(self.data.columns) == sorted(tokens & set(self.data.columns))

    @cached_property
    def labels(self) -> Labels:
        if self.model.data.row_labels is None:
            return Labels.NONE
        numbered = self._stored.get("numbered", self.formula is not None and labels_of(self.data) is not Labels.OWN)
        return Labels.NUMBERS if numbered else Labels.OWN

    @cached_property
    def rows(self) -> Rows:
        labels, kept = self.model.data.row_labels, self._kept()
        if self.labels is Labels.NONE:
            return Rows(kept, pd.Index(np.flatnonzero(kept)), Labels.NONE)
        rows = Rows(kept, labels if isinstance(labels, pd.Index) else pd.Index(labels), self.labels)
        if self._variables is None:
            return rows
        return replace(rows, columns=self._variables.frame.columns if self.formula else None, data=self._frame)

    def _kept(self) -> BoolArray:
        """Which of the rows that the model was given it kept."""
        count, dropped = len(self.model.endog), np.asarray(getattr(self.model.data, "missing_row_idx", []), dtype=int)
        if not len(dropped) and self.formula and self._variables is not None and len(self._variables.frame) > count:
            # GEE does not record the rows that its formula dropped.
            with suppress(Exception):  # The formula's own functions may be out of reach by now.
                sides = pd.concat([self._evaluated(self._variables, side) for side in (0, 1)], axis=1)
                complete = sides.notna().all(axis=1).to_numpy()
                if self._variables.frame.index[complete].equals(self.model.data.row_labels):
                    return complete
        kept = np.ones(count + len(dropped), dtype=bool)
        kept[dropped] = False
        return kept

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
            return self.with_formulaic(self.formula, variables, self.namespace)[side]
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
        self, formula: str, variables: Variables, namespace: dict[str, object]
    ) -> tuple[pd.DataFrame, pd.DataFrame, dict[object, slice]]:
        """Both sides as the library has formulaic build them, with NaN in the rows that it drops, and the terms."""
        from statsmodels.formula._manager import FormulaManager

        manager, frame = FormulaManager("formulaic"), variables.frame.reset_index(drop=True)
        left, right = manager.get_matrices(formula, frame, eval_env=namespace, na_action="drop")
        return left.reindex(frame.index), right.reindex(frame.index), manager.spec.term_slices
