"""The matrix B of a variance component y'By: as an operator, and by its blocks, exactly or from random projections."""

import math

import numpy as np
from scipy import sparse

from ..geometry.block_diagonal import BlockDiagonal
from ..geometry.effects import PROBES, Effects
from ..shared.types import FloatArray, IntArray


class Term:
    """What a term contributes to each row, less its mean, as a function of the stacked coefficients."""

    def __init__(self, effects: Effects, positions: IntArray) -> None:
        chosen = sparse.diags_array(np.isin(np.arange(effects.design.shape[1]), positions) * 1.0)
        self.matrix = sparse.csr_array(sparse.diags_array(1 / effects.root) @ effects.design @ chosen)
        self.matrix.eliminate_zeros()
        self.count = len(positions)

    def __call__(self, coefficients: FloatArray) -> FloatArray:
        values = self.matrix @ coefficients
        return values - values.mean(axis=0)

    def back(self, columns: FloatArray) -> FloatArray:
        return self.matrix.T @ (columns - columns.mean(axis=0))


def form_times(effects: Effects, first: Term, second: Term, columns: FloatArray) -> FloatArray:
    """B, whose form is the sum of the products of two terms' contributions."""
    coefficients = effects.coefficients(columns)
    return effects.design @ effects.solve(first.back(second(coefficients)) + second.back(first(coefficients))) / 2


def exact_blocks(
    effects: Effects, units: BlockDiagonal, pairs: list[tuple[Term, Term]]
) -> tuple[FloatArray, FloatArray]:
    """The blocks of M, and of B for each pair of terms; and the noise of each estimate of a bias, which is none."""
    grams = [sparse.csr_array(a.matrix.T @ b.matrix + b.matrix.T @ a.matrix) / 2 for a, b in pairs]
    blocks = effects.entries(*units.pairs, grams)
    ones = np.ones((effects.nobs, 1))
    for form, pair in enumerate(pairs, 1):
        sums = [effects.design @ effects.solve(term.matrix.T @ ones) for term in pair]
        blocks[form] -= units.outer(*sums) / effects.nobs
    blocks[0] = units.identity - blocks[0]
    return (blocks + units.transposed(blocks)) / 2, np.zeros(len(pairs))


def random_blocks(
    effects: Effects, units: BlockDiagonal, pairs: list[tuple[Term, Term]], y: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The same from random projections, and the standard error that those give to each estimate of a bias."""
    blocks = np.zeros((1 + len(pairs), len(units.identity)))
    blocks[0] = effects.blocks(units)
    errors = units.times(units.power(blocks[0], -1, 1e-8), effects.remove(y[:, None]))
    terms, samples = list(dict.fromkeys(term for pair in pairs for term in pair)), []
    for signs in effects.probes(1, "the components"):
        sides = {term: effects.design @ effects.solve(term.back(signs)) for term in terms}
        for form, (a, b) in enumerate(pairs, 1):
            blocks[form] += units.outer(sides[a], sides[b]) / PROBES
        weights = units.outer(y[:, None], errors)
        weighted = {term: units.times(weights, side) for term, side in sides.items()}
        samples.append([np.einsum("ij,ij->j", sides[a], weighted[b]) for a, b in pairs])
    return (blocks + units.transposed(blocks)) / 2, np.hstack(samples).std(axis=1) / math.sqrt(PROBES)
