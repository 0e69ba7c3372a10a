import numpy as np
from numpy.typing import NDArray

from rnaquant.io.fastq import ReadBlock

def encode(
    blocks: tuple[ReadBlock, ...],
    name_offsets: NDArray[np.int32],
    read_names: NDArray[np.uint8],
    fragment_bytes: NDArray[np.uint8],
    hit_bytes: NDArray[np.uint8],
    alignment_bytes: NDArray[np.uint8],
    cigars: NDArray[np.uint32],
    offsets: NDArray[np.int64],
    hits: NDArray[np.int64],
    references: NDArray[np.int64],
    labels: NDArray[np.uint8],
    label_offsets: NDArray[np.int64],
    reference_count: int,
    binary: bool,
    size: int,
) -> NDArray[np.uint8]: ...
def reads_text(data: NDArray[np.uint8], records: NDArray[np.uint32]) -> NDArray[np.uint8]: ...
