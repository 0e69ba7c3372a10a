import numpy as np
from numpy.typing import NDArray

def read_names(
    data: NDArray[np.uint8], records: NDArray[np.uint32], mates: bool
) -> tuple[NDArray[np.int32], NDArray[np.uint8]]: ...
def cigar_strings(
    operations: NDArray[np.uint32], starts: NDArray[np.uint32], counts: NDArray[np.uint32]
) -> tuple[NDArray[np.int32], NDArray[np.uint8]]: ...
