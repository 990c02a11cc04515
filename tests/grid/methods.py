"""The public methods. Each has an entry: a call on a fit, which may ask `outside(names)` for further columns."""

from functools import partial

import numpy as np
import pandas as pd

import statsmodels_hd as smhd

from .cases import OUTSIDE, REGRESSORS

DRAWS = {"n_resamples": 99}
MODEL = {"terms": REGRESSORS}


def of_added(method, **options):
    return lambda fit, outside: method(fit, add=outside(OUTSIDE), **options)


def of_model(method, **options):
    return lambda fit, outside: method(fit, **options)


def instrumented(fit, outside, **options):
    own = type(fit).__name__ in ("IVResults", "Feiv")
    return smhd.iv_ci(fit, **options) if own else smhd.iv_ci(fit, "x3", outside(OUTSIDE), **options)


def ordered(fit, outside):
    return smhd.het_test_dette_munk(fit, outside(["z1"]), **DRAWS)


# A name that goes on after a comma is another call of the same method.
METHODS = {
    "hd_global_test": of_added(smhd.hd_global_test, **DRAWS),
    "hd_global_test, contrast": of_model(smhd.hd_global_test, r_matrix="x1 = x2", **DRAWS),
    "hd_column_test": of_added(smhd.hd_column_test, **DRAWS),
    "hd_set_test": of_added(smhd.hd_set_test, sets={"first": [0, 1], "last": [2]}, **DRAWS),
    "hd_sequential_test": of_added(smhd.hd_sequential_test, order=[0, 1], **DRAWS),
    "hd_response_test": of_model(smhd.hd_response_test, terms="x1"),
    "h2_ci": of_model(smhd.h2_ci),
    "coef_ci": of_model(smhd.coef_ci, terms="x1"),
    "iv_ci": instrumented,
    "iv_ci, Anderson and Rubin": partial(instrumented, method="anderson-rubin", **DRAWS),
    "fve_ci": of_added(smhd.fve_ci),
    "snr_ci": of_model(smhd.snr_ci, **MODEL),
    "signal_strength_ci": of_model(smhd.signal_strength_ci, **MODEL),
    "error_variance_ci": of_model(smhd.error_variance_ci, **MODEL),
    "norm_beta_ci": of_added(smhd.norm_beta_ci),
    "beta_region": of_model(smhd.beta_region, **MODEL),
    "compare_beta_test": lambda fit, outside: smhd.compare_beta_test(fit, outside.other, **MODEL),
    "coheritability_ci": lambda fit, outside: smhd.coheritability_ci(fit, outside.other, **MODEL),
    "variance_components": of_model(smhd.variance_components, terms=["x1", "x3"]),
    "het_test_score": lambda fit, outside: smhd.het_test_score(fit, outside(OUTSIDE), **DRAWS),
    "het_test_cvt": of_model(smhd.het_test_cvt, calibration="moments"),
    "het_test_alrt": of_model(smhd.het_test_alrt, calibration="moments"),
    "het_test_dette_munk": ordered,
    "hd_summary": of_model(smhd.hd_summary, **MODEL, **DRAWS),
}


def figures(result):
    """All the numbers of a result's table."""
    frame = result if isinstance(result, pd.DataFrame) else result.summary_frame()
    # In a summary the score test looks at the model's columns, among which a reference has the absorbed dummies.
    frame = frame.drop(index="het_test_score", errors="ignore")
    return np.asarray(frame.drop(columns="added", errors="ignore").select_dtypes("number"), dtype=float)
