"""The arguments that the tests of coefficients share, read against a fit."""

from ..coefficients.options import Options
from ..reading.request import Request
from ..shared.types import BlockLike, CellsLike, Fitted, Seed


def read_test(
    results: Fitted,
    add: BlockLike | None,
    cells: CellsLike,
    method: str,
    calibration: str,
    standardize: bool,
    n_resamples: int | str,
    rng: Seed,
    scan: bool = False,
) -> tuple[Request, Options]:
    request = Request(results, add=add, cells=cells, published=calibration == "asymptotic")
    fit = request.fit
    return request, Options.choose(
        fit.errors, fit.generalized, request.notes, method, calibration, standardize, n_resamples, rng, scan
    )
