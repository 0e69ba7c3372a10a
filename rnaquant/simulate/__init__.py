"""Simulated reads with their truth, and measures of accuracy."""
