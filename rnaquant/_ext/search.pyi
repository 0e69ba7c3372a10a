import numpy as np
from numpy.typing import NDArray

from rnaquant.reference.search import SearchTable
from rnaquant.reference.text import PackedText

def longest_prefix(packed: PackedText, search: SearchTable, query: bytes) -> tuple[int, int, NDArray[np.int64]]: ...
def scan(packed: PackedText, query: bytes, first: int, end: int) -> NDArray[np.int64]: ...
