"""Genotypes that are stored as categories or text, as counts of one allele. No kinship depends on which is counted."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..shared.memory import require
from ..shared.messages import listing
from ..shared.types import FloatArray
from .numeric import is_numeric_dtype

# Two alleles with a separator, as in "0/1" or "AT|A"; or two letters, as in "AG"; or one, as for an inbred line.
_GENOTYPE = re.compile(r"(\w+|\.)[/|:_ ](\w+|\.)|([A-Z])([A-Z])?")
_NO_CALL = {"", ".", "-", "--", "?", "??", "N", "NN", "NA", "NC", "NAN", "00", "0 0"}


def with_counts(markers: Any) -> Any:
    """A frame or an array with any columns of text or categories as numbers. Other data are left as they are."""
    if isinstance(markers, list | tuple) or (isinstance(markers, np.ndarray) and markers.dtype.kind in "OUS"):
        markers = pd.DataFrame(markers)
    if not isinstance(markers, pd.DataFrame) or all(map(is_numeric_dtype, set(markers.dtypes.to_numpy()))):
        return markers
    require(2 * markers.size, f"Counting the alleles of {markers.shape[1]} markers", "Pass the counts, as int8.")
    return pd.DataFrame(np.array([_counts(name, column) for name, column in markers.items()]).T, markers.index)


def _counts(name: Hashable, column: pd.Series) -> FloatArray:
    codes, levels = pd.factorize(column)
    texts = [(level.decode() if isinstance(level, bytes) else str(level)).strip().upper() for level in levels]
    called = [text for text in texts if text not in _NO_CALL]
    numbers = pd.to_numeric(pd.Series(called, dtype=object), errors="coerce")
    values = dict(zip(called, numbers, strict=True)) if numbers.notna().all() else _of_alleles(name, called)
    return np.array([*(values.get(text, np.nan) for text in texts), np.nan], dtype=float)[codes]


def _of_alleles(name: Hashable, texts: list[str]) -> dict[str, float]:
    pairs = {}
    for text in texts:
        found = _GENOTYPE.fullmatch(text)
        alleles = [allele for allele in found.groups() if allele] if found else list(text)
        if found is None or len(alleles) > 2:
            raise ValueError(
                f"The marker {name!r} has the text {text!r}, which is no genotype such as 'AG' or '0/1'. Convert the "
                "markers to allele counts, and move any identifier to the index."
            )
        if not _NO_CALL & set(alleles):
            pairs[text] = alleles[0], alleles[-1]
    alleles = sorted({allele for pair in pairs.values() for allele in pair})
    if len(alleles) > 2:
        raise ValueError(
            f"The marker {name!r} has more than two alleles ({listing(alleles)}), so its text gives no count. Convert "
            "the markers to counts from 0 to 2, with 1 for any code of a heterozygote."
        )
    return {text: float(pair.count(alleles[0])) for text, pair in pairs.items()}
