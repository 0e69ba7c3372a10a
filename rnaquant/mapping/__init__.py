"""From reads or alignments to mappings and equivalence classes."""
