import numpy as np
from numpy.typing import NDArray

def entry_lines(
    offsets: NDArray[np.int64], genes: NDArray[np.int32], values: NDArray[np.float32], first_cell: int
) -> NDArray[np.uint8]: ...
