from typing import Any

import numpy as np
from numpy.typing import NDArray

def join(
    placement_bytes: NDArray[np.uint8], order: NDArray[np.int64], options: Any
) -> tuple[NDArray[np.uint8], NDArray[np.int64], bytes, int]: ...
