import numpy as np
from numpy.typing import NDArray

from rnaquant.bulk.mixture import Components

def run_chain(
    layout: Components,
    unique: NDArray[np.float64],
    scales: NDArray[np.float64],
    priors: NDArray[np.float64],
    start: NDArray[np.float64],
    first: int,
    end: int,
    seed: int,
    chain: int,
    samples: int,
    burn_in: int,
    thinning: int,
    stop: bytearray,
) -> NDArray[np.float64]: ...
