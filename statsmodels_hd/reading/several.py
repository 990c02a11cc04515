"""The adapters of models with several responses: OLS on a matrix, and the classes of a multinomial logit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..dependence.marginals import FittedBinary, Marginals, OneClass
from ..geometry.block import as_piece
from ..geometry.rank import column_norms, reciprocal
from ..question.applicability import MULTINOMIAL, SEVERAL
from ..question.design import Classes, Design, Response
from ..question.models import Nonlinear, NullModel
from ..shared.memory import require
from ..shared.messages import NotApplicableError, listing, plural
from ..shared.types import BoolArray, FloatArray
from .absorbed import AbsorbedFit
from .fit import Fit
from .guard import Equations, are_parallel, repeats_its_objective
from .linear import WLSFit
from .many_maxima import ManyLikelihoods
from .null_fit import IMPOSSIBLE, maximize, without


def _with_responses(design: Design, responses: list[Response], label: str) -> Design:
    several = tuple(responses) if responses[1:] else ()
    return replace(design.for_response(responses[0]), response=label, responses=several)


class SeveralFit(Fit):
    kind = SEVERAL
    declare = "For groups of rows, pass dependence=statsmodels_hd.Clustered(groups)."

    @cached_property
    def responses(self) -> FloatArray:
        """A column for each, not yet whitened. They may have gaps."""
        return self.on_rows(np.asarray(self.model.endog, dtype=float))

    @cached_property
    def complete(self) -> BoolArray:
        return np.asarray(np.isfinite(self.responses).all(axis=0))

    @property
    def endog(self) -> FloatArray:  # type: ignore[override]
        """What stands for them in a design."""
        return np.where(self.complete[0], self.responses[:, 0], 0.0)

    @property
    def response(self) -> str:
        return listing(self.model.endog_names, 4)

    def equations(self) -> Equations:
        """Of one combination of the responses, in which each has the same size."""
        responses, estimates = np.nan_to_num(self.responses, posinf=0.0, neginf=0.0), np.nan_to_num(self.estimates)
        shares = self.complete * reciprocal(column_norms(responses)) * np.cos(np.arange(len(self.complete)))
        return self.normal_equations(responses @ shares, estimates @ shares)

    def linearized(self, design: Design, published: bool) -> Design:
        columns, whitener = self._finite(self.responses).T, self.whitener
        responses = [
            Response(
                str(name),
                as_piece(y[:, None], whitener)[:, 0],
                design.controls,
                whitener,
                NullModel(Marginals.of(y, whitener)),
            )
            for name, y in zip(self.model.endog_names, columns, strict=True)
        ]
        return _with_responses(design, responses, self.response)


class SeveralWeightedFit(SeveralFit, WLSFit):
    pass


class SeveralAbsorbedFit(SeveralFit, AbsorbedFit):
    @property
    def estimates(self) -> FloatArray:
        return self.results.solution


# For the adapter of one response, that of several.
OF_SEVERAL: dict[type[Fit], type[Fit]] = {Fit: SeveralFit, WLSFit: SeveralWeightedFit, AbsorbedFit: SeveralAbsorbedFit}


class MultinomialFit(Fit):
    """Each class against the others is a binary response, whose chances are those of the null fit."""

    kind = MULTINOMIAL
    declare = (
        "For groups of rows, or long blocks of time, refit with cov_type='cluster' and cov_kwds={'groups': groups}."
    )

    @cached_property
    def classes(self) -> tuple[list[object], FloatArray]:
        """The classes that occur, and their indicators."""
        indicators = np.asarray(self.model.wendog, dtype=float)
        if not np.isin(indicators, (0, 1)).all() or (indicators.sum(axis=1) != 1).any():
            raise ValueError("Each row of the response must name exactly one class. Give a label for each row.")
        used = np.flatnonzero(indicators.any(axis=0))
        return [self.model._ynames_map[at] for at in used], indicators[:, used]

    def equations(self) -> Equations:
        indicators = np.asarray(self.model.wendog, dtype=float)
        chances = special.softmax(np.pad(self.exog @ self.estimates, ((0, 0), (1, 0))), axis=1)
        return Equations(self.exog, (indicators - chances)[:, 1:], indicators)

    def accounts_for(self, scores: FloatArray) -> bool:
        theirs = self.model.score(self.estimates)
        return are_parallel(scores.ravel(order="F"), theirs) and repeats_its_objective(self.results)

    def linearized(self, design: Design, published: bool) -> Design:
        if design.offset is not None:
            raise NotApplicableError("value is not supported after MNLogit, where a column has a coefficient a class.")
        design.require_residual_df()
        labels, indicators = self.classes
        chances, separated = _null_chances(design.controls.basis, indicators)
        possible = (chances > IMPOSSIBLE) | (not separated)
        # A row with one possible class is predicted perfectly, and a class may have had no other rows.
        rows = possible.sum(axis=1) > 1
        design, left = without(design, ~rows), np.flatnonzero(possible[rows].any(axis=0))
        labels, (indicators, chances, possible) = (
            [labels[at] for at in left],
            (table[rows][:, left] for table in (indicators, chances, possible)),
        )
        if (partly := ~possible.all(axis=1)).any():
            design.notes.warn(
                f"Separation in the null model: the controls rule out some classes in "
                f"{plural(int(partly.sum()), 'row')} ({listing(design.row_labels[partly])}), which hold no "
                "information on those classes."
            )
        # A row's uniform number falls into a row's own class first, and then into the others in turn.
        ends = np.cumsum(chances * (1 - indicators), axis=1) + np.sum(chances * indicators, axis=1, keepdims=True)
        offsets = np.rint((1 - ends).clip(0) * (1 - indicators) * (2.0**32 - 1)).astype(np.uint32)
        responses = []
        for at in range(len(labels) == 2, len(labels)):
            mean, y = chances[:, at].clip(1e-12, 1 - 1e-12), indicators[:, at]
            root = np.sqrt(mean * (1 - mean))
            resid, name = np.where(root**2 > IMPOSSIBLE, (y - mean) / root, 0.0), f"class {labels[at]}"
            steps = (1 - 2 * y) / root
            marginals = OneClass(steps, mean, offsets[:, at]) if len(labels) > 2 else FittedBinary(steps, mean)
            model = Nonlinear(marginals, name=f"{len(labels)} classes")
            responses.append(Response(name, resid, design.controls.weighted(root), root, model))
        columns = _ClassColumns(indicators, design.controls.basis, np.log(chances.clip(1e-300)))
        classes = Classes(labels, replace(design, model=Nonlinear(name="multinomial")), columns.fits)
        return replace(_with_responses(design, responses, self.response), classes=classes)


@dataclass(frozen=True, eq=False)
class _ClassColumns(ManyLikelihoods):
    """The fits of single columns. There is an equation for the log odds of each class against the first."""

    indicators: FloatArray
    basis: FloatArray
    log_chances: FloatArray

    @property
    def predictors(self) -> FloatArray:  # type: ignore[override]
        return self.log_chances[:, 1:] - self.log_chances[:, :1]

    def derivatives(self, designs: FloatArray, predictors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        return _derivatives(self.indicators, designs, predictors)

    def influences(
        self, designs: FloatArray, predictors: FloatArray, sums: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        chances = np.exp(_log_chances(predictors)[:, :, 1:])
        weights = designs @ sums.reshape(len(sums), -1, designs.shape[2]).swapaxes(1, 2)
        mean = np.sum(weights * chances, axis=2)
        variances = np.sum(weights**2 * chances, axis=2) - mean**2
        return np.sum(weights * self.indicators[:, 1:], axis=2) - mean, np.sqrt(variances.clip(0))


def _log_chances(predictors: FloatArray) -> FloatArray:
    return special.log_softmax(np.pad(predictors, ((0, 0), (0, 0), (1, 0))), axis=2)


def _derivatives(
    indicators: FloatArray, designs: FloatArray, predictors: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `ManyLikelihoods.derivatives`. The classes j and k have the information X' diag(p_j (δ_jk - p_k)) X."""
    logs = _log_chances(predictors)
    chances, transposed = np.exp(logs[:, :, 1:]), designs.swapaxes(1, 2)
    gradients = ((indicators[:, 1:] - chances).swapaxes(1, 2) @ designs).reshape(len(designs), -1)
    each = np.moveaxis(chances, 2, 0)[:, :, None, :]
    blocks = [[(transposed * (p * ((j == k) - q))) @ designs for k, q in enumerate(each)] for j, p in enumerate(each)]
    return np.sum(logs * indicators, axis=(1, 2)), gradients, np.block(blocks)


def _null_chances(basis: FloatArray, indicators: FloatArray) -> tuple[FloatArray, bool]:
    """Each row's chance of each class under the null model, and whether the controls separate any."""
    shape = (indicators.shape[1] - 1, basis.shape[1])
    require(
        4 * np.prod(shape) ** 2 + indicators.size * (30 + 3 * shape[1]),
        "The null fit of all classes",
        "Merge rare classes.",
    )

    def predictors(coefficients: FloatArray) -> FloatArray:
        return (basis @ coefficients.reshape(shape).T)[None]

    def loss(coefficients: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        values, gradients, information = _derivatives(indicators, basis[None], predictors(coefficients))
        return -float(values[0]), -gradients[0], information[0]

    if not shape[0]:
        return indicators, False
    coefficients, separated = maximize(loss, shape[0] * shape[1], "Use fewer controls, or merge rare classes.")
    return np.exp(_log_chances(predictors(coefficients))[0]), separated
