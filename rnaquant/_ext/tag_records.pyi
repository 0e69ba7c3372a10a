import numpy as np
from numpy.typing import NDArray

class Numbering:
    def export(self) -> tuple[NDArray[np.uint32], NDArray[np.int64], NDArray[np.int64], NDArray[np.uint32]]: ...

class Collector:
    barcodes: Numbering
    classes: Numbering
    def __init__(
        self, lengths: NDArray[np.uint32], bins: NDArray[np.uint8], strands: int, five_prime: bool
    ) -> None: ...
    def add(
        self,
        statuses: NDArray[np.uint8],
        barcodes: NDArray[np.uint64],
        umis: NDArray[np.uint32],
        fragments: NDArray[np.uint8],
        offsets: NDArray[np.int64],
        hits: NDArray[np.uint8],
    ) -> tuple[NDArray[np.uint32], NDArray[np.int64]]: ...

def class_keys(offsets: NDArray[np.int64], words: NDArray[np.uint32]) -> NDArray[np.uint64]: ...
def spell_classes(
    offsets: NDArray[np.int64], words: NDArray[np.uint32], order: NDArray[np.int64], firsts: NDArray[np.int64]
) -> tuple[NDArray[np.uint32], NDArray[np.int64], NDArray[np.uint32], NDArray[np.uint8]]: ...
def deal(
    records: NDArray[np.uint32],
    rows: NDArray[np.uint32],
    classes: NDArray[np.uint32],
    parts: NDArray[np.uint32],
    part_count: int,
) -> tuple[NDArray[np.uint32], NDArray[np.int64]]: ...
def collapse(
    records: NDArray[np.uint32], first: int, row_count: int
) -> tuple[NDArray[np.int64], NDArray[np.uint32]]: ...
def tally_classes(classes: NDArray[np.uint32], counts: NDArray[np.int64]) -> None: ...
