"""The public functions as methods: on HDOLSResults by inheritance, and on statsmodels' results by `register`."""

from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.discrete.conditional_models import ConditionalResults
from statsmodels.discrete.discrete_model import DiscreteResults
from statsmodels.duration.hazard_regression import PHRegResults
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.regression.linear_model import RegressionResults
from statsmodels.regression.mixed_linear_model import MixedLMResults
from statsmodels.robust.robust_linear_model import RLMResults

from . import coefficients, components, effects, heritability, intervals, overview, responses, sets, variance

_STOCK_RESULTS = (RegressionResults, GLMResults, DiscreteResults, PHRegResults, MixedLMResults)
# These are not supported. They get the methods so that the user is told what to call instead.
_OTHER_RESULTS = (RegularizedResults, RLMResults, GenericLikelihoodModelResults, ConditionalResults)


class HDMethods:
    """Each function takes the results first, so it serves as a method unchanged."""

    hd_global_test = coefficients.hd_global_test
    hd_column_test = coefficients.hd_column_test
    hd_sequential_test = coefficients.hd_sequential_test
    hd_set_test = sets.hd_set_test
    hd_response_test = responses.hd_response_test
    h2_ci = heritability.h2_ci
    het_test_cvt = variance.het_test_cvt
    het_test_alrt = variance.het_test_alrt
    het_test_dette_munk = variance.het_test_dette_munk
    het_test_score = variance.het_test_score
    beta_region = intervals.beta_region
    coef_ci = effects.coef_ci
    iv_ci = effects.iv_ci
    coheritability_ci = intervals.coheritability_ci
    compare_beta_test = intervals.compare_beta_test
    error_variance_ci = intervals.error_variance_ci
    fve_ci = intervals.fve_ci
    norm_beta_ci = intervals.norm_beta_ci
    signal_strength_ci = intervals.signal_strength_ci
    snr_ci = intervals.snr_ci
    variance_components = components.variance_components
    hd_summary = overview.hd_summary


def register() -> None:
    """Add the methods to statsmodels' result classes, without replacing anything."""
    for results_class in (*_STOCK_RESULTS, *_OTHER_RESULTS):
        for name, method in vars(HDMethods).items():
            if not name.startswith("_") and not hasattr(results_class, name):
                setattr(results_class, name, method)
