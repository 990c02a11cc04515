"""What a model made from a formula remembers of it, and how that is stored."""

import importlib
import pickle
from collections import ChainMap
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from types import ModuleType
from typing import Any

from patsy import DesignInfo
from statsmodels.base.data import PandasData

from ..data.formula import Side, caller_namespace, sides
from ..data.frames import Variables
from .formulaic_spec import FormulaicSpec, for_current_engine


class FormulaData(PandasData):
    """The data of a model made by `ols`. patsy's objects cannot be pickled, so they are made again when needed."""

    namespace: dict[str, Any]
    term_columns: dict[str, list[str]]
    # The columns that `.` passes over, because they are absorbed or are the weights.
    taken: Sequence[Hashable] = ()

    @cached_property
    def side(self) -> Side:
        return sides(self.formula, Variables.of(self.frame), ChainMap(self.namespace, caller_namespace()), self.taken)[
            1
        ]

    @property
    def design_info(self) -> DesignInfo:
        if self.side.names != list(self.orig_exog.columns):
            raise ValueError(
                "statsmodels' tables by term do not allow for absorbed effects. Use hd_global_test(terms)."
            )
        return self.side.design_info

    @property
    def model_spec(self) -> DesignInfo | FormulaicSpec:
        return for_current_engine(self.design_info)

    def __getstate__(self) -> dict[str, Any]:
        """Modules are stored by name. What cannot be stored is looked for in the caller's scope after loading."""
        state = {key: value for key, value in self.__dict__.items() if key != "side"}
        state["namespace"], state["modules"] = {}, {}
        for name, value in self.namespace.items():
            if isinstance(value, ModuleType):
                state["modules"][name] = value.__name__
            else:
                with suppress(pickle.PicklingError, AttributeError, TypeError):
                    state["namespace"][name] = pickle.dumps(value)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        stored, self.namespace = self.namespace, {}
        for name, module in self.__dict__.pop("modules").items():
            with suppress(ImportError):
                self.namespace[name] = importlib.import_module(module)
        for name, value in stored.items():
            with suppress(AttributeError, ImportError):
                self.namespace[name] = pickle.loads(value)
