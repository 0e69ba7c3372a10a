import numpy as np
from numpy.typing import NDArray

class BarcodeSet:
    def __init__(self, codes: NDArray[np.uint64], weights: NDArray[np.int64], width: int) -> None: ...
    def nearest(
        self, observed: NDArray[np.uint64], least: NDArray[np.int64], indels: bool, seed: int
    ) -> NDArray[np.int64]: ...
