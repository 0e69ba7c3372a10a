"""The mapper, built again with AVX2. dispatch.py chooses between the two."""

include "mapper.pyx"
