"""The package's version, recorded in everything that it writes."""

__version__ = "0.1.0"
