import numpy as np
from numpy.typing import NDArray

def parse(
    data: NDArray[np.uint8], records: NDArray[np.uint32], start: int, marker: int, longest: int, final: bool
) -> tuple[int, int, int]: ...
def first_unlike_name(
    data: NDArray[np.uint8],
    records: NDArray[np.uint32],
    mate_data: NDArray[np.uint8],
    mate_records: NDArray[np.uint32],
) -> int: ...
