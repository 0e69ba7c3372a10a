"""Droplet single-cell counting."""
