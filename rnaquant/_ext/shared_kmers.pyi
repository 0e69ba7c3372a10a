from typing import Any

import numpy as np
from numpy.typing import NDArray

def count_share(
    packed: Any,
    targets: NDArray[np.int32],
    genes: NDArray[np.int32],
    gene_count: int,
    k: int,
    share: int,
    share_count: int,
    slot_bits: int,
    stop: bytearray,
) -> NDArray[np.int64] | None: ...
