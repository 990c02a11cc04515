"""Diagnostics: the signs that a question does not suit the declared dependence, and the words for them.

They change no figure. The defaults here are those of single rows, with nothing to look for.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ..geometry.block import Block
from ..geometry.residualizer import Residualizer
from ..geometry.spectrum import Geometry
from ..shared.messages import NotApplicableError, Notes, listing, plural
from ..shared.types import BoolArray, FloatArray, IntArray

# With fewer independent units, signs have under 2048 patterns up to a common sign (Webb 2023).
FEW_UNITS = 12


class Checks:
    def check_columns(self, tested: Block, controls: Residualizer, notes: Notes) -> None:
        """Note any sign in the tested columns that the rows are more alike than this kind allows for."""

    def check_residuals(
        self, resid: FloatArray, residualizer: Residualizer, tested: Block | None, notes: Notes
    ) -> None:
        """Note any sign that the errors are of another kind. `tested` is the block that null residuals still hold."""

    def require_units(self, controls: Residualizer, notes: Notes, harm: str) -> None:
        """Refuse a single independent unit, and warn of the `harm` that a few do."""
        count, noun = self.count_units(controls.diagonal > 0)
        if count < 2:
            raise NotApplicableError(f"A robust method needs several {noun}, and the fit has one. Check its groups.")
        if count < FEW_UNITS:
            notes.warn(f"With only {count} {noun}, {harm}.")

    def count_units(self, rows: BoolArray) -> tuple[int, str]:
        """How many independent units these rows hold, and what they are called."""
        return int(rows.sum()), "rows"

    def confined(self, block: Block) -> BoolArray:
        """The columns whose effects cannot be told from errors that move together."""
        return np.zeros(block.shape[1], dtype=bool)

    def check_block(self, geometry: Geometry, names: pd.Index, notes: Notes) -> None:
        """Refuse a block that consists of such effects, and note one that holds some."""

    def suspect_sets(self, block: Block, members: sparse.csr_array, controls: Residualizer) -> BoolArray:
        """The sets, each a row of `members`, on which `check_block` may have something to say."""
        return np.zeros(members.shape[0], dtype=bool)

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        """Why the variance of the estimate with these weights is poorly known."""
        top = heaviest_half(weights**2)
        rows, leverage = f"{plural(len(top), 'row')} ({listing(row_labels[top])})", 1 - residualizer.diagonal[top].min()
        return f"half of its variance comes from {rows}, of leverage up to {leverage:.2f}"


class SeriesChecks(Checks):
    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        if len(heaviest_half(weights**2)) > 5:  # So many independent rows would give ten degrees of freedom.
            return "the errors are very persistent"
        return super().why_few_df(weights, residualizer, row_labels)


@dataclass(frozen=True, eq=False)
class SpatialChecks(Checks):
    sites: IntArray

    def count_units(self, rows: BoolArray) -> tuple[int, str]:
        return len(np.unique(self.sites[rows])), "locations"

    def why_few_df(self, weights: FloatArray, residualizer: Residualizer, row_labels: pd.Index) -> str:
        if len(heaviest_half(weights**2)) > 5:
            return "the area holds few parts that are independent of each other"
        return super().why_few_df(weights, residualizer, row_labels)


def heaviest_half(shares: FloatArray) -> IntArray:
    """The fewest units that hold half of the total, the largest first."""
    order = np.argsort(-shares, kind="stable")
    return order[: np.searchsorted(np.cumsum(shares[order]), shares.sum() / 2) + 1]
