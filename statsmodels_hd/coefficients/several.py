"""Several responses of a linear model, made uncorrelated so that each counts once in a pooled statistic."""

from dataclasses import replace

import numpy as np

from ..geometry.rank import column_norms, reciprocal
from ..question.design import Design
from ..question.models import NullModel
from ..shared.messages import NotApplicableError


def decorrelated(design: Design) -> Design:
    """The responses, replaced by the nearest ones whose null residuals are uncorrelated."""
    if not design.responses or not design.model.linear:
        return design
    # All responses have the same controls, so one product gives their residuals, and the smaller side their spectrum.
    resid = design.controls.remove(np.array([each.y for each in design.responses]) - design.null_mean)
    largest = np.abs(resid).max(axis=1, keepdims=True)
    resid /= np.where(largest > 0, largest, 1.0)
    resid *= reciprocal(column_norms(resid.T))[:, None]
    left, values, right = np.linalg.svd(resid, full_matrices=False)
    real = values > 1e-5 * values[0]
    if 2 * real.sum() > design.controls.df:
        raise NotApplicableError(
            f"The correlations of {len(resid)} responses cannot be estimated from {design.controls.df} residual "
            "degrees of freedom. Test at most half as many, such as their leading principal components."
        )
    for part in design.parts:
        part.null_resid  # noqa: B018  It refuses a response that the controls fit perfectly.
    whitened = left[:, real] @ right[real]
    responses = tuple(each._replace(y=y, model=NullModel()) for each, y in zip(design.responses, whitened, strict=True))
    return replace(design, y=whitened[0], model=NullModel(), responses=responses, offset=None)
