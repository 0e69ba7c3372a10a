from rnaquant._ext.mapper import VECTORS as VECTORS
from rnaquant._ext.mapper import Kernel as Kernel
