"""The size of the two-sample test, and the coverage of the co-heritability interval."""

import numpy as np

from tests import datasets
from tests.tools import Refit, covers, rejects, standardized

from .engine import grid, paired


def two_samples(rng, design, snr):
    """The second sample has twice the error variance. The cosine between the coefficients is 0.6."""
    if design[0].isdigit():
        x, z = rng.standard_normal((2, *map(int, design.split(" x "))))
    else:
        x = standardized(datasets.design(design))
        z = x[rng.permutation(len(x))]
    one, two = Refit(x), Refit(z)
    while True:
        first, across = np.linalg.qr(rng.standard_normal((x.shape[1], 2)))[0].T * np.sqrt(snr)
        errors = rng.standard_normal((2, len(x))) * [[1], [np.sqrt(2)]]
        full, row = one(x @ first + errors[0]), {}
        for label, calibration in (("published", "asymptotic"), ("finite-sample", "finite-sample")):
            row[f"size {label}"] = rejects(full.compare_beta_test(two(z @ first + errors[1]), calibration=calibration))
            other = two(z @ (0.6 * first + 0.8 * across) + errors[1])
            row[f"coverage {label}"] = covers(full.coheritability_ci(other, calibration=calibration), 0.6)
        yield row


def tables(simulate):
    settings = grid(design=("60 x 4", "90 x 61", "200 x 50", "growth"), snr=(0.5, 10))
    yield "two_samples", paired(simulate(two_samples, settings, 1000, 100))
