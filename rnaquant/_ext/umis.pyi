from typing import Any

import numpy as np
from numpy.typing import NDArray

class Resolver:
    def __init__(self, model: Any) -> None: ...
    def graph(self, records: NDArray[np.uint32]) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]: ...
    def count(
        self,
        records: NDArray[np.uint32],
        starts: NDArray[np.int64],
        ends: NDArray[np.int64],
        priors: Any,
        seeds: NDArray[np.uint64],
        bootstraps: int,
        stop: bytearray,
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int32], NDArray[np.float32]]: ...
