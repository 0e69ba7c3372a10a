"""Transcript, gene and per-cell counts from RNA-seq reads."""

from rnaquant.version import __version__

__all__ = ["__version__"]
