"""The variances and covariances, over the rows, of what some terms contribute to the response."""

import math
from collections.abc import Hashable
from functools import partial
from itertools import combinations

import numpy as np

from ..calibration.leave_out import LeaveOut, Operator
from ..geometry.block_diagonal import BlockDiagonal
from ..geometry.clusters import members_of, pair_count
from ..geometry.connected import leave_out_rows, nested_pair
from ..geometry.effects import PROBES
from ..question.panel import Panel
from ..results.components import ComponentsResult
from ..shared.memory import require
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import FloatArray
from .component_forms import Term, exact_blocks, form_times, random_blocks

# Kline, Saggio and Sølvsten's threshold for the share of the largest eigenvalue in tr B².
_DOMINANT = 0.1
# How many times as noisy as the means of their own rows the effects of a poorly connected factor are.
_THIN = 10.0
_POWER_STEPS, _POWER_COLUMNS = 6, 4


def _way_out(panel: Panel) -> str:
    """Pruning mends what the factors cause by themselves, unless one is nested in another."""
    factors = panel.factors
    if nested := nested_pair(factors):
        return nested
    prune = "statsmodels_hd.leave_out_sample(data, factors)"
    if not factors:
        return (
            f"Leave out a term that is nested in another or aliased with one, and keep the rows that {prune} returns."
        )
    if len(leave_out_rows(factors, refuse=False)) == panel.effects.nobs:
        return (
            "The absorbed factors are not the cause. Leave out the regressor that is aliased, or that few rows carry."
        )
    return f"Drop the rows with gaps or weight zero, and fit the model on those that {prune} returns."


def _require_identified(panel: Panel, terms: dict[Hashable, Term]) -> None:
    """Any coefficients must come back from their fitted values, up to what does not change a term's variance."""
    coefficients, error = panel.effects.null_probe()
    for name, term in terms.items():
        if np.linalg.norm(term(error)) > 1e-5 * np.linalg.norm(term(coefficients)):
            raise NotApplicableError(
                f"The effects of {name} are not identified: the rows fall into disconnected sets, or {name} is aliased "
                f"with another term. {_way_out(panel)}"
            )


