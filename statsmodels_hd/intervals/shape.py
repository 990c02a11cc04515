"""How heavy the tails of the errors and of the signal are: equations (9) to (12) of docs/derivations.rst."""

from dataclasses import dataclass

import numpy as np

from ..geometry.rank import norm
from ..question.full_fit import FullFit

# Of (9) and (10). They trade length under normal errors for coverage under heavy tails.
# The study `ablation` varies them.
_SHRINKAGE, _SMALL_SAMPLE = 0.3, 60.0
# Of (11). A sample that has missed the rare large errors shows a fraction of the kurtosis, and the first two make up
# for that. The third, over Σm², is what normal errors show by chance. The study `ablation` varies them.
# `h2_ci` takes the last two as well.
_UNSEEN, UNDERSTATED, BY_CHANCE = 6.0, 3.0, 160.0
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
        maker = full.residualizer
        m = maker.diagonal
        k = full.df
        resid = full.resid / norm(full.resid)

        kurtosis = max(maker.excess_kurtosis(resid, k * (k + 2)), 0.0)
        # Residuals that are tied together, as in pairs, can cancel every trace of skewness. Hence the floor on ΣM³.
        skewness = k**1.5 * float(resid**2 @ resid) / max(maker.cube_sum, 0.5 * float(m**2 @ m))
        # Equation (9). With few residual degrees of freedom each residual mixes many errors, and shows mostly noise.
        weight = maker.fourth_power_sum / (maker.fourth_power_sum + _SHRINKAGE)
        # Equation (10).
        of_gamma = 1.5 * skewness**2
        small_sample = 1 + _SMALL_SAMPLE / np.count_nonzero(m)
        return cls(plain=weight * kurtosis, cautious=weight * max(kurtosis, of_gamma) * small_sample)


def robust_kurtosis(full: FullFit) -> ErrorKurtosis:
    """Equation (11): with squares summed within clusters, and more cautious the fewer units carry the fourth moment."""
    by_row = ErrorKurtosis.of(full)
    plain, cautious = by_row.plain, by_row.cautious
    m = full.residualizer.diagonal
    # u: each unit's squared residuals, less their mean under equal variances.
    excess = np.bincount(full.design.pairs.partition, full.resid**2 / full.variance - m).astype(float)
    squares = float(excess @ excess)

    if len(excess) < len(m):
        of_clusters = (squares / float(m @ m) - 2) / float(m.mean())
        plain = max(plain, of_clusters)
        cautious = max(cautious, of_clusters * (1 + _SMALL_SAMPLE / len(excess)))

    carriers = max(squares**2 / (float(np.sum(np.square(excess**2))) or 1.0), 1.0)
    by_chance = BY_CHANCE / float(m @ m)
    beyond_chance = cautious * (1 + _UNSEEN / carriers) - by_chance
    return ErrorKurtosis(plain, cautious=max(plain, UNDERSTATED * beyond_chance))


def note_heavy_tails(full: FullFit, kurtosis: ErrorKurtosis) -> None:
    """A binary response has no errors that the sample could have missed."""
    if kurtosis.cautious > _HEAVY and not full.design.model.marginals.known:
        full.design.notes.add(
            "The errors have heavy tails, so much of their variance may lie in values too rare for this sample. The "
            "interval allows for some, but no interval can be trusted to allow for all. A logarithm, np.arcsinh or "
            "winsorizing gives a response whose variance can be estimated."
        )


def signal_excess(full: FullFit) -> float:
    """Equation (12): what clusters add to the relative variance of μ²."""
    by_row = full.fitted**2 / (np.mean(full.fitted**2) or 1.0) - 1
    by_unit = np.bincount(full.design.pairs.partition, by_row)
    return max(float(by_unit @ by_unit - by_row @ by_row), 0.0) / len(by_row)


def signal_cumulant(full: FullFit, error_kurtosis: float) -> float:
    """The fourth cumulant of the signal over σ⁴, from that of the fitted values less the errors' part in them."""
    design = full.design
    n = design.nobs
    squares = full.fitted**2 / full.variance
    leverage = design.controls.diagonal - full.residualizer.diagonal

    of_fitted = float(squares @ squares) / n - 3 * (n - 1) / (n + 1) * float(squares.mean()) ** 2
    of_errors = error_kurtosis * float(np.mean(np.square(leverage**2)))
    return max(of_fitted - of_errors, 0.0) * n / design.controls.df


def published_fourth_moment(full: FullFit, tau: float) -> float:
    """Guo and Cheng's estimate of E ε⁴ / σ⁴ (section 3.3), where tau = p / n."""
    fourth = float(np.mean(np.square(full.resid**2 / full.variance)))
    return (fourth - 3 * tau * (1 - tau) ** 2 * (2 - tau)) / (1 - tau) ** 4
