"""From two fits and one block of markers to two traits. A sample is a row of that block."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..geometry.block import Block, UnusableColumnError
from ..geometry.rank import norm, reciprocal
from ..question.design import Design
from ..question.traits import Trait, Traits
from ..shared.memory import batches, require
from ..shared.messages import NotApplicableError, Notes, listing, plural
from ..shared.progress import tracked
from ..shared.types import FloatArray, IntArray, Selection
from .fit import Fit
from .request import Request


def read_traits(
    requests: Sequence[Request], terms: Selection, controls: Selection, standardize: bool, by_position: bool
) -> Traits:
    """If `by_position`, both blocks are rows of one array or frame. Otherwise the fits' labels name the samples."""
    notes, designs = Notes(), [_plain_design(request, terms, controls) for request in requests]
    if not designs[0].names.equals(designs[1].names):
        if len(unmatched := designs[0].names.symmetric_difference(designs[1].names, sort=False)):
            raise ValueError(f"The markers are matched by name, and only one fit has {listing(unmatched)}.")
        designs[1] = designs[1].take(designs[1].names.get_indexer(designs[0].names))
    keys = [_positions(each.block) if by_position else _labels(each) for each in designs]
    if not all(each.is_unique for each in keys):
        raise NotApplicableError(
            "The genetic correlation takes one row a sample, and some samples have repeated records. Average those."
        )
    samples, everyone = pd.factorize(keys[0].append(keys[1]))
    places = np.split(samples, [designs[0].nobs])
    require(3 * len(everyone) ** 2, f"The kinship of {len(everyone)} samples", "Use fewer rows.")
    kinship, count = _relationships([each.block for each in designs], places, standardize, notes)
    first, second = (
        Trait(
            each.response,
            each.null_resid * np.sqrt(each.controls.df) / norm(each.null_resid),
            each.controls.dense(),
            rows,
        )
        for each, rows in zip(designs, places, strict=True)
    )
    return Traits(first, second, kinship, count, notes)


def _plain_design(request: Request, terms: Selection, controls: Selection) -> Design:
    """After a fit with kinship, the markers take the place of its matrix."""
    fit = request.fit
    if fit.dependence.dependent or (fit.whitener is not None and fit.relatedness is None):
        raise NotApplicableError(
            "method='reml' takes the covariance of the errors from the markers alone, and cannot allow for weights, "
            "clusters or a time series. Fit both traits without those."
        )
    if fit.relatedness is not None:
        request = Request(Fit(fit.results, fit.source), add=request.candidates if request.added else None)
    return request.design_for(terms, controls)


def _positions(block: Block) -> pd.Index:
    return pd.Index(np.arange(block.shape[0]) if block.rows is None else block.rows)


def _labels(design: Design) -> pd.Index:
    """Two rows are of one sample if they have the same label and the same markers."""
    probe = np.cos(np.arange(len(design.names)) + 1.0)
    try:
        fingerprints = design.block.times(probe)
    except UnusableColumnError as error:
        raise design.unusable(error.column) from None
    return pd.Index(list(zip(design.row_labels, fingerprints.astype(np.float32), strict=True)), tupleize_cols=False)


def _relationships(
    blocks: list[Block], places: list[IntArray], standardize: bool, notes: Notes
) -> tuple[FloatArray, int]:
    """ZZ' of the centred markers, with a diagonal that averages one; and how many of them vary."""
    count, total = max(rows.max() for rows in places) + 1, blocks[0].shape[1]
    products, varying, gaps = np.zeros((count, count)), 0, 0
    for columns in tracked(batches(total, count, 2**22), total, "columns"):
        piece = np.empty((count, columns.stop - columns.start))
        for block, rows in zip(blocks, places, strict=True):
            piece[rows] = block.take(np.arange(columns.start, columns.stop)).dense()
        if np.isinf(piece).any():
            raise ValueError("The markers have infinite values. Replace them, or mark them as gaps with NaN.")
        known = ~np.isnan(piece)
        highest = piece.max(axis=0, where=known, initial=-np.inf)
        used = highest > piece.min(axis=0, where=known, initial=np.inf)
        piece = np.where(known, piece - piece.sum(axis=0, where=known) / known.sum(axis=0).clip(1), 0.0)[:, used]
        piece *= reciprocal(np.linalg.norm(piece, axis=0)) if standardize else 1.0
        products += piece @ piece.T
        varying, gaps = varying + int(used.sum()), gaps + int(known.size - known.sum())
    if not varying:
        raise NotApplicableError("None of the markers varies, so there is no genetic variance to correlate.")
    if gaps:
        notes.add(f"Filled {plural(gaps, 'missing value')} with the marker's mean.")
    return products / np.mean(np.diag(products)), varying
