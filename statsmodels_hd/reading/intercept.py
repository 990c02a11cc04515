"""Finding a model's intercept, written or implied."""

import numpy as np

from ..geometry.residualizer import Residualizer
from ..shared.memory import slices
from ..shared.types import BoolArray
from .fit import Fit


def constant_columns(exog: np.ndarray) -> BoolArray:
    """The constant columns that are not zero."""
    # Most columns show that they vary within the first rows.
    constant = (exog[:64] == exog[0]).all(axis=0) & (exog[0] != 0)
    constant[constant] = (exog[:, constant] == exog[0, constant]).all(axis=0)
    return constant


def implies_intercept(fit: Fit) -> bool:
    """Whether columns that vary add up to a constant."""
    exog = fit.exog
    if _has_full_set_of_dummies(exog):
        return True
    # As many columns as rows span every vector, the constant too, without meaning an intercept.
    if exog.shape[1] >= len(exog) or not fit.model.k_constant:
        return False
    leftover = Residualizer.from_columns(exog.astype(float)).remove(np.ones(len(exog)))
    return bool(np.abs(leftover).max() < 1e-9)


def _has_full_set_of_dummies(exog: np.ndarray) -> bool:
    """Whether some neighbouring columns of zeros and ones have exactly one 1 in each row."""
    binary = np.ones(exog.shape[1], dtype=bool)
    for rows in slices(len(exog), 2**18 // exog.shape[1]):
        binary &= ((exog[rows] == 0) | (exog[rows] == 1)).all(axis=0)
        if not binary.any():
            return False
    for first in np.flatnonzero(binary):
        total = np.zeros(len(exog))
        for column in range(first, exog.shape[1]):
            total += exog[:, column]
            if not binary[column] or total.max() > 1:
                break
            if total.min() == 1:
                return True
    return False
