"""Compiled kernels. Private: arrays in, arrays out."""
