"""Several responses of a linear model, made uncorrelated so that each counts once in a pooled statistic."""

from dataclasses import replace

import numpy as np

from ..question.design import Design, NullModel
from ..shared.messages import NotApplicableError


def decorrelated(design: Design) -> Design:
    """The responses, replaced by the nearest ones whose null residuals are uncorrelated."""
    if not design.responses or design.model.family is not None:
        return design
    resid = np.array([part.null_errors.resid for part in design.parts])
    values, vectors = np.linalg.eigh(resid @ resid.T)
    real = values > 1e-10 * values[-1]
    if 2 * real.sum() > design.controls.df:
        raise NotApplicableError(
            f"The correlations of {len(resid)} responses cannot be estimated from {design.controls.df} residual "
            "degrees of freedom. Test at most half as many, such as their leading principal components."
        )
    whitened = (vectors[:, real] / np.sqrt(values[real])) @ vectors[:, real].T @ resid
    responses = tuple(each._replace(y=y, model=NullModel()) for each, y in zip(design.responses, whitened, strict=True))
    return replace(design, y=whitened[0], model=NullModel(), responses=responses, offset=None)
