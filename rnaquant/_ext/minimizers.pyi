import numpy as np
from numpy.typing import NDArray

from rnaquant.reference.text import PackedText

def choose(
    packed: PackedText, start: int, end: int, m: int, window: int
) -> tuple[NDArray[np.uint64], NDArray[np.int64]]: ...
def scatter(
    source: NDArray[np.uint64], counts: NDArray[np.int64], starts: NDArray[np.int64], target: NDArray[np.uint64]
) -> None: ...
def fill_buckets(entries: NDArray[np.uint64], first: int, buckets: NDArray[np.uint32], bucket_bits: int) -> None: ...
