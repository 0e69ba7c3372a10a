"""Give the reads of a misread barcode to the barcode that they came from."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rnaquant._ext.barcodes import BarcodeSet
from rnaquant.cells.geometry import Geometry, Kind
from rnaquant.cells.knee import find_knee
from rnaquant.runtime import thread_map

Codes = NDArray[np.uint64]
Counts = NDArray[np.int64]

_PER_TASK = 50_000
_READ_WEIGHT = 1000  # against 1 for a listed barcode that was never seen
_ERROR_RATIO = 10  # no misreading of a barcode has a tenth of its reads
_SHORTEST_WITH_INDELS = 8  # in a shorter part, nearly any sequence is one indel from a listed one


def places_in(known: Codes, codes: Codes) -> Counts:
    """Where each code stands among sorted `known`, or -1."""
    if not len(known):
        return np.full(len(codes), -1)
    places = np.searchsorted(known, codes) % len(known)
    return np.where(known[places] == codes, places, -1)


def _nearest(known: BarcodeSet, codes: Codes, least: Counts | int, indels: bool, seed: int, threads: int) -> Counts:
    weights = np.zeros(len(codes), np.int64) + least

    def search(start: int) -> Counts:
        return known.nearest(codes[start : start + _PER_TASK], weights[start : start + _PER_TASK], indels, seed)

    return np.concatenate(thread_map(search, range(0, max(1, len(codes)), _PER_TASK), threads))


def _correct_part(
    codes: Codes, reads: Counts, listed: Codes, width: int, indels: bool, seed: int, threads: int
) -> Codes:
    places = places_in(listed, codes)
    seen = np.bincount(places[places >= 0], reads[places >= 0], len(listed)).astype(np.int64)
    known = BarcodeSet(listed, _READ_WEIGHT * seen + 1, width)
    # A kit's list is so long that junk is often one indel from it, so an indel needs a barcode that was seen.
    for with_indels in (False, True)[: 1 + indels]:
        missing = np.flatnonzero(places < 0)
        places[missing] = _nearest(known, codes[missing], 1 + with_indels, with_indels, seed, threads)
    return np.where(places >= 0, listed[places], codes)


def correct_to_list(
    codes: Codes,
    reads: Counts,
    listed: Codes,
    geometry: Geometry,
    *,
    indels: bool = True,
    seed: int = 0,
    threads: int = 1,
) -> tuple[Codes, NDArray[np.bool_]]:
    """Each barcode as corrected, and whether it is then on the list. Each part may have one edit."""
    corrected, shift, parts = np.zeros_like(codes), geometry.barcode_width, geometry.of_kind(Kind.BARCODE)
    for part in parts:
        shift -= part.width
        bits, mask = np.uint64(2 * shift), np.uint64(4**part.width - 1)
        known = listed if len(parts) == 1 else np.unique(listed >> bits & mask)
        with_indels = indels and part.least >= _SHORTEST_WITH_INDELS
        corrected |= _correct_part(codes >> bits & mask, reads, known, part.width, with_indels, seed, threads) << bits
    found = places_in(listed, corrected) >= 0
    return np.where(found, corrected, codes), found


def correct_without_list(
    codes: Codes, reads: Counts, geometry: Geometry, cells: Codes | None, *, seed: int = 0, threads: int = 1
) -> Codes:
    """The given `cells` and the barcodes above the knee stand in for a list. Others are kept, not dropped."""
    common = np.flatnonzero(reads >= _ERROR_RATIO)
    known = BarcodeSet(codes[common], reads[common], geometry.barcode_width)
    places = _nearest(known, codes, _ERROR_RATIO * reads, False, seed, threads)
    if cells is not None:
        places[places_in(cells, codes) >= 0] = -1
    own = np.arange(len(codes))
    parents = own.copy()
    parents[places >= 0] = common[places[places >= 0]]
    while (parents != parents[parents]).any():
        parents = parents[parents]
    totals = np.bincount(parents, reads, len(codes)).astype(np.int64)
    knee, roots = find_knee(totals), np.flatnonzero(parents == own)
    listed = codes[totals >= knee] if knee else codes[:0]
    listed = listed if cells is None else np.union1d(listed, cells)
    corrected = codes.copy()
    if len(listed):
        moved = correct_to_list(codes[roots], totals[roots], listed, geometry, seed=seed, threads=threads)[0]
        places = places_in(codes, moved)
        corrected[roots] = np.where((places >= 0) & (totals[places] > totals[roots]), moved, codes[roots])
    return corrected[parents]
