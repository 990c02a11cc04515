"""Generalized least squares for related samples, with the covariance of `dependence.related`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model

from ..data.frames import Labels, labels_of
from ..data.numeric import numeric_pair
from ..data.relationships import read_kinships
from ..dependence.related import HIGHEST, Kinship
from ..geometry.rank import norm
from ..geometry.residualizer import Residualizer
from ..question.relatedness import SAMPLE, Relatedness, cannot_be_told_apart
from ..reading.source import Source
from ..shared.messages import warn
from ..shared.progress import showing
from ..shared.types import FloatArray, Table
from .arguments import fit_options, refuse_ignored
from .from_formula import FromFormula
from .results import HDOLSResults, HDOLSResultsWrapper


class GLS(FromFormula, linear_model.GLS):
    """A linear model whose errors have the covariance σ²(h²K + (1 - h²)I), with h² estimated by REML.

    K is the kinship matrix, scaled so that its diagonal averages one. Several matrices have a share each.

    It takes the arguments of ``statsmodels.api.GLS``, and ``kinship`` in place of ``sigma``. See `gls`.
    """

    kinship: Kinship | None = None
    h2 = np.nan
    # Fits stored by release 0.3 have neither.
    shares: dict[Hashable, float] | None = None
    matrices: list[FloatArray] | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        sigma: Any = None,
        missing: str = "none",
        hasconst: bool | None = None,
        *,
        kinship: Any = None,
        progress: bool | None = None,
        **kwargs: Any,
    ) -> None:
        if kinship is not None and sigma is not None:
            raise ValueError("Give kinship or sigma, not both: each is the covariance of the errors.")
        if given := [name for name in ("absorb", "weights") if kwargs.pop(name, None) is not None]:
            raise ValueError(
                f"GLS does not take {given[0]}. Put factors into the formula, as in 'y ~ x + C(site)'. Unequal "
                "variances need no weights, since the default methods allow for them."
            )
        refuse_ignored(kwargs, "GLS")
        self._check_kwargs(kwargs)  # statsmodels warns of unknown arguments only in its own classes.
        super().__init__(*numeric_pair(endog, exog), sigma=sigma, missing=missing, hasconst=hasconst, **kwargs)
        self.data.numbered = Labels.OWN not in (labels_of(endog), labels_of(exog))
        self._data_attr += ["kinship", "matrices"]
        with showing(progress):
            self._relate(kinship)

    @classmethod
    def from_formula(cls, *args: Any, kinship: Any = None, progress: bool | None = None, **kwargs: Any) -> "GLS":
        """Make a model from a formula. See `statsmodels_hd.gls`."""
        model = super().from_formula(*args, **kwargs)
        with showing(progress):
            model._relate(kinship)
        return model

    def _relate(self, kinship: Any) -> None:
        if kinship is None:
            return
        matrices, samples = read_kinships(kinship, Source(self).rows)
        if not (np.isfinite(self.endog).all() and np.isfinite(self.exog).all()) or self.endog.ndim != 1:
            raise ValueError(
                "A fit with kinship takes one response, and no NaN or infinite values. Use missing='drop'."
            )
        controls = Residualizer.from_columns(np.asarray(self.exog, dtype=float))
        resid = controls.remove(np.asarray(self.endog, dtype=float))
        if controls.df < 2 or norm(resid) <= 1e-12 * norm(self.endog):
            raise ValueError(
                "The model leaves no residuals to estimate h² from. Fit the controls, and pass the rest as add=."
            )
        if len(np.unique(samples)) < len(samples):
            with_samples = matrices | {SAMPLE: 1.0 * (samples[:, None] == samples)}
            # A matrix of the user's, or the model's columns, may hold that effect already.
            matrices = matrices if SAMPLE in cannot_be_told_apart(with_samples, controls) else with_samples

        found = Relatedness.fitted(matrices, resid, controls)
        if np.isnan(found.h2):
            found = replace(found, shares=dict.fromkeys(found.shares, 0.0))
            warn(
                "h² is not identified: what the model's columns leave of kinship is a multiple of the identity, as "
                "with a dummy for each family of siblings. It is set to zero, which gives the fit of least squares."
            )
        elif found.correlated > 2 * HIGHEST - 1:
            warn("h² is estimated at one. Check for samples that were entered twice, with the same response.")
        self.kinship, self.h2, self.shares, self.matrices = found.kinship, found.h2, found.shares, found.matrices
        variances = found.kinship.variances(found.correlated)
        self.sigma, self.cholsigmainv = found.kinship.matrix(variances), found.kinship.matrix(variances**-0.5)
        self.initialize()

    @property
    def relatedness(self) -> Relatedness | None:
        """What the methods read of the fitted covariance."""
        if self.kinship is None:
            return None
        return Relatedness(self.shares or {"kinship": self.h2}, self.kinship, self.matrices)

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> HDOLSResultsWrapper:
        """Fit the model. The arguments are those of ``statsmodels.api.GLS.fit``, and the results have ``h2``."""
        options = fit_options(cov_type, cov_kwds, use_t, kwargs)
        stock = super().fit(method=method, **kwargs)._results
        return HDOLSResultsWrapper(GLSResults(self, stock.params, stock.normalized_cov_params, **options))


class GLSResults(HDOLSResults):
    @property
    def h2(self) -> float:
        """By REML. It is the share of the errors' variance that follows the matrices, whatever their scale."""
        return self.model.h2

    @property
    def shares(self) -> pd.Series:
        """That of each matrix, and with repeated records that of the sample effect. `h2_ci` has their intervals."""
        return pd.Series(self.model.shares or {"kinship": self.h2}, name="share")

    def summary(self, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' summary, with h²."""
        summary = super().summary(*args, **kwargs)
        if self.model.kinship is not None:
            summary.extra_txt = (
                f"{summary.extra_txt}\nThe errors follow the kinship matrix, with h2 = {self.h2:.4f} by REML."
            )
        return summary

    def get_influence(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: it assumes independent rows."""
        raise NotImplementedError("This assumes independent rows. Use it on sm.OLS(model.wendog, model.wexog).fit().")

    outlier_test = el_test = conf_int_el = get_influence


def gls(
    formula: str, data: Table, *, kinship: "pd.DataFrame | FloatArray | Mapping[Any, Any] | None" = None, **kwargs: Any
) -> GLS:
    """Make a `GLS` model of related samples from a formula.

    Parameters
    ----------
    formula, data, **kwargs
        As for `ols`, but without ``absorb`` and ``weights``. ``progress`` is as for the methods.
    kinship : DataFrame, array or dict of those
        A symmetric, positive semidefinite matrix, such as that of `kinship`, on any scale. A frame is matched to the
        data by its labels, and may hold further samples. An array has a row for each row of the data. A dict has
        several matrices by name, each with a variance. Where a sample has several rows, it gets an effect of its own
        too.

    Returns
    -------
    GLS
        The results of its ``fit()`` have ``h2``, ``shares`` and ``h2_ci``, and every method works on the whitened data.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels_hd as smhd
    >>> rng = np.random.default_rng(0)
    >>> family = np.arange(400) // 4
    >>> siblings = 0.5 * (family[:, None] == family) + 0.5 * np.eye(400)
    >>> data = pd.DataFrame({"y": np.sqrt(0.3) * rng.normal(size=100)[family] + np.sqrt(0.7) * rng.normal(size=400)})
    >>> round(smhd.gls("y ~ 1", data, kinship=siblings).fit().h2, 1)
    0.6
    """
    return GLS.from_formula(formula, data, kinship=kinship, **kwargs)
