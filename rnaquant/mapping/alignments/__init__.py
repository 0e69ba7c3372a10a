"""Equivalence classes from the alignments of another program."""
