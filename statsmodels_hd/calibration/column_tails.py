"""The p-value of each column's score under the law of the wild draws, without drawing."""

import numpy as np
from scipy import sparse

from ..geometry.design import Design
from ..geometry.rank import norm
from ..geometry.spectrum import shapes
from ..shared.types import FloatArray
from .pairs import Pairs
from .saddlepoint import two_sided
from .wild import ClusterLaw, RowLaw, lopsidedness, signs_suffice, squared_skewness


class ColumnTails:
    """Signs allow for any variances, and partners for skew. Where the skew matters, both must reject."""

    def __init__(self, design: Design) -> None:
        self.resid, self.skew = design.null_resid / norm(design.null_resid), squared_skewness(design)
        self.rows, self.signs = RowLaw.of(design, 0.5), RowLaw.of(design, 0.5, skew=False)
        clusters = design.errors.clusters
        self.clusters = None if clusters is None else ClusterLaw.of(design, clusters, 0.5)

    def __call__(self, columns: FloatArray) -> FloatArray:
        """For columns of norm one or zero, after the controls."""
        scores, law = self.resid @ columns, self.clusters
        if law is None:
            pvalues = two_sided(columns, self.signs.pairs, scores)
        else:
            places = (law.clusters, np.arange(len(columns)))
            level, within = (sparse.csr_array((part, places)) @ columns for part in (law.level, law.within))
            totals, signs = law.parts()
            pvalues = two_sided(level * totals.own[:, None] + within, signs, scores)
            if totals.skewed:
                both = Pairs(np.append(totals.own, signs.own), np.append(totals.other, signs.other))
                pvalues = np.maximum(pvalues, two_sided(np.vstack([level, within]), both, scores))
        if self.rows.pairs.skewed and (law is not None or self.rows.slopes is None):
            skewed = ~signs_suffice(self.skew, lopsidedness(shapes(columns)), 1.0)
            by_row = two_sided(columns[:, skewed], self.rows.pairs, scores[skewed])
            pvalues[skewed] = by_row if law is None else np.maximum(pvalues[skewed], by_row)
        return pvalues
