import numpy as np
from numpy.typing import NDArray

from rnaquant.reference.search import SearchTable
from rnaquant.reference.text import PackedText

def place(
    transcripts: PackedText, genome: PackedText, search: SearchTable, first: int, end: int
) -> NDArray[np.int64]: ...
def split_hits(
    fragment_bytes: NDArray[np.uint8],
    offsets: NDArray[np.int64],
    hit_bytes: NDArray[np.uint8],
    exon_offsets: NDArray[np.int64],
    exons: NDArray[np.uint32],
    decoy_starts: NDArray[np.int64],
    bin_shift: int,
) -> tuple[tuple[NDArray[np.int64], NDArray[np.uint8]], tuple[NDArray[np.int64], NDArray[np.uint8]]]: ...
