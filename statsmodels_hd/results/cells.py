"""The cells that one result gives to the table of `summary_col`."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..data.terms import factors_of
from .base import HDResult
from .coefficients import CoefficientsResult
from .components import ComponentsResult
from .instruments import IVResult
from .intervals import BetaRegion, HDIntervalResult
from .tables import cell

_TESTS = {
    "adaptive": "Global test",
    "score": "Variance: score",
    "cvt": "Variance: CVT",
    "alrt": "Variance: ALRT",
    "dette-munk": "Variance: Dette-Munk",
}
# Figures outside this range of sizes are written with an exponent.
_SMALLEST, _LARGEST = 1e-5, 1e9


class Style(NamedTuple):
    digits: int
    cell: str = "ci"
    stars: bool = False
    exponentiate: bool = False


class Estimate(NamedTuple):
    """One estimate of a result. A set may have several intervals, and a figure that does not exist is NaN."""

    label: str
    value: float
    sd: float
    intervals: list[tuple[float, float]]
    # Only a coefficient has a test, and shares its decimals with the other models' in its row.
    is_coefficient: bool = False
    pvalue: float = math.nan
    null: float = 0.0

    @property
    def row(self) -> tuple[str, ...]:
        """What stays of the name of an interaction when its factors change places."""
        return tuple(sorted(factors_of(self.label)))

    @property
    def precision(self) -> float:
        """The standard error, or what stands for it. It is infinite if nothing does."""
        lengths = [(upper - lower) / 4 for lower, upper in self.intervals]
        return next((size for size in (self.sd, *lengths) if 0 < size < math.inf), math.inf)

    def exponentiated(self) -> "Estimate":
        with np.errstate(over="ignore", invalid="ignore"):
            ratio, intervals = np.exp(self.value), [tuple(ends) for ends in np.exp(self.intervals)]
            return self._replace(value=ratio, sd=ratio * self.sd, intervals=intervals, null=np.exp(self.null))


def estimates_of(result: HDResult, alpha: float, style: Style) -> list[Estimate]:
    """None for a test."""
    if isinstance(result, HDIntervalResult):
        return [Estimate(result.title, result.estimate, result.sd[0], [tuple(result.conf_int(alpha)[0])])]
    if isinstance(result, IVResult):
        pieces = result.confidence_set(alpha)
        found = [Estimate(result.name, result.estimate, math.nan, pieces, True, result.pvalue, result.value)]
    elif isinstance(result, CoefficientsResult):
        found = list(_coefficients(result, alpha))
    else:
        return []
    if style.exponentiate and not isinstance(result, ComponentsResult):
        return [each.exponentiated() for each in found]
    return found


def _coefficients(result: CoefficientsResult, alpha: float) -> Iterator[Estimate]:
    for at, (label, ends) in enumerate(zip(result.c_names, result.conf_int(alpha), strict=True)):
        figures = result.estimate[at], result.sd[at], [tuple(ends)]
        yield Estimate(label, *figures, True, result.pvalue[at], result.value[at])


def single_cell(result: HDResult, alpha: float, digits: int) -> tuple[str, str]:
    """The label and the text of a result that has no estimate."""
    if isinstance(result, BetaRegion):
        return "Radius of the confidence region", cell(
            result.summary_frame(alpha=alpha)["outer_radius"].iloc[0], digits
        )
    label = result.title if result.title.startswith("Sequential") else _TESTS.get(result.method, result.title)
    shown = result.shown_pvalue
    return f"{label}, p-value", shown if shown.startswith("<") else cell(result.pvalue, digits)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def decimals_of(row: Iterable[Estimate], digits: int) -> int | None:
    """Enough for each estimate or its standard error to have so many digits, and for each standard error to have two.

    None if the row is better written with exponents.
    """
    needed = []
    for each in row:
        sizes = [size for size in (abs(each.value), each.precision) if 0 < size < math.inf]
        if sizes and not _SMALLEST < max(sizes) < _LARGEST:
            return None
        needed += [digits - 1 - _magnitude(max(sizes))] if sizes else []
        needed += [min(digits, 2) - 1 - _magnitude(each.precision)] if each.precision < math.inf else []
    return max([0, *needed])


def figure(value: float, estimate: Estimate, digits: int, decimals: int | None) -> str:
    """With the decimals of its row, unless those would show it as zero. Otherwise with enough significant digits."""
    if not math.isfinite(value) or (not value and decimals is None):
        return cell(float(value))
    if decimals is not None and abs(value) < _LARGEST:
        text = f"{value:.{decimals}f}"
        return text if float(text) or not value else cell(float(value), 1)
    resolved = (
        _magnitude(value) - _magnitude(estimate.precision) + min(digits, 2) if estimate.precision < math.inf else 0
    )
    return cell(float(value), min(max(digits, resolved), 15))


def has_standard_error(estimate: Estimate) -> bool:
    return math.isfinite(estimate.sd)


def below(estimate: Estimate, style: Style, decimals: int | None) -> str:
    """What stands under an estimate: its standard error in parentheses, or its set in brackets."""

    def text(value: float) -> str:
        return figure(value, estimate, style.digits, decimals)

    if np.isnan(estimate.intervals).all() and estimate.intervals:
        return ""
    if style.cell == "se" and has_standard_error(estimate):
        return f"({text(estimate.sd)})"
    return " and ".join(f"[{text(lower)}, {text(upper)}]" for lower, upper in estimate.intervals) or "[empty]"


def stars(pvalue: float) -> str:
    return "*" * sum(bool(pvalue < level) for level in (0.1, 0.05, 0.01))
