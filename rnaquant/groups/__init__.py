"""Analysis from classes and replicates: transcript groups, contig clusters and the Swish test."""
