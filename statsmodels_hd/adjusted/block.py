"""The test of a block D, given any number of controls whose coefficients favour no direction.

Its scores are D'Wy, with the weights of `moments` for one share ρ of all its columns. With V the covariance of y under
the null hypothesis, those are the scores of the block V^(1/2) W D on the whitened response. The global test then runs
on these two.
"""

from dataclasses import replace

import numpy as np

from ..coefficients.global_test import global_test
from ..coefficients.options import Options
from ..geometry.block import Block
from ..question.adjusted import Adjusted
from ..question.models import NullModel
from ..results.tests import HDTestResult
from .moments import ASSUMPTION, OWN
from .spectral import Eigenbasis


def adjusted_test(question: Adjusted, options: Options) -> HDTestResult:
    design = question.design
    design.dependence.checks.check_block(design.geometry(), design.names, design.notes)
    question.require_apart()
    columns, y = question.tested.T, design.null_errors.resid
    basis = Eigenbasis.of(question.geometry(), question.tested)

    of_block = basis.variances(basis.share(np.sum([basis.products(d, d) for d in columns], axis=0)))
    of_y = basis.variances(basis.share(basis.products(y, y)))
    weights = basis.unconfounded(of_block * of_y)
    block = np.column_stack([basis.times(weights * np.sqrt(of_y), d) for d in columns])
    whitened = basis.times(of_y**-0.5, y)

    result = global_test(
        replace(design, y=whitened, block=Block(block), model=NullModel(), offset=None, geometries={}), options
    )
    result.assumptions = f"{ASSUMPTION}; {result.assumptions}"
    result.context |= question.context() | {"Procedure": OWN}
    return result
