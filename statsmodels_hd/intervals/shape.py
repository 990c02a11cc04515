"""How heavy the tails of the errors and of the signal are, as far as a fit can tell."""

from dataclasses import dataclass

import numpy as np

from ..geometry.rank import norm
from ..question.full_fit import FullFit

# These trade length under normal errors for coverage under t5 and exponential ones (the study `real_intervals`).
_SHRINKAGE, _SMALL_SAMPLE = 0.3, 60.0
# A sample that has missed the rare large errors shows a fraction of the kurtosis. The first two make up for that: they
# trade length on heavy-tailed data for coverage (the study `populations`). The third, over Σm², is what normal errors
# show by chance, and spares them that price (the study `robust_price`).
_UNSEEN, _UNDERSTATED, _BY_CHANCE = 6.0, 3.0, 160.0
# From this cautious kurtosis on there is a note. Most samples of wages have it, and few of their logarithm.
_HEAVY = 12.0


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
        residualizer, k = full.residualizer, full.df
        m, resid = residualizer.diagonal, full.resid / norm(full.resid)
        kurtosis = max(residualizer.excess_kurtosis(resid, k * (k + 2)), 0.0)
        # Residuals that are tied together, as in pairs, can cancel every trace of skewness.
        skewness = k**1.5 * float(resid**2 @ resid) / max(residualizer.cube_sum, 0.5 * float(m**2 @ m))
        # With few residual degrees of freedom each residual mixes many errors, and the estimates are mostly noise.
        trust = residualizer.fourth_power_sum / (residualizer.fourth_power_sum + _SHRINKAGE)
        cautious = max(kurtosis, 1.5 * skewness**2) * (1 + _SMALL_SAMPLE / np.count_nonzero(m))
        return cls(trust * kurtosis, trust * cautious)


def robust_kurtosis(full: FullFit) -> ErrorKurtosis:
    """The same, with squares summed within clusters, and more cautious the fewer units carry the fourth moment."""
    rows, groups = ErrorKurtosis.of(full), full.design.dependence.groups(full.design.nobs)
    m, squares = full.residualizer.diagonal, full.resid**2 / full.variance
    plain, cautious, excess = rows.plain, rows.cautious, np.bincount(groups, squares - m).astype(float)
    if len(excess) < len(m):
        shared = (float(excess @ excess) / float(m @ m) - 2) / float(m.mean())
        plain, cautious = max(plain, shared), max(cautious, shared * (1 + _SMALL_SAMPLE / len(excess)))
    carriers = float(excess @ excess) ** 2 / (float(np.sum(np.square(excess**2))) or 1.0)
    evident = cautious * (1 + _UNSEEN / max(carriers, 1.0)) - _BY_CHANCE / float(m @ m)
    return ErrorKurtosis(plain, max(plain, _UNDERSTATED * evident))


def note_heavy_tails(full: FullFit, kurtosis: ErrorKurtosis) -> None:
    """A binary response has no errors that the sample could have missed."""
    if kurtosis.cautious > _HEAVY and full.design.model.marginals.steps is None:
        full.design.notes.add(
            "The errors have heavy tails, so much of their variance may lie in values too rare for this sample. The "
            "interval allows for some, but no interval can be trusted to allow for all. A logarithm, np.arcsinh or "
            "winsorizing gives a response whose variance can be estimated."
        )


def signal_excess(full: FullFit) -> tuple[float, float]:
    """What clusters add to the relative variance of μ², and what a negative covariance of μ² and ε² adds. Neither is
    below zero, and each counts for the share of the fitted values that is signal.
    """
    design, m = full.design, full.residualizer.diagonal
    groups, by_row = design.dependence.groups(design.nobs), full.fitted**2 / (np.mean(full.fitted**2) or 1.0) - 1
    signal, errors = (
        np.bincount(groups, by_row),
        np.bincount(groups, full.resid**2 / np.mean(full.resid**2) - m / m.mean()),
    )
    shared = max(float(signal @ signal - by_row @ by_row), 0.0) / design.nobs
    return shared, max(-2 * float(signal @ errors), 0.0) / design.nobs


def signal_cumulant(full: FullFit, error_kurtosis: float) -> float:
    """The fourth cumulant of the signal over σ⁴, from that of the fitted values less the errors' part in them."""
    design = full.design
    fitted = full.fitted / np.sqrt(full.variance)
    leverage = design.controls.diagonal - full.residualizer.diagonal
    squares, n = fitted**2, design.nobs
    # The heavier the tails, the more a sample understates them.
    cumulant = float(squares @ squares) / n - 3 * (n - 1) / (n + 1) * (float(squares.sum()) / n) ** 2
    return max(cumulant - error_kurtosis * float(np.mean(np.square(leverage**2))), 0.0) * n / design.controls.df


def published_fourth_moment(full: FullFit, tau: float) -> float:
    """Guo and Cheng's estimate of E ε⁴ / σ⁴ (section 3.3), where tau = p / n."""
    fourth = float(np.mean(np.square(full.resid**2 / full.variance)))
    return (fourth - 3 * tau * (1 - tau) ** 2 * (2 - tau)) / (1 - tau) ** 4
