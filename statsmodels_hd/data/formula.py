"""Design matrices from formulas with thousands of terms.

Plain numeric columns are copied out of the frame in one step. patsy builds all the other terms, and the two are
interleaved in patsy's order.
"""

from collections import ChainMap, OrderedDict
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import categorical_to_int

from ..shared.arguments import unmasked
from ..shared.memory import require
from ..shared.messages import calling_frame, listing
from ..shared.types import BoolArray, FloatArray
from .frames import Variables
from .numeric import as_numbers, check_labels, is_numeric_dtype
from .terms import ColumnFactor, columns_of, parse, warn_of_bar

_ABSORB = "Use fewer terms, or absorb a factor of many levels with statsmodels_hd.ols(formula, data, absorb=[...])."


def caller_namespace(depth: int = 0) -> ChainMap[str, Any]:
    """The variables that the user's code can see, `depth` calls above the one that reached this package."""
    frame = calling_frame()[0]
    for _ in range(depth):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class _Data(pd.DataFrame):
    """A frame that also serves matrices and constants. patsy holds every factor to the index of a frame."""

    _metadata: ClassVar[list[str]] = ["others"]
    others: dict[Hashable, Any]

    def __getitem__(self, name: Hashable) -> Any:
        return self.others[name] if name in self.others else super().__getitem__(name)


def _is_quantity(dtype: Any) -> bool:
    return is_numeric_dtype(dtype) and dtype.kind != "b"


def _for_patsy(column: pd.Series) -> pd.Series:
    """A column in a numpy type, or categorical, which is all that patsy understands. Dates keep their methods."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return column
    if isinstance(column.dtype, pd.CategoricalDtype) or (isinstance(column.dtype, np.dtype) and column.dtype != object):
        return column
    objects = pd.Series(
        column.to_numpy(dtype=object, na_value=np.nan), index=column.index, name=column.name, dtype=object
    )
    kind = pd.api.types.infer_dtype(objects, skipna=True)
    if kind in ("integer", "integer-na") and objects.dropna().abs().max() > 2**53:
        return objects.infer_objects() if objects.notna().all() else objects  # Identifiers, which floats would merge.
    numbers = None if kind == "boolean" else as_numbers(column)
    if numbers is None:
        return objects
    return numbers.astype(np.int64) if kind == "integer" and numbers.notna().all() else numbers


def _require_room_for_levels(factor: ColumnFactor | patsy.EvalFactor, data: pd.DataFrame) -> None:
    """patsy makes a square matrix of a factor's contrasts before it knows how many columns the formula has."""
    coded = factor.name().startswith("C(")
    for name in columns_of([factor]) & set(data.columns):
        if coded or (isinstance(factor, ColumnFactor) and not is_numeric_dtype(data[name].dtype)):
            levels = data[name].nunique()
            require(3 * levels**2, f"Coding the {levels} levels of {name!r}", _ABSORB)


class _KeepMissing(patsy.NAAction):
    """Records the rows with missing values, and leaves them in place for the caller to deal with."""

    missing: Any = False

    def handle_NA(self, values: list[Any], is_NAs: list[BoolArray], origins: list[Any]) -> list[Any]:
        self.missing = np.any(is_NAs, axis=0)
        return [
            np.maximum(value, 0) if flags.any() and value.dtype.kind == "i" else value
            for value, flags in zip(values, is_NAs, strict=True)
        ]


