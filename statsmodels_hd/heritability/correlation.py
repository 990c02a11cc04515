"""The genetic correlation r of two traits, by bivariate REML (Lee and others 2012).

Trait a has the covariance g[a] K + e[a] I. Between the traits it is r √(g₁g₂) K, plus s √(e₁e₂) where a sample has
both. So r is the correlation of the markers' random effects on the two. Its interval is from the profile likelihood.
"""

import math

import numpy as np
from scipy import linalg, special

from ..calibration.likelihood_root import RootPivot, root_pivot
from ..dependence.related import Kinship
from ..geometry.variance_model import Point, VarianceModel
from ..intervals.options import IntervalOptions
from ..question.relatedness import Relatedness
from ..question.traits import Trait, Traits
from ..results.intervals import HDIntervalResult, Scale
from ..shared.memory import require
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.progress import Progress
from ..shared.types import FloatArray

# The bounds of (g₁, g₂, r, e₁, e₂, s). They keep the covariance regular, and its derivatives finite.
_LOWEST = np.array([1e-4, 1e-4, -1.0, 1e-4, 1e-4, -0.9999])
_HIGHEST = np.array([np.inf, np.inf, 1.0, np.inf, np.inf, 0.9999])
_R = np.eye(6)[2]
# The three parts of a covariance between two traits.
_PATTERNS = np.array([[[1.0, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])


def _to_variances(parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each correlation becomes a covariance."""
    theta, jacobian = parameters.copy(), np.eye(6)
    for at in (0, 3):
        first, second, correlation = parameters[at : at + 3]
        scale = math.sqrt(first * second)
        theta[at + 2] = covariance = correlation * scale
        jacobian[at + 2, at : at + 3] = covariance / (2 * first), covariance / (2 * second), scale
    return theta, jacobian


def _joint_model(traits: Traits, kinship: Kinship) -> VarianceModel:
    """`kinship` is that of the first trait's samples. If both have the same, its eigenvectors pair the rows up."""
    first, second = traits.first, traits.second
    x, y = linalg.block_diag(first.controls.basis, second.controls.basis), np.append(first.resid, second.resid)
    if traits.shared == len(traits.kinship):
        rows = np.array([np.arange(len(first.resid)), len(first.resid) + np.argsort(second.samples)])
        scales = np.array([kinship.values, np.ones_like(kinship.values)])
        parts = np.einsum("kb,pij->kpbij", scales, _PATTERNS).reshape(6, -1, 2, 2)
        x, y = (kinship.vectors.T @ x[rows]).swapaxes(0, 1), (y[rows] @ kinship.vectors).T
        return VarianceModel(parts, x, y, _LOWEST, _HIGHEST, _to_variances)

    require(12 * len(y) ** 2, f"The joint covariance of {len(y)} rows", "Use the samples that have both traits.")
    samples, trait = np.append(first.samples, second.samples), np.repeat([0, 1], [len(first.resid), len(second.resid)])
    kernels = traits.kinship[np.ix_(samples, samples)], samples[:, None] == samples
    parts = np.array([kernel * pattern[np.ix_(trait, trait)] for kernel in kernels for pattern in _PATTERNS])
    return VarianceModel(parts[:, None], x[None], y[None], _LOWEST, _HIGHEST, _to_variances)


def _alone(trait: Trait, kinship: Kinship) -> tuple[float, float]:
    """Its heritability, and the p-value of that."""
    h2 = float(np.nan_to_num(kinship.reml(trait.resid, trait.controls)))
    model = Relatedness({"markers": h2}, kinship, None).model(trait.resid, trait.controls)
    variances = np.array([h2, 1 - h2])
    best = model.least(variances, np.array([1 - h2, -h2]))
    gain = model.at(np.array([0.0, 1.0])).deviance - best.deviance
    return h2, float(special.ndtr(-math.sqrt(max(gain, 0.0))))


def _profile(model: VarianceModel, best: Point, options: IntervalOptions) -> RootPivot:
    visited, bar = [best], Progress(None, "points of the profile")

    def height(candidate: float) -> float:
        nearest = min(visited, key=lambda each: abs(each.parameters @ _R - candidate)).parameters
        with bar.covering():
            visited.append(model.least(np.where(_R, candidate, nearest), _R, tolerance=1e-4))
        bar.advance(1)
        return math.sqrt(np.clip(visited[-1].deviance - best.deviance, 0, 1400))

    value = float(np.clip(options.value, -1, 1))
    return root_pivot(height, float(best.parameters @ _R), min(best.sd(_R), 1.0), -1.0, value, options.alpha)


def genetic_correlation(traits: Traits, options: IntervalOptions) -> HDIntervalResult:
    both, notes = (traits.first, traits.second), traits.notes
    if traits.shared == len(traits.kinship):
        ordered = traits.second.resid[np.argsort(traits.second.samples)]
        if abs(np.corrcoef(traits.first.resid, ordered)[0, 1]) > _HIGHEST[-1]:
            raise NotApplicableError("The two traits are the same but for their scale, so every correlation is ±1.")
    kinships = [Kinship.of(traits.kinship[np.ix_(each.samples, each.samples)]) for each in both]
    shares, pvalues = np.transpose([_alone(*each) for each in zip(both, kinships, strict=True)])

    model, genetic = _joint_model(traits, kinships[0]), shares.clip(0.05, 0.95)
    best = model.least(np.array([*genetic, 0.0, *1 - genetic, 0.0]))
    g, e = best.parameters[:2], best.parameters[3:5]
    details = {"heritability of the first": g[0] / (g[0] + e[0]), "heritability of the second": g[1] / (g[1] + e[1])}
    details |= {"correlation of the errors": best.parameters[5]} if traits.shared else {}

    if silent := [each.name for each, pvalue in zip(both, pvalues, strict=True) if pvalue > options.alpha]:
        notes.warn(
            f"The markers show no signal in {listing(silent)} (p = {pvalues.max():.2g}), so its genetic correlation "
            "with another trait may be anything, and the estimate says nothing. More samples or relatives would help."
        )
        ends = np.array([-1.0, 1.0])
        pivot = RootPivot(
            estimate=best.parameters[2], sd=1.0, lowest=-1.0, highest=1.0, candidates=ends, roots=0 * ends
        )
    else:
        pivot = _profile(model, best, options)
    result = options.result(
        pivot,
        Scale(),
        parameter="genetic correlation",
        conventional=math.nan,
        method="reml",
        assumptions="random effects of equal variance for all markers; normal errors, independent between samples",
        nobs=len(traits.kinship),
        context={
            "Responses": ", ".join(f"{each.name} ({plural(len(each.resid), 'row')})" for each in both),
            "Samples with both": traits.shared,
            "Markers": traits.markers,
        },
        notes=notes,
    )
    result.calibration, result.details = "profile likelihood", {name: float(each) for name, each in details.items()}
    return result
