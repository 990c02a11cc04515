"""The arguments that the tests of coefficients share, read against a fit."""

from ..coefficients.options import Options
from ..reading.request import Request
from ..shared.arguments import check_choice
from ..shared.types import BlockLike, CellsLike, Fitted, Seed


def read_test(
    name: str,
    results: Fitted,
    add: BlockLike | None,
    cells: CellsLike,
    method: str,
    calibration: str,
    standardize: bool,
    n_resamples: int | str,
    rng: Seed,
    missing: str = "raise",
    offered: tuple[str, ...] | None = None,
) -> tuple[Request, Options]:
    request = Request(results, name, add=add, cells=cells, calibration=calibration, impute=missing == "mean")
    fit = request.fit
    return request, Options.choose(
        fit.kind, fit.dependence, request.notes, method, calibration, standardize, n_resamples, rng, offered
    )


def check_missing(missing: str, scan: bool) -> str:
    return check_choice(missing, "missing", ("skip", "raise", "mean") if scan else ("raise", "mean"))
