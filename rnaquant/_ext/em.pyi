import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.mixture import Components

def solve_components(
    layout: Components,
    counts: NDArray[np.float64],
    unique: NDArray[np.float64],
    scales: NDArray[np.float64],
    priors: NDArray[np.float64],
    estimate: NDArray[np.float64],
    first: int,
    end: int,
    variational: bool,
    tolerance: float,
    max_iterations: int,
    stop: bytearray,
) -> int: ...
def component_roots(offsets: NDArray[np.int64], targets: NDArray[np.uint32], size: int) -> NDArray[np.uint32]: ...
def gather_classes(
    offsets: NDArray[np.int64],
    targets: NDArray[np.uint32],
    weights: NDArray[np.float64],
    order: NDArray[np.int64],
    numbers: NDArray[np.uint32],
) -> tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.float32]]: ...
