"""A statsmodels result as the methods see it, whichever version of statsmodels made it."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from ..data.labels import Factor, largest_first
from ..data.numeric import as_numbers, check_labels, require_unique
from ..data.rows import Rows, read_variables
from ..data.terms import warn_of_bar
from ..dependence.autoregressive import WithFeedback
from ..dependence.base import Dependence
from ..dependence.independent import Independent, Unmodelled
from ..geometry.block import as_piece
from ..geometry.effects import Effects
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..question.applicability import LINEAR, SEVERAL, Model
from ..question.design import Design
from ..question.relatedness import Relatedness
from ..shared.messages import listing, plural
from ..shared.types import FloatArray, IntArray
from .declared import Declared, clusters_of
from .guard import Equations
from .source import Source


class Fit:
    """The adapter of OLS, and the base of the others. Its rows are the model's, less any of weight zero."""

    kind: ClassVar[Model] = LINEAR
    # Whether the model has a level of its own, in place of an intercept.
    has_baseline: ClassVar[bool] = False
    # What an instrumental-variable fit names itself.
    endogenous: list[str] | None = None
    instruments: Any = None
    # How to declare dependent errors in this kind of model.
    declare: ClassVar[str] = (
        "For groups of rows, refit with cov_type='cluster' and cov_kwds={'groups': groups}; for one time series, with "
        "cov_type='HAC' and cov_kwds={'maxlags': 1}."
    )

    # For the refusal of `guard`.
    why_not_reproduced: ClassVar[str] = (
        "Its arrays or its estimates may have been changed in place since the fit, or it may have had a penalty or a "
        "constraint. Fit the model again, with a plain .fit()."
    )

    def __init__(self, results: Results, source: Source | None = None) -> None:
        self.results, self.model, self.source = results, results.model, source or Source(results.model)
        # What every call on this fit has to warn of, which `check` finds.
        self.warnings: list[str] = []
        # The controls and their decompositions for each split of the columns, which the methods of one summary share.
        self.splits: dict[Hashable, tuple[Residualizer, dict[Hashable, Geometry]]] = {}
        self._effects: dict[tuple[Hashable, ...], Effects] = {}
        self._declared: Declared | None = None

    @classmethod
    def for_model(cls, model: Any) -> type["Fit"]:
        """The adapter of this model, which may be another than that of its class."""
        return cls

    def check(self) -> None:
        """Refuse what this kind of model allows and the methods do not."""
        if np.ndim(self.model.endog) != 1 and self.kind is not SEVERAL:
            raise ValueError(f"The fit has {self.model.endog.shape[1]} responses. Fit them by OLS, or one at a time.")
        if np.ma.is_masked(self.model.data.orig_endog) or np.ma.is_masked(self.model.data.orig_exog):
            raise ValueError(
                "The fit's data have masked values, and statsmodels has used the numbers under the mask. Fill them "
                "with NaN, and fit with missing='drop'."
            )
        if self.weights is not None and not (np.isfinite(self.weights) & (self.weights >= 0)).all():
            raise ValueError("The fit's weights must be finite and not negative. Correct them and fit again.")
        if self.dependence.cov_type.startswith("fixed"):
            self.warnings.append(
                "The fit has a fixed scale, which these methods do not use: they estimate the errors' variance from "
                "the residuals. For a known variance, use the fit's own t_test() and wald_test()."
            )
        for term, columns in self.terms.items():
            self._check_term(term, len(columns))

    @property
    def name(self) -> str:
        """What messages call the model."""
        return type(self.model).__name__

    @property
    def estimates(self) -> FloatArray:
        """The fit's own coefficients of `exog`."""
        return np.asarray(self.results.params, dtype=float)[: self.model.exog.shape[1]]

    def equations(self) -> Equations:
        """The estimating equations at those, as this adapter understands the model. Here they are the normal ones."""
        return self.normal_equations(self.endog, self.estimates)

    def normal_equations(self, y: FloatArray, estimates: FloatArray) -> Equations:
        both = as_piece(np.column_stack([y - self.exog @ estimates, y]), self.whitener)
        if self.factors:
            both[:, :1] = self.effects(largest_first(self.factors)).remove(both[:, :1])
        scores, response = as_piece(both, None if self.whitener is None else self.whitener.T).T
        return Equations(self.exog, scores, response, estimates=estimates)

    def accounts_for(self, scores: FloatArray) -> bool:
        """Whether the fit's own library leaves these scores too, as when its iteration stopped early."""
        return False

    def _check_term(self, term: str, count: int) -> None:
        """A formula engine turns numbers stored as text into dummies without a word."""
        warn_of_bar(term)
        data = self.source.data
        if count > 1 and hasattr(data, "get") and isinstance(column := data.get(term), pd.Series):
            if column.dtype == object and as_numbers(column) is not None and column.nunique() > 2:
                self.warnings.append(
                    f"Column {term!r} holds numbers in an object column, and the formula made {count} dummies of it. "
                    "If it is a quantity, convert it with .astype(float) and fit again."
                )
            check_labels(column, named=True)

    @property
    def weights(self) -> FloatArray | None:
        """One for each of the model's rows."""
        return None

    @property
    def whitener(self) -> FloatArray | None:
        """Root weights, or for correlated errors the inverse Cholesky factor."""
        return None

    @property
    def factors(self) -> dict[Hashable, Factor]:
        """Those whose effects are absorbed."""
        return {}

    def effects(self, names: Sequence[Hashable]) -> Effects:
        """The equations of some of them."""
        if tuple(names) not in self._effects:
            root = np.ones(self.nobs) if self.whitener is None else self.whitener
            self._effects[tuple(names)] = Effects([self.factors[name].codes for name in names], root)
        return self._effects[tuple(names)]

    @property
    def notes(self) -> list[str]:
        """What the model itself has to report."""
        return []

    @property
    def relatedness(self) -> Relatedness | None:
        """The kinship matrices that it was fitted with."""
        return None

    @property
    def is_poisson(self) -> bool:
        """Whether the estimates are those of Poisson's likelihood, which many effects leave nearly unbiased."""
        return False

    def linearized(self, design: Design, published: bool) -> Design:
        """The linear question that stands for this one."""
        return design

    @cached_property
    def used(self) -> IntArray | None:
        """The model's rows of positive weight, or None for all of them."""
        return None if self.weights is None or self.weights.all() else np.flatnonzero(self.weights)

    def on_rows(self, values: Any) -> Any:
        """Values for each of the model's rows, on the rows that count."""
        return values if self.used is None else values[self.used]

    @property
    def nobs(self) -> int:
        return len(self.model.endog) if self.used is None else len(self.used)

    @cached_property
    def endog(self) -> FloatArray:
        return self._finite(self.on_rows(np.asarray(self.model.endog, dtype=float)))

    def _finite(self, values: FloatArray) -> FloatArray:
        bad = ~np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if bad.any():
            raise ValueError(
                f"The response {self.response!r} has NaN or infinite values, in {plural(int(bad.sum()), 'row')}: "
                f"{listing(self.row_labels[bad])}. Drop those rows, or fit with missing='drop'."
            )
        return values

    @cached_property
    def exog(self) -> Any:
        """The regressors in their stored type."""
        values = np.asarray(self.model.exog)
        return self.on_rows(values if values.dtype.kind in "biuf" else values.astype(float))

    @property
    def response(self) -> str:
        names = self.model.endog_names
        return str(names[0] if isinstance(names, list) else names)

    @cached_property
    def names(self) -> pd.Index:
        names = pd.Index(self._exog_names()[: self.model.exog.shape[1]], tupleize_cols=False)  # Less any dispersion.
        require_unique(names, "The model")
        return names

    def _exog_names(self) -> list[Hashable]:
        """To name the columns of an array, statsmodels takes all their variances. Most need no second look."""
        data, exog = self.model.data, self.model.exog
        if (
            type(data.orig_exog) is not np.ndarray
            or "xnames" in getattr(data, "_cache", ["xnames"])
            or self.kind is not LINEAR
        ):
            return self.model.exog_names
        flat = np.flatnonzero((exog[:64] == exog[0]).all(axis=0))
        constant = flat[exog[:, flat].var(axis=0) == 0][:1]
        names: list[Hashable] = [f"x{number}" for number in range(1, exog.shape[1] + 1 - len(constant))]
        for at in constant:
            names.insert(at, "const")
        return names

    @property
    def rows(self) -> Rows:
        return self.source.rows

    @cached_property
    def row_labels(self) -> pd.Index:
        return self.on_rows(self.rows.index)

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.source.terms

    def variables(self, given: Any, argument: str, lacking: str = "label") -> pd.DataFrame:
        """Some variables on the rows that count, by name or by value. They may have no gaps."""
        frame = read_variables(given, self.rows, argument)
        frame = frame if self.used is None else frame.iloc[self.used]
        if (gaps := frame.isna().any(axis=1).to_numpy()).any():
            raise ValueError(
                f"{argument} has no {lacking} for the rows {listing(self.row_labels[gaps])}. Fill them, or drop "
                "those rows and fit again."
            )
        return frame

    @cached_property
    def dependence(self) -> Dependence:
        if self._declared is None:
            return self.own_dependence()
        return replace(self._declared.on(self), source=f"The call has dependence={type(self._declared).__name__}(...)")

    def take_declared(self, declared: Declared | None) -> None:
        """The call's own `dependence`, before that of the fit is read."""
        if declared is not None and not isinstance(declared, Declared):
            raise TypeError(
                f"dependence must be statsmodels_hd.Clustered(groups), TimeSeries() or Spatial(...), not {declared!r}."
            )
        self._declared = declared

    def own_dependence(self) -> Dependence:
        """That which the fit itself declares."""
        cov_type = str(getattr(self.results, "cov_type", "nonrobust"))
        kind = cov_type.lower()
        if kind in ("nonrobust", "fixed scale", "fixed_scale", "hc0", "hc1", "hc2", "hc3"):
            return self.independent(cov_type)
        if kind.startswith("cluster"):
            return self.clustered(cov_type, self.results.cov_kwds["groups"])
        if kind in ("hac-panel", "nw-panel"):
            return self.clustered(cov_type, self._panel_units())
        return WithFeedback(cov_type) if kind == "hac" else Unmodelled(cov_type)

    @property
    def whitened_by(self) -> str:
        """What a note calls a fit that has a whitener."""
        return "weighted" if self.factors else self.name

    def _panel_units(self) -> Any:
        """Without groups, a new unit begins wherever time steps back, as statsmodels has it."""
        options = self.results.cov_kwds
        if options.get("groups") is not None:
            return options["groups"]
        time = np.asarray(options["time"])
        return np.cumsum(np.append(0, time[1:] < time[:-1]))

    def independent(self, cov_type: str = "nonrobust") -> Dependence:
        return Independent(cov_type, "" if self._sorted_by_response() else self.declare)

    def _sorted_by_response(self) -> bool:
        """Also within groups. A growing time series is told from that by dates, or by a regressor that grows too."""
        steps = np.sign(np.diff(np.reshape(self.model.endog, (len(self.model.endog), -1))[:, 0].astype(float)))
        if not abs(steps.sum()) > 0.9 * np.abs(steps).sum() or (
            isinstance(self.rows.index, pd.DatetimeIndex | pd.PeriodIndex) and self.rows.index.is_monotonic_increasing
        ):
            return False
        rising = np.sign(np.diff(self.exog[:1000].astype(float), axis=0)).mean(axis=0)
        return not (np.abs(rising) > 0.5).any()

    def clustered(self, cov_type: str, groups: Any) -> Dependence:
        """statsmodels has taken the groups in the order given, and an index says what the user meant."""
        if isinstance(groups, list | tuple) and 1 < len(groups) < 5 and np.ndim(groups[0]):
            by_position = self.variables([np.asarray(part) for part in groups], "groups")
        else:
            by_position = self.variables(getattr(groups, "values", groups), "groups")
        factors = given = [Factor.of(column) for _, column in by_position.items()]
        with suppress(ValueError):  # An index that is not the fit's at all can only have been meant by position.
            if not isinstance(groups, np.ndarray):
                factors = [Factor.of(column) for _, column in self.variables(groups, "groups").items()]
        if any(
            (pd.factorize(a.codes)[0] != pd.factorize(b.codes)[0]).any() for a, b in zip(factors, given, strict=True)
        ):
            self.warnings.append(
                "The index of groups is in another order than the fit's rows. The groups are matched by label here, "
                "but statsmodels took them by position for its own standard errors. Refit with groups in the order of "
                "the data."
            )
        return clusters_of(factors, cov_type)
