from typing import Any

import numpy as np
from numpy.typing import NDArray

def similar_seeds(
    packed_genome: Any, entries: NDArray[np.uint64], counts: NDArray[np.int64], packed_transcripts: Any, search: Any
) -> NDArray[np.int64]: ...
