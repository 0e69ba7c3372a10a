"""Segment libraries, and what their counts tell: splicing, usage, missing isoforms and alleles."""