class Side:
    """One side of a formula, fitted to a frame: it remembers levels and the state of transforms such as center()."""

    def __init__(self, terms: list[patsy.Term], variables: Variables, namespace: Mapping[str, Any]) -> None:
        self.terms, frame = terms, variables.frame
        quantities = {dtype: _is_quantity(dtype) for dtype in set(frame.dtypes.to_numpy())}
        numeric = dict(zip(frame.columns.tolist(), map(quantities.get, frame.dtypes.to_numpy()), strict=True))
        # A column inside an interaction affects how patsy codes that term, so patsy has to see it.
        interacting = {factor for term in terms if len(term.factors) > 1 for factor in term.factors}
        self._is_plain = [
            len(term.factors) == 1
            and isinstance(factor := term.factors[0], ColumnFactor)
            and numeric.get(factor.column)
            and not (interacting and factor in interacting)
            for term in terms
        ]
        self.plain = [term.factors[0] for term, plain in zip(terms, self._is_plain, strict=True) if plain]
        others = [term for term, plain in zip(terms, self._is_plain, strict=True) if not plain]
        factors = list(dict.fromkeys(factor for term in others for factor in term.factors))
        self._inputs = columns_of(factors)
        data = self._patsy_data(variables)
        for factor in factors:
            if not isinstance(factor, ColumnFactor):
                warn_of_bar(factor.code)
            elif factor.column in numeric and not is_numeric_dtype(data[factor.column].dtype):
                check_labels(data[factor.column], named=factor.written)
            _require_room_for_levels(factor, data)
        outside = [
            name for name in self._inputs if isinstance(name, str) and name not in data and name not in data.others
        ]
        # The variables that it takes from the caller's scope.
        self.namespace = {name: unmasked(namespace[name]) for name in outside if name in namespace}
        environment = patsy.EvalEnvironment([self.namespace])
        self.info = patsy.design_matrix_builders([others], lambda: iter([data]), environment)[0]
        self._arrange()

    def _patsy_data(self, variables: Variables) -> pd.DataFrame:
        frame = variables.frame
        data = _Data({name: _for_patsy(frame[name]) for name in self._inputs if name in frame.columns}, frame.index)
        data.others = variables.matrices | variables.constants
        return data

    def _arrange(self) -> None:
        """patsy groups terms by their numeric factors, in order of first appearance after the group with none."""
        infos = self.info.factor_infos
        groups: dict[int | frozenset[Any], list[patsy.Term]] = {frozenset(): []}
        for position, (term, plain) in enumerate(zip(self.terms, self._is_plain, strict=True)):
            key = position if plain else frozenset(f for f in term.factors if infos[f].type == "numerical")
            groups.setdefault(key, []).append(term)
        self.names: list[str] = []
        self._spans: dict[patsy.Term, range] = {}
        self.term_columns: dict[str, list[str]] = {}
        self._plain_at: list[int] = []
        self._built_at = np.empty(len(self.info.column_names), dtype=int)
        spans, built_names = self.info.term_slices, self.info.column_names
        for key, group in groups.items():
            if isinstance(key, int):
                self._plain_at.append(len(self.names))
                self.names.append(group[0].factors[0].label)
                self._spans[group[0]] = range(len(self.names) - 1, len(self.names))
                continue
            for term in sorted(group, key=lambda term: len(term.factors)):
                columns = self.term_columns[term.name()] = built_names[spans[term]]
                self._built_at[spans[term]] = self._spans[term] = range(len(self.names), len(self.names) + len(columns))
                self.names += columns

    def _plain_values(self, frame: pd.DataFrame) -> FloatArray:
        wanted = pd.Index([factor.column for factor in self.plain], tupleize_cols=False)
        absent = wanted[~wanted.isin(frame.columns)]
        if len(absent):
            raise ValueError(f"The data lack columns that the formula uses: {listing(absent)}.")
        part = frame[wanted]
        try:
            return part.to_numpy(dtype=float)
        except (TypeError, ValueError):
            return part.to_numpy(dtype=object, na_value=np.nan).astype(float)

    def positions(self, terms: Collection[patsy.Term]) -> list[int]:
        """The columns of some of the terms."""
        return [at for term, span in self._spans.items() if term in terms for at in span]

    def build(self, variables: Variables) -> FloatArray:
        """The matrix on every row, with NaN for missing values."""
        frame = variables.frame
        shape = f"{len(frame)} x {len(self.names)}"
        require(len(frame) * (2 * len(self.names) + len(self._built_at)), f"A design of {shape} numbers", _ABSORB)
        matrix = np.empty((len(self.names), len(frame))).T
        if self.plain:
            matrix[:, self._plain_at] = self._plain_values(frame)
        if len(self._built_at):
            action = _KeepMissing()
            data = self._patsy_data(variables)
            matrix[:, self._built_at] = patsy.build_design_matrices([self.info], data, NA_action=action)[0]
            if np.any(action.missing):
                self._blank_missing_levels(matrix, data, action)
        return matrix

    def _blank_missing_levels(self, matrix: FloatArray, data: pd.DataFrame, action: patsy.NAAction) -> None:
        for factor, info in self.info.factor_infos.items():
            if info.type == "categorical":
                absent = np.asarray(categorical_to_int(factor.eval(info.state, data), info.categories, action)) < 0
                for term, span in self.info.term_slices.items():
                    if factor in term.factors:
                        matrix[np.ix_(absent, self._built_at[span])] = np.nan

    @cached_property
    def design_info(self) -> patsy.DesignInfo:
        """patsy's full description, which statsmodels' tools ask for. It is slow to make, so it waits until then."""
        infos = dict(self.info.factor_infos)
        infos.update({factor: patsy.FactorInfo(factor, "numerical", {}, num_columns=1) for factor in self.plain})
        built = self.info.term_codings
        codings = {
            term: built[term] if term in built else [patsy.SubtermInfo(term.factors, {}, 1)] for term in self._spans
        }
        return patsy.DesignInfo(self.names, infos, OrderedDict(codings))


def sides(
    formula: str, variables: Variables, namespace: Mapping[str, Any], taken: Collection[Hashable] = ()
) -> tuple[Side, Side]:
    """The left and the right side of a formula."""
    description = parse(formula, variables.names, taken)
    return Side(description.lhs_termlist, variables, namespace), Side(description.rhs_termlist, variables, namespace)
