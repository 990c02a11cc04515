"""OLS for any number of columns, and its formula form."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from patsy import PatsyError
from statsmodels.regression import linear_model

from ..data.formula import caller_namespace, sides
from ..data.frames import Labels, Variables, labels_of
from ..data.numeric import numeric_pair
from ..data.rows import Rows, are_names, read_variables
from ..shared.memory import require
from ..shared.messages import listing, plural
from ..shared.types import EPS, FloatArray, Table
from .formula_data import FormulaData
from .results import HDOLSResults, HDOLSResultsWrapper

_POSITION = "\0position"


class IndexMismatchError(PatsyError, ValueError):
    """A factor's rows are not those of the data."""


class OLS(linear_model.OLS):
    """Ordinary least squares that stays usable with more columns than rows.

    It takes the arguments of ``statsmodels.api.OLS``. With fewer columns than rows it gives the same fit. Otherwise
    it gives the coefficients of smallest norm, and builds no p x p matrix unless one is asked for.

    ``absorb`` takes the labels of factors, one column each, whose effects are fitted and not reported. They hold the
    intercept, and ``exog`` may then be None. Such a model also takes ``weights``.

    Examples
    --------
    >>> import numpy as np, statsmodels_hd as smhd
    >>> x = np.random.default_rng(0).normal(size=(20, 500))
    >>> smhd.OLS(x[:, 0], x).fit().params.shape
    (500,)
    """

    # The subclass that takes `absorb`.
    with_effects: ClassVar[type["OLS"]]

    def __new__(cls, *args: Any, **kwargs: Any) -> "OLS":
        return super().__new__(cls if kwargs.get("absorb") is None else cls.with_effects)

    def __init__(
        self, endog: Any, exog: Any = None, missing: str = "none", hasconst: bool | None = None, **kwargs: Any
    ) -> None:
        kwargs.pop("absorb", None)
        if kwargs.pop("weights", None) is not None:
            raise ValueError("weights are taken only with absorb, and OLS would ignore them. Use smf.wls or sm.WLS.")
        super().__init__(*numeric_pair(endog, exog), missing=missing, hasconst=hasconst, **kwargs)
        self.data.numbered = Labels.OWN not in (labels_of(endog), labels_of(exog))

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> HDOLSResultsWrapper:
        """Fit the model. The arguments are those of ``statsmodels.api.OLS.fit``.

        Returns
        -------
        HDOLSResults
        """
        nobs, ncols = self.wexog.shape
        require(4 * nobs * ncols, f"A fit of {nobs} x {ncols} numbers", "Fit the controls, and pass the rest as add=.")
        if ncols < nobs:
            stock = super().fit(method=method, **kwargs)._results
            params, covariance = stock.params, stock.normalized_cov_params
        elif method == "pinv":
            params, covariance = self._minimum_norm(), None
        else:
            raise ValueError(f"method={method!r} needs fewer columns than rows. Use method='pinv'.")
        results = HDOLSResults(self, params, covariance, cov_type=cov_type, cov_kwds=dict(cov_kwds or {}), use_t=use_t)
        return HDOLSResultsWrapper(results)

    def _minimum_norm(self) -> FloatArray:
        right, singular, left = np.linalg.svd(np.asarray(self.wexog.T, dtype=float), full_matrices=False)
        self.rank = rank = int(np.sum(singular > singular[0] * self.nobs * EPS))
        self.wexog_singular_values = singular
        self.pinv_wexog = right[:, :rank] @ (left[:rank] / singular[:rank, None])
        return self.pinv_wexog @ self.wendog

    @classmethod
    def from_formula(
        cls, formula: str, data: Table, subset: Any = None, drop_cols: Any = None, *args: Any, **kwargs: Any
    ) -> "OLS":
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
        for name in ("absorb", "weights") if kwargs.get("absorb") is not None else ():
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
                "Convert a boolean or text response to numbers."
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
        if kwargs.get("absorb") is not None:
            kwargs |= {name: kwargs[name][~dropped] for name in ("absorb", "weights") if kwargs.get(name) is not None}
        kwargs["missing"] = "none" if kwargs.get("absorb") is None else kwargs.get("missing", "drop")
        model = cls(endog, exog, *args, **kwargs)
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


def ols(formula: str, data: Table, subset: Any = None, drop_cols: Any = None, *args: Any, **kwargs: Any) -> OLS:
    """Make an `OLS` model from a formula of any length.

    Parameters
    ----------
    formula : str
        A patsy formula. ``.`` stands for every column that is not in the response and has no term of its own
        elsewhere in the formula, as in ``y ~ . - id`` or ``y ~ C(site) + .``. Names under ``.`` are never run as code.
    data : DataFrame or dict
        The variables, in a frame of pandas, Polars or Arrow, or in a dict, which may hold matrices.
    subset : array_like, optional
        The rows to use, as for ``data.loc``.
    drop_cols : None
        Not supported; remove terms with ``-``.
    *args, **kwargs
        Passed to `OLS`. ``absorb`` names the factors whose effects are fitted and not reported, as in
        ``absorb=["worker", "firm:year"]``, and ``weights`` may then name a column.
        Rows with missing values are dropped unless ``missing="raise"``.

    Returns
    -------
    OLS

    Examples
    --------
    >>> import pandas as pd, statsmodels_hd as smhd
    >>> data = pd.DataFrame({"y": [1.0, 3, 2, 5], "id": [7, 8, 9, 10], "HLA-DRB1": [0.1, 0.4, 0.2, 0.9]})
    >>> smhd.ols("y ~ . - id", data).exog_names
    ['Intercept', 'HLA-DRB1']
    """
    return OLS.from_formula(formula, data, subset, drop_cols, *args, **kwargs)
