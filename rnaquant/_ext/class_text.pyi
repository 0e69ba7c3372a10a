import numpy as np
from numpy.typing import NDArray

def format_classes(
    offsets: NDArray[np.int64], members: NDArray[np.uint32], weights: NDArray[np.float64], counts: NDArray[np.int64]
) -> NDArray[np.uint8]: ...
