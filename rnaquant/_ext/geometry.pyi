from typing import Any

import numpy as np
from numpy.typing import NDArray

def cut(
    blocks: tuple[Any, ...], pieces: NDArray[np.int32], letters: NDArray[np.uint8], cdna_count: int
) -> tuple[NDArray[np.uint8], NDArray[np.uint64], NDArray[np.uint32], NDArray[np.uint32]]: ...
