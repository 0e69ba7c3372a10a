import numpy as np
from numpy.typing import NDArray

from rnaquant.reference.text import PackedText

def describe(
    packed: PackedText, fragments: NDArray[np.int64], length_classes: NDArray[np.uint8], features: NDArray[np.uint16]
) -> None: ...
def surprise(
    features: NDArray[np.uint16], weights: NDArray[np.float64], factors: NDArray[np.float64]
) -> tuple[float, NDArray[np.float64]]: ...
def tally(
    features: NDArray[np.uint16], weights: NDArray[np.float64], places: int, size: int
) -> NDArray[np.float64]: ...
def mean_biases(
    packed: PackedText,
    first: int,
    end: int,
    typical: NDArray[np.int64],
    length_classes: NDArray[np.uint8],
    factors: NDArray[np.float64],
    windows: NDArray[np.float32],
) -> NDArray[np.float64]: ...