def variance_components(panel: Panel, alpha: float) -> ComponentsResult:
    effects, notes, n = panel.effects, panel.notes, panel.effects.nobs
    terms = {name: Term(effects, positions) for name, positions in panel.terms.items()}
    _require_identified(panel, terms)
    members = members_of(panel.dependence.pairs(n).partition)
    require(30 * pair_count(members), "Leaving out these clusters", "Use smaller ones.")
    units, names = BlockDiagonal(members), [*((name, name) for name in terms), *combinations(terms, 2)]
    labels = [f"var({a})" if a == b else f"cov({a}, {b})" for a, b in names]
    pairs = [(terms[a], terms[b]) for a, b in names]
    response = panel.y / effects.root
    scale = float(np.std(response, ddof=1))
    if not scale or effects.rank >= n:
        raise NotApplicableError("variance_components needs a response that varies, and residual degrees of freedom.")
    y = effects.root * (response - np.average(response, weights=effects.root**2)) / scale
    # Random projections add a little noise to each estimate, which its standard error includes.
    blocks, noise = exact_blocks(effects, units, pairs) if effects.exact else random_blocks(effects, units, pairs, y)
    if (fixed := units.diagonal(blocks[0]) < 1e-8).any():
        raise NotApplicableError(
            f"The leave-out estimate needs every leverage below one, and it is one in "
            f"{plural(int(fixed.sum()), 'row')} ({listing(panel.row_labels[fixed])}): singletons, or the only link "
            f"between some levels. {_way_out(panel)}"
        )
    leave_out = LeaveOut(units, blocks[0], effects.remove, y, effects.root)
    forms = [
        leave_out.form(partial(form_times, effects, *pair), part) for pair, part in zip(pairs, blocks[1:], strict=True)
    ]
    if split := [label for label, form in zip(labels, forms, strict=True) if form.split]:
        notes.add(
            f"For {listing(split)}, {plural(max(form.split for form in forms), 'cluster')} cannot be left out, "
            "since each holds a whole effect, as a stayer's match does. Their rows are left out singly, so an error "
            "that those share counts as part of the effect."
        )
    for (name, term), form, part in zip(terms.items(), forms, blocks[1:], strict=False):
        _note_weakness(panel, name, form.times, float(part @ units.identity), term.count)
    coefficients = effects.coefficients(y[:, None])
    conventional = np.array([np.vdot(a(coefficients), b(coefficients)) for a, b in pairs]) / (n - 1)
    estimates = conventional - np.array([leave_out.bias(form) for form in forms]) / (n - 1)
    covariance = (leave_out.covariance(forms) + np.diag(noise**2)) / (n - 1) ** 2
    rows: dict[str, tuple[float, ...]] = {
        label: (
            estimates[at] * scale**2,
            conventional[at] * scale**2,
            estimates[at],
            math.sqrt(covariance[at, at]) * scale**2,
        )
        for at, label in enumerate(labels)
    }
    for at, (a, b) in list(enumerate(names))[len(terms) :]:
        three = [at, names.index((a, a)), names.index((b, b))]
        rows[f"corr({a}, {b})"] = _correlation(estimates[three], conventional[three], covariance[np.ix_(three, three)])
        if math.isnan(rows[f"corr({a}, {b})"][0]):
            notes.add(f"The estimated variance of {a} or {b} is not positive, so they have no correlation.")
    estimate, plug_in, share, sd = np.array(list(rows.values())).T
    return ComponentsResult(
        title="Variance components",
        statistic_name="z",
        method="leave-out",
        calibration="robust",
        nobs=n,
        null_hypothesis="the component is zero",
        assumptions=panel.dependence.assumption,
        context={"Response": panel.response, "Terms": listing(list(terms)), "Residual df": n - effects.rank}
        | {"Leverages": "exact" if effects.exact else f"from {PROBES} seeded random projections"},
        notes=notes,
        names=list(rows),
        estimate=estimate,
        conventional=plug_in,
        share=share,
        sd=sd,
        alpha=alpha,
    )


def _correlation(estimates: FloatArray, conventional: FloatArray, covariance: FloatArray) -> tuple[float, ...]:
    """From a covariance and two variances, by the delta method."""
    plug_in = conventional[0] / math.sqrt(conventional[1] * conventional[2] or math.nan)
    if min(estimates[1:]) <= 0:
        return math.nan, plug_in, math.nan, math.nan
    lengths = math.sqrt(estimates[1] * estimates[2])
    gradient = np.append(1, -estimates[0] / estimates[1:] / 2) / lengths
    return float(np.clip(estimates[0] / lengths, -1, 1)), plug_in, math.nan, math.sqrt(gradient @ covariance @ gradient)


def _note_weakness(panel: Panel, name: Hashable, times: Operator, trace: float, count: int) -> None:
    """A factor by itself has a trace of B that is one less than its `count` of levels."""
    effects = panel.effects
    probes = times(np.random.default_rng(0).choice([-1.0, 1.0], (effects.nobs, 1 + _POWER_COLUMNS)))
    vector, vectors = probes[:, :1], probes[:, 1:]
    squares = float(np.sum(vectors**2)) / _POWER_COLUMNS
    for _ in range(_POWER_STEPS):
        vector = times(vector / np.linalg.norm(vector))
    top = float(np.sum(vector**2))
    # The probes' part along the leading direction is noisy, and is replaced by its mean.
    share = top / max(squares - float(np.sum((vector.T @ vectors) ** 2)) / top / _POWER_COLUMNS + top, top)
    inflation = trace / max(count - 1, 1) * float(np.mean(effects.root**2))
    if share > _DOMINANT or inflation > _THIN:
        cause = f"Some levels of {name} are poorly connected" if count > 3 / _DOMINANT else f"{name} has few levels"
        noisy = f"its effects are {inflation:.3g} times as noisy as they would be alone, and " * (inflation > 1.5)
        panel.notes.add(
            f"{cause}: {noisy}one contrast has about {share:.0%} of the noise in var({name}). The estimates are "
            "unbiased, but their intervals assume that no contrast dominates, and may cover too rarely or too often."
        )
