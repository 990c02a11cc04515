"""The argument `adjust`."""

from dataclasses import replace

from ..question.adjusted import Adjusted
from ..question.applicability import LINEAR
from ..question.design import Design
from ..shared.messages import NotApplicableError
from ..shared.types import BlockLike
from .columns import Columns
from .outside import read_block
from .request import Request


def check_adjustable(request: Request, **unsupported: object) -> None:
    """`unsupported` says of each argument that cannot be combined with `adjust` whether it was given."""
    fit = request.fit
    if given := [name for name, value in unsupported.items() if value]:
        raise ValueError(f"adjust cannot be combined with {given[0]}. Leave one of them out.")
    if fit.kind is not LINEAR or (fit.whitener is not None and fit.whitener.ndim == 2):
        raise NotApplicableError(
            f"adjust needs a linear fit of one response by OLS or WLS, and is not supported after {fit.name}. Fit the "
            "response by least squares, which may have weights, absorbed effects and clusters."
        )
    if fit.dependence.kind not in ("independent", "clustered"):
        raise NotApplicableError(
            f"{fit.dependence.declared}, and adjust allows only for independent rows or clusters in one way. Cluster "
            "by one factor, or by long blocks of time."
        )


def read_adjusted(request: Request, design: Design, adjust: BlockLike | Columns) -> Adjusted:
    columns = read_block(request.fit, adjust, "adjust")
    block = replace(columns.block, whitener=request.fit.whitener)
    return Adjusted(design, replace(design, block=block, names=columns.names, geometries={}))
