"""The moderated test of some columns in each response.

With Q an orthonormal basis of those columns after the others, a response has the scores b = Q'y, of covariance V. The
statistic is F = b'b / tr V, with the trace moderated over the responses. Under equal variances that is limma's. The
robust V comes from the `Dependence`. Its numerator then has Box's (1954) tr(V)² / tr(V²) degrees of freedom.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..geometry.block import as_piece
from ..geometry.rank import CONSTANT, row_products
from ..geometry.residualizer import Residualizer
from ..question.design import Design
from ..shared.memory import batches, require
from ..shared.messages import NotApplicableError, Notes, listing
from ..shared.progress import tracked
from ..shared.types import TINY, FloatArray
from .moderation import NO_PRIOR, Prior

# The degrees of freedom of a sum of robust variances are those that so many responses of pure noise show.
_PROBES = 4000
_FEW_DF = 3.0


class Spread(NamedTuple):
    """V for each response, and the degrees of freedom of its trace."""

    covariances: FloatArray
    df: float


def response_table(
    design: Design, responses: FloatArray, names: pd.Index, robust: bool, moderate: bool, alpha: float
) -> pd.DataFrame:
    """`responses` has a column for each, not yet whitened. The table lacks the adjusted p-values."""
    geometry = design.geometry()
    whole, rank = geometry.full_model, geometry.rank
    if whole.df < 1:
        raise NotApplicableError("hd_response_test needs residuals, and the model has as many columns as rows.")
    require(responses.shape[1] * (4 * design.nobs + 4 * rank**2), "A table of so many responses", "Test fewer.")
    basis, notes = whole.basis[:, -rank:], np.full(len(names), "", dtype=object)

    y = as_piece(responses, design.block.whitener).T
    complete = np.isfinite(sizes := row_products(y))
    y = y if complete.all() else y[complete]
    resid = whole.remove(y)
    squares = row_products(resid)
    varying = squares > (100 * CONSTANT) ** 2 * sizes[complete]
    tested = np.flatnonzero(complete)[varying]
    notes[~complete] = "Not tested: it has missing or infinite values. Impute them, or fit it alone on its other rows."
    notes[np.flatnonzero(complete)[~varying]] = "Not tested: it has no variance, or the model fits it perfectly."
    if not len(tested):
        raise NotApplicableError("No response can be tested: each has missing values, or no residual variance.")
    scores, squares = (y @ basis)[varying], squares[varying]

    if robust:
        spread = _robust(design, whole, basis, resid if varying.all() else resid[varying])
    else:
        spread = Spread(np.multiply.outer(squares / whole.df, np.eye(rank)), whole.df)
    traces = np.einsum("rii->r", spread.covariances)
    prior = Prior.of(traces, spread.df) if moderate else NO_PRIOR
    moderated, df = prior.posterior(traces, spread.df), prior.total_df(spread.df, len(tested), rank > 1)
    if df < _FEW_DF:
        design.notes.add(f"The variances have only {df:.1f} degrees of freedom, so the tests have little power.")

    explained = row_products(scores)
    figures = {
        name: np.full(len(tested), np.nan) for name in ("estimate", "statistic", "pvalue", "sd", "lower", "upper")
    }
    figures["statistic"], figures["correlation"] = explained / moderated, np.sqrt(explained / (explained + squares))
    numerator_df = _numerator_df(spread, traces, prior)
    figures["pvalue"] = special.fdtrc(numerator_df, df, figures["statistic"]).clip(TINY)
    if geometry.ncols == 1:
        # What takes the score to the coefficient.
        unit = geometry.coefficients.from_scores.item() / geometry.norms[geometry.kept].item()
        estimate, sd = scores[:, 0] * unit, np.sqrt(moderated) * abs(unit)
        reach = -special.stdtrit(df, alpha / 2) * sd
        figures |= {
            "estimate": estimate,
            "statistic": estimate / sd,
            "sd": sd,
            "lower": estimate - reach,
            "upper": estimate + reach,
        }
        figures["correlation"] *= np.sign(estimate)

    table = pd.DataFrame(figures, tested).reindex(np.arange(len(names))).set_axis(names)
    table.insert(3, "note", notes)
    table.attrs = {"df": float(df), "prior_df": prior.df, "terms": design.names[geometry.kept].tolist()}
    return table


def _numerator_df(spread: Spread, traces: FloatArray, prior: Prior) -> FloatArray:
    """From each V, drawn towards the responses' common shape as far as its trace is drawn towards the prior."""
    shape = np.mean(spread.covariances / traces.clip(TINY)[:, None, None], axis=0)
    share = prior.share(spread.df)
    moderated = share * prior.variance * shape + (1 - share) * spread.covariances
    moderated /= prior.posterior(traces, spread.df).clip(TINY)[:, None, None]
    return np.clip(1 / np.einsum("rij,rij->r", moderated, moderated).clip(TINY), 1, len(shape))


def _robust(design: Design, whole: Residualizer, basis: FloatArray, resid: FloatArray) -> Spread:
    """The covariance of two scores is a half of the variance of their sum, less their own."""
    rank, dependence = basis.shape[1], design.dependence
    dependence.checks.require_units(whole, design.notes, "the tests have little power, and their size is not assured")
    first, second = np.transpose(list(combinations_with_replacement(range(rank), 2)))
    weights = basis[:, first] + basis[:, second] * (first != second)
    label = pd.Index([listing(design.names, 3)] * len(first))

    def variances(residuals: FloatArray, weights: FloatArray, notes: Notes) -> tuple[FloatArray, float]:
        parts = tracked(batches(len(residuals), design.nobs, 2**21), len(residuals), "responses")
        found = [
            dependence.variances(whole, weights, residuals[part], label[: weights.shape[1]], notes) for part in parts
        ]
        return np.vstack([each.variance for each in found]), float(found[0].df[0].min())

    of_sums, df = variances(resid, weights, design.notes)
    if np.isnan(of_sums).any():
        raise NotApplicableError(
            f"A single cluster carries {label[0]}, so its effect cannot be told from that cluster's errors. Test "
            "columns that vary within several clusters."
        )
    own = of_sums[:, first == second]
    covariances = np.empty((len(resid), rank, rank))
    entries = np.where(first == second, of_sums, (of_sums - own[:, first] - own[:, second]) / 2)
    covariances[:, first, second] = covariances[:, second, first] = entries
    if rank > 1:
        rng, parts = np.random.default_rng(0), batches(_PROBES, design.nobs, 2**21)
        noise = (whole.remove(rng.standard_normal((part.stop - part.start, design.nobs))) for part in parts)
        traces = np.concatenate([variances(each, basis, Notes())[0].sum(axis=1) for each in noise])
        df = min(2 * traces.mean() ** 2 / traces.var(), whole.df)
    return Spread(covariances, df)
