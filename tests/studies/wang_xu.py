"""Wang and Xu (2019), section 3: three covariance structures. The paper shows box plots, and gives no figures."""

import numpy as np
from scipy import signal

from tests.tools import Refit, rejects, residual_maker

from .engine import grid, tabulate

Q, P = 10, 1000
AS_PUBLISHED = {"calibration": "asymptotic", "standardize": False}


def block(rng, n, covariance):
    z = rng.standard_normal((n, P))
    if covariance == "Toeplitz":
        z[:, 1:] *= np.sqrt(1 - 0.9**2)
        return signal.lfilter([1], [1, -0.9], z)
    return z if covariance == "identity" else np.sqrt(0.9) * z + np.sqrt(0.1) * rng.standard_normal((n, 1))


def trial(rng, covariance, n, beta, errors):
    kept, x = rng.standard_normal((n, Q)), block(rng, n, covariance)
    refit, controls = Refit(np.hstack([kept, x]), intercept=False), {"controls": slice(Q)}
    tested = residual_maker(kept) @ x
    spread = np.sqrt((n - Q) * np.linalg.eigvalsh(tested @ tested.T)[Q:].var())
    kind, _, snr = beta.partition(", SNR ")
    while True:
        values = rng.uniform(-1, 1, P) * (rng.permutation(P) < (50 if kind == "sparse" else P))
        values *= np.sqrt(float(snr or 0) * P / spread / (values @ values))
        full = refit(
            x @ values
            + (rng.standard_t(8, n) / np.sqrt(4 / 3) if errors == "t8" else rng.chisquare(4, n) / 8**0.5 - 2**0.5)
        )
        yield {
            "Wang-Xu": rejects(full.hd_global_test(**controls, method="wang-xu", **AS_PUBLISHED)),
            "Goeman": rejects(full.hd_global_test(**controls, method="goeman", **AS_PUBLISHED)),
            "EigenPrism": rejects(full.fve_ci(**controls, method="eigenprism", alternative="larger")),
        }


def tables(simulate):
    betas = ("zero", "dense, SNR 10", "dense, SNR 30", "sparse, SNR 30")
    settings = grid(covariance=("identity", "Toeplitz", "equal"), n=(50, 100), beta=betas, errors=("t8", "chi-squared"))
    yield "wang_xu", tabulate(simulate(trial, settings, 300, 30))
