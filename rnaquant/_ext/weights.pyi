import numpy as np
from numpy.typing import NDArray

def orientation_sets(
    offsets: NDArray[np.int64], entries: NDArray[np.uint64], counts: NDArray[np.int64]
) -> NDArray[np.int64]: ...
def weigh(
    offsets: NDArray[np.int64],
    entries: NDArray[np.uint64],
    counts: NDArray[np.int64],
    allowed: NDArray[np.uint8],
    by_penalty: NDArray[np.float64],
    by_length: NDArray[np.float64],
    by_target: NDArray[np.float64],
    resolution: float,
) -> tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.float64], NDArray[np.int64]]: ...
