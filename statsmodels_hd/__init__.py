"""Inference for linear regressions with many regressors, as methods on statsmodels results.

Importing the package adds its methods to statsmodels' result classes. Each is also a function that takes the
results first.
"""

from . import plots, power
from .api.coefficients import hd_column_test, hd_global_test, hd_sequential_test
from .api.components import leave_out_sample, variance_components
from .api.effects import coef_ci, iv_ci
from .api.heritability import h2_ci
from .api.intervals import (
    beta_region,
    coheritability_ci,
    compare_beta_test,
    error_variance_ci,
    fve_ci,
    norm_beta_ci,
    signal_strength_ci,
    snr_ci,
)
from .api.kinship import kinship
from .api.methods import register as _register
from .api.overview import hd_summary, summary_col
from .api.responses import hd_response_test
from .api.sets import hd_set_test
from .api.variance import het_test_alrt, het_test_cvt, het_test_dette_munk, het_test_score
from .models import absorbed as _absorbed  # noqa: F401  It makes itself known to OLS.
from .models import weighted as _weighted  # noqa: F401  So does this.
from .models.gls import GLS, gls
from .models.ols import OLS, ols
from .models.poisson import Poisson, poisson
from .models.poisson_results import PoissonResults
from .models.results import HDOLSResults
from .reading.declared import Clustered, Spatial, TimeSeries
from .results.base import HDResult
from .results.coefficients import CoefficientsResult
from .results.components import ComponentsResult
from .results.heritability import HeritabilityResult
from .results.instruments import IVResult
from .results.intervals import BetaRegion, HDIntervalResult
from .results.overview import HDSummary
from .results.side_by_side import SideBySide
from .results.tests import AdaptiveTestResult, HDTestResult, SequentialResult, WangXuResult
from .shared.memory import MemoryLimitError, get_memory_limit, set_memory_limit
from .shared.messages import HDWarning

__version__ = "0.4.0"

__all__ = [
    "GLS",
    "OLS",
    "AdaptiveTestResult",
    "BetaRegion",
    "Clustered",
    "CoefficientsResult",
    "ComponentsResult",
    "HDIntervalResult",
    "HDOLSResults",
    "HDResult",
    "HDSummary",
    "HDTestResult",
    "HDWarning",
    "HeritabilityResult",
    "IVResult",
    "MemoryLimitError",
    "Poisson",
    "PoissonResults",
    "SequentialResult",
    "SideBySide",
    "Spatial",
    "TimeSeries",
    "WangXuResult",
    "beta_region",
    "coef_ci",
    "coheritability_ci",
    "compare_beta_test",
    "error_variance_ci",
    "fve_ci",
    "get_memory_limit",
    "gls",
    "h2_ci",
    "hd_column_test",
    "hd_global_test",
    "hd_response_test",
    "hd_sequential_test",
    "hd_set_test",
    "hd_summary",
    "het_test_alrt",
    "het_test_cvt",
    "het_test_dette_munk",
    "het_test_score",
    "iv_ci",
    "kinship",
    "leave_out_sample",
    "norm_beta_ci",
    "ols",
    "plots",
    "poisson",
    "power",
    "set_memory_limit",
    "signal_strength_ci",
    "snr_ci",
    "summary_col",
    "variance_components",
]

_register()
