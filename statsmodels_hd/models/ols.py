"""OLS for any number of columns, and its formula form."""

from typing import Any, ClassVar

import numpy as np
from statsmodels.regression import linear_model

from ..data.frames import Labels, labels_of
from ..data.numeric import numeric_pair
from ..shared.memory import require
from ..shared.types import EPS, FloatArray, Table
from .arguments import fit_options, refuse_ignored
from .from_formula import FromFormula
from .results import HDOLSResults, HDOLSResultsWrapper


class OLS(FromFormula, linear_model.OLS):
    """Ordinary least squares that stays usable with more columns than rows.

    It takes the arguments of ``statsmodels.api.OLS``. With fewer columns than rows it gives the same fit. Otherwise
    it gives the coefficients of smallest norm, and builds no p x p matrix unless one is asked for.

    ``absorb`` takes the labels of factors, one column each, whose effects are fitted and not reported. They hold the
    intercept, and ``exog`` may then be None. ``weights`` are those of ``statsmodels.api.WLS``, but a Series is
    matched by its index.

    Examples
    --------
    >>> import numpy as np, statsmodels_hd as smhd
    >>> x = np.random.default_rng(0).normal(size=(20, 500))
    >>> smhd.OLS(x[:, 0], x).fit().params.shape
    (500,)
    """

    # The subclasses that take `absorb`, and `weights` without it.
    with_effects: ClassVar[type["OLS"]]
    with_weights: ClassVar[type["OLS"]]
    _results_class: ClassVar[type[HDOLSResults]] = HDOLSResults

    def __new__(cls, *args: Any, **kwargs: Any) -> "OLS":
        if kwargs.get("absorb") is not None:
            return super().__new__(cls.with_effects)
        return super().__new__(cls if kwargs.get("weights") is None else cls.with_weights)

    def __init__(
        self, endog: Any, exog: Any = None, missing: str = "none", hasconst: bool | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*numeric_pair(endog, exog), missing=missing, hasconst=hasconst, **self._checked(kwargs))
        self.data.numbered = Labels.OWN not in (labels_of(endog), labels_of(exog))

    def _checked(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The further arguments that were given. statsmodels warns of unknown ones only in its own classes."""
        given = {name: value for name, value in arguments.items() if value is not None}
        refuse_ignored(given, "OLS")
        self._check_kwargs(given)
        return given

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
        options = fit_options(cov_type, cov_kwds, use_t, kwargs)
        nobs, ncols = self.wexog.shape
        require(4 * nobs * ncols, f"A fit of {nobs} x {ncols} numbers", "Fit the controls, and pass the rest as add=.")
        if ncols < nobs:
            stock = super().fit(method=method, **kwargs)._results
            params, covariance = stock.params, stock.normalized_cov_params
        elif method == "pinv":
            params, covariance = self._minimum_norm(), None
        else:
            raise ValueError(f"method={method!r} needs fewer columns than rows. Use method='pinv'.")
        return HDOLSResultsWrapper(self._results_class(self, params, covariance, **options))

    def _minimum_norm(self) -> FloatArray:
        right, singular, left = np.linalg.svd(np.asarray(self.wexog.T, dtype=float), full_matrices=False)
        self.rank = rank = int(np.sum(singular > singular[0] * self.nobs * EPS))
        self.wexog_singular_values = singular
        self.pinv_wexog = right[:, :rank] @ (left[:rank] / singular[:rank, None])
        return self.pinv_wexog @ self.wendog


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
        ``absorb=["worker", "firm:year"]``. ``weights`` may name a column.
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
