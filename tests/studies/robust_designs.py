"""Designs and patterns of error variance on which equal-variance intervals fail."""

import numpy as np

from tests import datasets
from tests.tools import ERRORS, residual_maker, standardized, with_intercept

DESIGNS = ("star98", "eye", "growth", "unequal groups", "t3 rows")
SPREADS = ("equal", "leverage", "|x|", "exp(x)", "clusters")


def regressors(rng, design):
    """Columns of variance one, except for the dummies of 20 groups of eight rows and 40 of two."""
    if design == "unequal groups":
        return np.eye(60)[np.repeat(np.arange(60), np.repeat([8, 2], [20, 40])), 1:]
    if design == "t3 rows":
        return rng.standard_normal((200, 30)) / np.sqrt(rng.chisquare(3, (200, 1)))
    x = standardized(datasets.design(design))
    return x[:, :40] if design == "eye" else x


def clusters_for(design, x):
    """At least 40 clusters. They cross the groups, and otherwise hold rows that are alike in the first column."""
    if design == "unequal groups":
        return np.arange(len(x)) % 60
    return np.argsort(np.argsort(x[:, 0])) // min(len(x) // 40, 5)


def errors_for(design, x, spread, shape="normal"):
    """A function that draws errors of mean variance one, and the options of their fit."""
    n, draw = len(x), ERRORS[shape]
    if spread == "clusters":
        groups = clusters_for(design, x)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        return lambda rng: (draw(rng, n) + draw(rng, n)[groups]) / np.sqrt(2), options
    first, leverage = standardized(x[:, :1])[:, 0], 1 - np.diag(residual_maker(with_intercept(x)))
    scale = {
        "leverage odds": np.sqrt(leverage / (1 - leverage)),
        "equal": np.ones(n),
        "leverage": leverage,
        "|x|": 0.2 + np.abs(first),
        "exp(x)": np.exp(first.clip(-3, 3) / 2),
    }
    scale = scale[spread] / np.sqrt(np.mean(scale[spread] ** 2))
    return lambda rng: scale * draw(rng, n), {}
