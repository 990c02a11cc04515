"""The module paths of release 0.1, which stored fits and older programs name."""

import sys

from .api import coefficients, effects, intervals, methods, overview, sets, variance
from .models import formula_data, ols, results

intervals.coef_ci = effects.coef_ci  # type: ignore[attr-defined]
ols.FormulaData = formula_data.FormulaData  # type: ignore[attr-defined]

for _name, _module in {
    "coefficient_tests": coefficients,
    "intervals": intervals,
    "methods": methods,
    "model": ols,
    "ols_results": results,
    "overview": overview,
    "sets": sets,
    "variance_tests": variance,
}.items():
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = _module
