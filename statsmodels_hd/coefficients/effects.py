"""The test of absorbed factors with too many levels to be a block: from the two models' residual makers alone."""

from typing import Any

import numpy as np
from scipy import stats

from ..calibration.nulls import DrawsNull, RatioNull
from ..calibration.recentring import hollowing_diagonals, uninformative_squares
from ..calibration.resampling import batch_sizes, freedman_lane, resampled_pvalue, toss
from ..calibration.stages import draw_enough
from ..calibration.wild import RowLaw
from ..geometry.design import Design
from ..geometry.full_fit import FullFit
from ..geometry.sample import normalized
from ..results.tests import AdaptiveTestResult, HDTestResult
from ..shared.arguments import check_rng
from ..shared.messages import NotApplicableError
from ..shared.types import TINY, FloatArray
from .diagnostics import assumptions
from .options import Options

# The draws of one call take up no more numbers than this, unless there are fewer than the least.
_MOST_FLOATS, _LEAST_DRAWS = 2e8, 199


def effects_test(design: Design, options: Options) -> HDTestResult:
    """The F statistic. Its wild calibration draws the hollow form of the projection P between the two models."""
    _check(design, options)
    full = FullFit.of(design, "The test of absorbed effects", "Absorb fewer factors.")
    p, k, name = len(full.scores), full.df, "F"
    value = full.explained / p / full.variance
    design.note_leverage_one(design.controls)
    fields: dict[str, Any] = {
        "calibration": options.calibration,
        "nobs": design.nobs,
        "null_hypothesis": "the tested effects are all equal, given the controls",
        "context": design.context(),
        "notes": design.notes,
        "details": {"numerator_df": p, "denominator_df": k},
        "assumptions": assumptions(design, options.calibration),
    }
    if options.calibration == "exact":
        null = RatioNull(np.array([1 / p, 0]), np.array([0, 1 / k]), np.array([p, k], dtype=float))
        fields["pvalue"] = max(stats.f.sf(value, p, k), TINY)
        return HDTestResult(title="F test", statistic=value, statistic_name=name, method="f", null=null, **fields)
    draws, pvalue = _resampled(full, options, value)
    fields |= {"pvalue": pvalue, "n_resamples": len(draws)}
    if options.method == "f":
        return HDTestResult(
            title="F test", statistic=value, statistic_name=name, method="f", null=DrawsNull.from_draws(draws), **fields
        )
    design.notes.add(
        "The adaptive test has only its member 'f' here. The others need the spectrum or the norms of all the tested "
        "dummies, which cannot be afforded at this size, and are left out."
    )
    return AdaptiveTestResult(
        title="Adaptive global test",
        statistic=pvalue,
        statistic_name="p-value of its one member",
        method="adaptive",
        null=DrawsNull.from_draws(np.arange(1, len(draws) + 1) / (len(draws) + 1)),
        member_pvalues={"f": (value, pvalue, "any direction, evenly")},
        **fields,
    )


def _check(design: Design, options: Options) -> None:
    if options.method not in ("adaptive", "f"):
        raise NotApplicableError(
            f"method={options.method!r} needs the spectrum of the tested dummies, which cannot be afforded at this "
            "size. Use method='f', or the default."
        )
    if design.value is not None or design.cells is not None or design.emphasis is not None:
        raise NotApplicableError("Absorbed effects of this size take no value, cells, weights or directional.")
    if options.calibration == "wild" and design.errors.dependent:
        raise NotApplicableError(
            f"Absorbed effects of this size cannot be tested under cov_type={design.errors.cov_type!r}. Test them on a "
            "fit with cov_type='HC1' if the rows are independent; variance_components() honours clusters."
        )


def _resampled(full: FullFit, options: Options, value: float) -> tuple[FloatArray, float]:
    """Draws of F from the explained share e'Pe / e'e, moved by what the variances alone would make of it."""
    design, rng = full.design, check_rng(options.rng)
    controls, resid = design.controls, design.null_resid[None] / full.scale
    count, affordable = options.n_resamples, max(int(_MOST_FLOATS / design.nobs), _LEAST_DRAWS)
    if count is not None and count > affordable:
        design.notes.add(f"Each draw is a fit of all the effects, so {affordable} were made in place of {count}.")
        count = affordable
    wild, law = options.calibration == "wild", RowLaw.of(design)
    diagonal = hollowing_diagonals(controls, (controls.diagonal - full.residualizer.diagonal)[None])[0] * wild
    centre = uninformative_squares(resid, law.slopes, None) @ diagonal
    errors = (
        (lambda size: controls.remove(law(toss(rng, size, law.units))))
        if wild
        else freedman_lane(controls, resid[0], None, rng)
    )

    def batch(size: int) -> FloatArray:
        drawn, norms = normalized(errors(size))
        explained = np.einsum("ij,ij->i", drawn, drawn - full.residualizer.remove(drawn))
        shares = (explained + centre - uninformative_squares(drawn, law.slopes, norms) @ diagonal).clip(0, 1 - 1e-15)
        return shares / (1 - shares) * full.df / len(full.scores)

    def draw(count: int) -> FloatArray:
        return np.concatenate([batch(size) for size in batch_sizes(count, design.nobs, 2**21)])

    return draw_enough(draw, lambda draws: resampled_pvalue(value, draws), count, np.inf, affordable)
