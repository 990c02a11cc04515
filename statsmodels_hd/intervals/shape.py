"""How heavy the tails of the errors and of the signal are, as far as a fit can tell."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..geometry.full_fit import FullFit
from ..geometry.projection import norm

# These two were chosen by simulation, for coverage under t5 and exponential errors at little cost under normal ones.
_SHRINKAGE = 0.3
_SMALL_SAMPLE = 60.0
# And this one for log-normal errors.
_UNSEEN = 6.0
# Fewer rows show no trend, and among more no single one matters.
_TREND_ROWS, _TREND_LEVEL = (30, 20_000), 0.3


@dataclass(frozen=True)
class ErrorKurtosis:
    """Two estimates of the errors' excess kurtosis, neither below zero.

    A sample that misses the tails of its distribution understates the variance and the kurtosis together. So a bound
    that guards against a variance larger than it seems takes the `cautious` estimate: at least that of a gamma
    distribution with the sample's skewness, and raised for small samples. Other bounds take the `plain` one.
    """

    plain: float
    cautious: float

    @classmethod
    def of(cls, full: FullFit) -> "ErrorKurtosis":
        projection, k = full.projection, full.df
        m, resid = projection.diagonal, full.resid / norm(full.resid)
        kurtosis = max(projection.excess_kurtosis(resid, k * (k + 2)), 0.0)
        # Residuals that are tied together, as in pairs, can cancel every trace of skewness.
        cubes = float(m**2 @ m) + projection.pair_sum(lambda entries: entries**2 * entries, np.ones(len(m)))
        skewness = k**1.5 * float(resid**2 @ resid) / max(cubes, 0.5 * float(m**2 @ m))
        # With few residual degrees of freedom each residual mixes many errors, and the estimates are mostly noise.
        trust = projection.fourth_power_sum / (projection.fourth_power_sum + _SHRINKAGE)
        cautious = max(kurtosis, 1.5 * skewness**2) * (1 + _SMALL_SAMPLE / np.count_nonzero(m))
        return cls(trust * kurtosis, trust * cautious)


def robust_kurtosis(full: FullFit) -> ErrorKurtosis:
    """The same, with squares summed within clusters, and more cautious the fewer units carry the fourth moment."""
    rows, clusters = ErrorKurtosis.of(full), full.design.errors.clusters
    m, squares = full.projection.diagonal, full.resid**2 / full.variance
    plain, cautious, excess = rows.plain, rows.cautious, squares - m
    if clusters is not None:
        excess = np.bincount(clusters, excess).astype(float)
        shared = (float(excess @ excess) / float(m @ m) - 2) / float(m.mean())
        plain, cautious = max(plain, shared), max(cautious, shared * (1 + _SMALL_SAMPLE / len(excess)))
    carriers = float(excess @ excess) ** 2 / (float(np.sum(np.square(excess**2))) or 1.0)
    return ErrorKurtosis(plain, max(cautious * (1 + _UNSEEN / max(carriers, 1.0)), _kurtosis_of_trend(full)))


def _kurtosis_of_trend(full: FullFit) -> float:
    """The excess kurtosis that a clear rise of the errors' size with the leverage or with one column implies.

    An outlying row may then hold much of the total variance, and its one error need not show that.
    """
    rows = full.projection.diagonal > 0
    if full.design.whole is not None or not len(full.scores) or not _TREND_ROWS[0] <= rows.sum() <= _TREND_ROWS[1]:
        return 0.0
    geometry = full.design.decompose()
    drivers = np.column_stack([np.abs(geometry.basis @ geometry.loadings), 1 - full.projection.diagonal])[rows]
    drivers /= drivers.mean(axis=0)
    sizes, weights = np.abs(full.projection.leveled(full.resid))[rows], 1 / (1 + drivers) ** 2
    weights /= weights.sum(axis=0)
    drivers -= np.sum(weights * drivers, axis=0)
    levels, spreads = sizes @ weights, np.sum(weights * drivers**2, axis=0).clip(1e-12)
    slopes = sizes @ (weights * drivers) / spreads
    z = slopes * spreads / np.linalg.norm(weights * drivers * (sizes[:, None] - levels), axis=0).clip(1e-300)
    best = int(np.argmax(z * (spreads > 1e-12)))
    if special.ndtr(-z[best]) * len(z) > _TREND_LEVEL or spreads[best] <= 1e-12:
        return 0.0
    variances = (levels[best] + slopes[best] * drivers[:, best]) ** 2
    return 3 * float(np.var(variances / variances.mean()))


def signal_excess(full: FullFit) -> tuple[float, float]:
    """What clusters add to the relative variance of μ², and what a negative covariance of μ² and ε² adds. Neither is
    below zero, and each counts for the share of the fitted values that is signal.
    """
    design = full.design
    fitted, m = design.null_resid / full.scale - full.resid, full.projection.diagonal
    signal = fitted**2 / (np.mean(fitted**2) or 1.0) - 1
    errors, shared = full.resid**2 / np.mean(full.resid**2) - m / m.mean(), 0.0
    if (clusters := design.errors.clusters) is not None:
        within, signal, errors = signal @ signal, np.bincount(clusters, signal), np.bincount(clusters, errors)
        shared = max(float(signal @ signal - within), 0.0) / design.nobs
    return shared, max(-2 * float(signal @ errors), 0.0) / design.nobs


def signal_cumulant(full: FullFit, error_kurtosis: float) -> float:
    """The fourth cumulant of the signal over σ⁴, from that of the fitted values less the errors' part in them."""
    design = full.design
    fitted = (design.null_resid / full.scale - full.resid) / np.sqrt(full.variance)
    leverage = design.controls.diagonal - full.projection.diagonal
    squares, n = fitted**2, design.nobs
    # The heavier the tails, the more a sample understates them.
    cumulant = float(squares @ squares) / n - 3 * (n - 1) / (n + 1) * (float(squares.sum()) / n) ** 2
    return max(cumulant - error_kurtosis * float(np.mean(np.square(leverage**2))), 0.0) * n / design.controls.df


def published_fourth_moment(full: FullFit, tau: float) -> float:
    """Guo and Cheng's estimate of E ε⁴ / σ⁴ (section 3.3), where tau = p / n."""
    fourth = float(np.mean(np.square(full.resid**2 / full.variance)))
    return (fourth - 3 * tau * (1 - tau) ** 2 * (2 - tau)) / (1 - tau) ** 4
