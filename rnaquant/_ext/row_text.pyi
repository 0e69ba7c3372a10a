from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

LARGEST: float

def format_rows(
    names: bytes, sizes: NDArray[np.int64], columns: NDArray[np.float64], decimals: Sequence[int]
) -> NDArray[np.uint8] | None: ...
