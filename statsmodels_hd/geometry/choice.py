"""The algorithm that suits a block's shape."""

from .block import Block
from .residualizer import Residualizer
from .spectrum import Emphasis, Geometry
from .tall import TallGeometry
from .wide import WideGeometry


def geometry_of(
    block: Block, controls: Residualizer, standardize: bool = True, emphasis: Emphasis | None = None
) -> Geometry:
    """Through the Gram matrix of the block's smaller side."""
    kind = TallGeometry if block.shape[1] < controls.df else WideGeometry
    return kind(block, controls, standardize, emphasis)
