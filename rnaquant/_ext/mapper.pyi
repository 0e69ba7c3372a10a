from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rnaquant.io.fastq import ReadBlock
from rnaquant.mapping.options import MapperOptions
from rnaquant.reference.index import Index

VECTORS: bool

class Kernel:
    def __init__(self, index: Index, options: MapperOptions, adapters: Sequence[tuple[str, int, int]]) -> None: ...
    def map(
        self, blocks: tuple[ReadBlock, ...], decoy_hits: bool = False, whole_decoy_hits: bool = True
    ) -> tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.uint8]]: ...
    def align(
        self,
        blocks: tuple[ReadBlock, ...],
        fragments: NDArray[np.uint8],
        offsets: NDArray[np.int64],
        hits: NDArray[np.uint8],
    ) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]: ...
    def band_loss(self, block: ReadBlock, target: int, offset: int, reverse: bool, limit: int) -> int: ...
