"""One of every kind of result. `python -m tests.results.examples FILE` stores them, for a new format version."""

import pickle
import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm

import statsmodels_hd as smhd

ODD = "<b>a_1&$x$"


def fits():
    rng = np.random.default_rng(0)
    frames = [pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", ODD, "u", "v"]) for n in (30, 25)]
    narrow = [smhd.ols("y ~ .", frame.assign(y=frame["y"] + 2 * frame[ODD])).fit() for frame in frames]
    wide = pd.DataFrame(rng.normal(size=(14, 20)), columns=["y", ODD, *"abcdefghijklmnopqr"])
    return *narrow, smhd.ols("y ~ np.exp(a) + .", wide.assign(site=["s", "t"] * 7)).fit()


def results():
    one, two, wide = fits()
    draws = {"n_resamples": 99}
    noisy = np.random.default_rng(1).normal(size=(30, 4)) + [0, 1, 1, 1] * one.model.exog[:, 1:2]
    siblings = np.kron(np.eye(10), np.ones((3, 3))) + np.eye(30)
    related = smhd.GLS(one.model.endog, one.model.data.orig_exog, kinship={ODD: siblings}).fit()
    markers = np.random.default_rng(2).normal(size=(30, 40))
    traits = [smhd.OLS(pd.Series(markers @ (1 + s * markers[0]), name=ODD), np.ones(30)).fit() for s in (0.3, -0.3)]
    return {
        "adaptive": one.hd_global_test(**draws),
        "exact": one.hd_global_test(method="goeman", calibration="exact"),
        "wang-xu": wide.hd_global_test(method="wang-xu", calibration="asymptotic"),
        "sequential": one.hd_sequential_test([ODD, "u", "v"], **draws),
        "cvt": one.het_test_cvt(**draws),
        "alrt": one.het_test_alrt(calibration="moments"),
        "dette-munk": one.het_test_dette_munk("u"),
        "score": one.het_test_score(**draws),
        "norm": one.norm_beta_ci(),
        "published norm": one.norm_beta_ci(calibration="asymptotic"),
        "fve": one.fve_ci(),
        "reml": wide.snr_ci(),
        "strength": one.signal_strength_ci(),
        "variance": one.error_variance_ci(),
        "region": one.beta_region(),
        "comparison": one.compare_beta_test(two, calibration="asymptotic"),
        "coheritability": one.coheritability_ci(two),
        "coefficients": one.coef_ci(),
        "finite-sample norm": one.norm_beta_ci(calibration="finite-sample"),
        "robust comparison": one.compare_beta_test(two),
        "components": one.variance_components([ODD, "u"]),
        "summary": one.hd_summary(**draws),
        "instruments": one.iv_ci(ODD, noisy[:, 1:]),
        "anderson-rubin": one.iv_ci(ODD, noisy[:, 1:], method="anderson-rubin", **draws),
        "adjusted": one.coef_ci(terms="u", adjust=noisy),
        "heritability": related.h2_ci(),
        "genetic correlation": traits[0].coheritability_ci(traits[1], add=markers),
        "spatial": one.coef_ci(dependence=smhd.Spatial(noisy[:, 1:3])),
        "odds": sm.Logit(one.model.endog + 3 * noisy[:, 0] > 0, one.model.data.orig_exog).fit(disp=0).coef_ci(),
    }


def readings(result):
    """Figures that come from all of a result's stored parts."""
    if isinstance(result, smhd.HDSummary):
        return [figure for part in result.results.values() for figure in readings(part)]
    if isinstance(result, smhd.CoefficientsResult):
        return result.summary_frame(alpha=0.2).fillna(0).to_numpy().ravel().tolist()
    if isinstance(result, smhd.IVResult):
        return [result.pvalue, result.pvalue_at(1.0), *np.ravel(result.confidence_set(0.2)).tolist()]
    if isinstance(result, smhd.HDIntervalResult):
        return [result.estimate, result.pvalue, *result.sd.tolist(), *result.conf_int(0.2)[0].tolist()]
    return [*result, float(result.critical_value(0.2))]


if __name__ == "__main__":
    with open(sys.argv[1], "wb") as file:
        pickle.dump({name: (result, readings(result)) for name, result in results().items()}, file, protocol=4)
