"""Which models are supported, and the adapter that reads each."""

from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.base.model import Results
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.discrete.discrete_model import Logit, MNLogit, NegativeBinomial, Poisson, Probit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import GLS, OLS, WLS
from statsmodels.regression.mixed_linear_model import MixedLM

from ..shared.memory import require
from ..shared.types import Fitted
from .declared import Declared
from .fit import Fit
from .fixest import fixest_fit
from .generalized import GLMFit, LogitFit, NegativeBinomialFit, PoissonFit, ProbitFit
from .grouped import GEEFit, MixedFit
from .guard import require_reproduced
from .linear import GLSFit, WLSFit
from .linearmodels import linearmodels_fit
from .several import OF_SEVERAL, MultinomialFit
from .survival import CoxFit

ADAPTERS: dict[type, type[Fit]] = {
    OLS: Fit,
    WLS: WLSFit,
    GLS: GLSFit,
    GLM: GLMFit,
    Logit: LogitFit,
    Probit: ProbitFit,
    Poisson: PoissonFit,
    NegativeBinomial: NegativeBinomialFit,
    MNLogit: MultinomialFit,
    PHReg: CoxFit,
    MixedLM: MixedFit,
    GEE: GEEFit,
}
FOREIGN = {"linearmodels": linearmodels_fit, "pyfixest": fixest_fit}
_CLUSTERED = ".fit(cov_type='cluster', cov_kwds={'groups': groups})"
_ANY_COUNTS = "sm.Poisson(y, x).fit(), whose default test allows for overdispersion and for extra zeros"
# For a model that is not supported, or one that it derives from, the nearest call that is.
_NEAREST = {
    "NominalGEE": f"sm.MNLogit(y, x){_CLUSTERED}",
    "OrdinalGEE": f"sm.MNLogit(y, x){_CLUSTERED}",
    "_BayesMixedGLM": f"sm.GLM(y, x, family){_CLUSTERED}",
    "GLSAR": "sm.OLS(y, x).fit(cov_type='HAC', cov_kwds={'maxlags': 1})",
    "TimeSeriesModel": "sm.OLS(y, x).fit(cov_type='HAC', cov_kwds={'maxlags': 1})",
    "OrderedModel": "sm.MNLogit(y, x).fit(), or sm.OLS(y, x).fit() on scores for the classes",
    "ConditionalLogit": "sm.PHReg(np.ones(len(y)), x, status=y, strata=groups).fit()",
    "BetaModel": "sm.GLM(y, x, sm.families.Binomial()).fit()",
    "CountModel": _ANY_COUNTS,
    "GLM": "sm.GLM(y, x, family).fit()",
    "IV2SLS": "sm.OLS(y, x).fit().iv_ci(endogenous, instruments)",
    "Model": "sm.OLS(y, x).fit(), whose default tests allow for errors of any shape and variance",
}


def read_fit(results: Fitted | Fit, argument: str = "results", dependence: Declared | None = None) -> Fit:
    """Check that `results` is a fit that the methods can work from. One that has been read passes through."""
    if isinstance(results, Fit):
        return results
    package = type(results).__module__.partition(".")[0]
    fit = FOREIGN.get(package, _of_statsmodels)(results, argument)
    # Every method keeps some tens of vectors: residuals, leverages, the law of the draws.
    require(30 * len(fit.model.endog), f"Working on {len(fit.model.endog)} rows", "Use fewer rows.")
    fit.take_declared(dependence)
    fit.check()
    require_reproduced(fit)
    return fit


def _of_statsmodels(results: Fitted, argument: str) -> Fit:
    inner = results._results if isinstance(results, ResultsWrapper) else results
    if not isinstance(inner, Results):
        hint = " Call .fit() on the model first." if hasattr(inner, "fit") else ""
        raise TypeError(f"{argument} must be a fitted statsmodels result, not {type(inner).__name__}.{hint}")
    model = inner.model
    # Several models that mean something else, such as OrdinalGEE and GLSAR, inherit from the supported ones.
    stock = [kind for kind in type(model).__mro__ if kind.__module__.partition(".")[0] == "statsmodels"]
    own = getattr(model, "hd_adapter", None)
    if not (own or (stock and stock[0] in ADAPTERS)) or hasattr(model, "penal"):
        nearest = next((_NEAREST[kind.__name__] for kind in stock if kind.__name__ in _NEAREST), _NEAREST["Model"])
        raise TypeError(f"{type(model).__name__} models are not supported. The nearest call that works is {nearest}.")
    if _is_regularized(inner):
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
    adapter = own or ADAPTERS[stock[0]].for_model(model)
    return (OF_SEVERAL.get(adapter, adapter) if model.endog.ndim == 2 else adapter)(inner)


def _is_regularized(results: Results) -> bool:
    """Each kind of model marks it in its own way. MixedLM and GEE only lack what their plain fits record."""
    if isinstance(results.model, MixedLM):
        return not hasattr(results, "reml")
    if isinstance(results.model, GEE):
        return not hasattr(results, "score_norm")
    return isinstance(results, RegularizedResults) or hasattr(results, "regularized") or hasattr(results, "nnz_params")
