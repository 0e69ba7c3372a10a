"""The reference: transcripts, decoys, genes and their index."""
