"""Which models are supported, and the adapter that reads each."""

from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.base.model import Results
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.discrete.discrete_model import Logit, Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import GLS, OLS, WLS

from ..shared.types import Fitted
from .absorbed import AbsorbedFit, from_linearmodels
from .fit import Fit
from .generalized import GLMFit, LogitFit, PoissonFit
from .linear import GLSFit, WLSFit

ADAPTERS: dict[type, type[Fit]] = {
    OLS: Fit,
    WLS: WLSFit,
    GLS: GLSFit,
    GLM: GLMFit,
    Logit: LogitFit,
    Poisson: PoissonFit,
}


def read_fit(results: Fitted, argument: str = "results") -> Fit:
    """Check that `results` is a fit that the methods can work from."""
    if type(results).__module__.startswith("linearmodels") and hasattr(results, "params"):
        results = from_linearmodels(results)
    inner = results._results if isinstance(results, ResultsWrapper) else results
    if not isinstance(inner, Results):
        hint = " Call .fit() on the model first." if hasattr(inner, "fit") else ""
        raise TypeError(f"{argument} must be a fitted statsmodels result, not {type(inner).__name__}.{hint}")
    model = inner.model
    # Several models that mean something else, such as GEE and GLSAR, inherit from the supported ones.
    stock = [kind for kind in type(model).__mro__ if kind.__module__.partition(".")[0] == "statsmodels"]
    if not stock or stock[0] not in ADAPTERS or hasattr(model, "penal"):
        raise TypeError(
            f"{type(model).__name__} models are not supported. Fit with OLS, WLS or GLS, or for hd_global_test "
            "with GLM (any family and link), Logit or Poisson."
        )
    if isinstance(inner, RegularizedResults) or hasattr(inner, "regularized") or hasattr(inner, "nnz_params"):
        raise TypeError(
            "A regularized fit is not supported: its residuals and its choice of columns depend on the penalty. "
            "Use .fit(); with more columns than rows, use statsmodels_hd.OLS or pass the columns as add=."
        )
    if hasattr(inner, "results_constrained"):
        raise TypeError("A constrained fit is not supported. Write the constraint into the design, and use .fit().")
    if model.endog is None or model.exog is None:
        raise ValueError(
            f"The data of {argument} were removed (by remove_data() or save(remove_data=True)), and every method "
            "needs them. Fit the model again."
        )
    fit = (AbsorbedFit if hasattr(model, "factors") else ADAPTERS[stock[0]])(inner)
    fit.check()
    return fit
