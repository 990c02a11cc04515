"""From an instrumented regression to its estimates and a confidence set."""

from dataclasses import replace

import numpy as np

from ..geometry.rank import norm
from ..question.instrumented import Instrumented
from ..results.instruments import Curve, IVResult, ScoreCurve
from ..shared.messages import NotApplicableError, listing, plural
from .anderson_rubin import drawn_curve, draws_for
from .jackknife import score_curve

METHODS = {
    "jackknife": "Instrumental variables: the jackknife score set",
    "anderson-rubin": "Instrumental variables: Anderson and Rubin's set",
}


def confidence_set(
    question: Instrumented, method: str, alpha: float, value: float, n_resamples: int | None, rng: np.random.Generator
) -> IVResult:
    design, name = question.design, question.name
    geometry, dependence, notes = design.span(), design.dependence, design.notes
    if geometry.df - geometry.rank < 2:
        raise NotApplicableError(
            f"The instruments and the controls leave no residuals on {design.nobs} rows. Use fewer, or test a "
            f"candidate b by fitting the response less b * {name} on the controls, and hd_global_test(add=...)."
        )
    dependence.checks.require_units(design.controls, notes, "the set may cover too rarely")
    dependence.checks.check_block(geometry, design.names, notes)
    controls, whole, groups = design.controls, geometry.full_model, design.pairs.partition
    x = controls.remove(controls.remove(question.x))
    if replace(design, y=question.x).is_rounding_error(1e-4 * norm(x)):
        raise NotApplicableError(f"The controls explain {name} fully, so its effect is not identified. Drop some.")
    # Candidates are measured from the least-squares estimate, so that a large effect costs the curves no digits.
    ols = float(design.null_resid @ x / (x @ x))
    y = design.null_resid - ols * x
    if design.is_rounding_error(norm(y)):
        raise NotApplicableError(f"{name} and the controls fit the response perfectly, so no error is left.")
    columns, unit = np.column_stack([y / norm(y), x / norm(x)]), norm(y) / norm(x)
    resid = whole.remove(columns.T)
    if norm(resid[1]) < 1e-9:
        raise NotApplicableError(f"The instruments explain {name} fully. Leave it out of them, or use coef_ci().")
    dependence.checks.check_residuals(resid[0], whole, None, notes)
    fitted, rows = columns[:, 1] - resid[1], np.flatnonzero(whole.diagonal)
    design.note_leverage_one(whole if method == "jackknife" else controls)
    if len(rows) == design.nobs:
        score = score_curve(columns, controls, whole, groups)
    else:
        kept, left = controls.on_rows(rows), whole.on_rows(rows)
        if left.rank > kept.rank:
            score = score_curve(
                kept.remove(columns[rows].T).T, kept, left, dependence.on_rows(rows).pairs(len(rows)).partition
            )
        else:
            score = ScoreCurve(np.zeros(2), np.eye(2), 1)
            notes.add(
                "On the other rows the instruments add nothing to the controls, so the jackknife has no estimate and "
                "rules nothing out. Use fewer instruments or controls, or method='anderson-rubin', which keeps them."
            )
    count = None if method == "jackknife" else draws_for(alpha, n_resamples)
    curve: Curve = score if count is None else drawn_curve(columns, geometry, groups, count, rng)
    names = design.names[geometry.kept]
    return IVResult(
        title=METHODS[method],
        statistic_name="z" if count is None else "hollow share explained",
        method=method,
        calibration="robust" if count is None else "wild",
        nobs=design.nobs,
        null_hypothesis=f"the effect of {name} is {value:g}",
        assumptions=f"valid instruments, however many or weak; one effect for all rows; {dependence.assumption}",
        context={
            "Response": design.response,
            "Endogenous": name,
            "Instruments": f"{plural(len(names), 'column')} of rank {geometry.rank}: {listing(names, 4)}",
            "Controls": listing(design.control_names, 4) or "none",
        },
        notes=notes,
        name=name,
        estimate=ols + unit * score.estimate,
        ols=ols,
        tsls=ols + unit * float(fitted @ columns[:, 0] / (fitted @ fitted)),
        first_stage_f=float(fitted @ fitted / geometry.rank / (resid[1] @ resid[1] / whole.df)),
        first_stage_z=score.strength,
        curve=curve,
        unit=unit,
        origin=ols,
        alpha=alpha,
        value=value,
        n_resamples=count,
    )
