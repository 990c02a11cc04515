"""The sets of a scan, as positions in its block."""

from typing import NamedTuple

from ..shared.types import IntArray


class Members(NamedTuple):
    """The columns of one set, and what reading it has found."""

    positions: IntArray
    testable: bool
    note: str
